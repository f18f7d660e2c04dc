"""The kinds of experiment. A config's `experiment = "name"` selects the module `name` here.

Such a module has `KEYS`, the top-level keys that its configs may have beside `experiment`, `title`
and `seed`, and `run(setup: Setup) -> Report`. With "robot" or "problems" among its keys, the options
of those names apply to it. A module whose name starts with an underscore is not an experiment.
"""
