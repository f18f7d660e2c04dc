"""The stages of a tick, one a file. `qpik/servo/tick.py` lists them in order."""
