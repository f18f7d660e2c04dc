"""Everything that a user's program or config can name, as plain data."""

import contextlib
import enum
import inspect
import io
import re
import tempfile
from pathlib import Path
from unittest import mock

import qpik
from qpik.bench.experiment import Setup
from qpik.cli.main import _parser, main
from qpik.formats.config import Table

CONFIGS = Path(__file__).parents[2] / "configs"
CHAINS = {
    "dh": 'convention = "standard_dh"\njoints = [{ a = 1, velocity = 1 }]\ntool = {}\nbase = {}',
    "ets": 'convention = "ets"\nsequence = "Rz(q1) tx(1)"\njoints = [{ velocity = 1 }]',
}
SCENARIO = """
robot = { source = "ur5" }
timeout = 0.01
mobile_base = { kind = "differential", mount = {} }
target = { position = [0.4, 0, 0.4], via = [{}] }
servo = { damper = {} }
tasks = [{ type = "PoseTask", slack = {} }]
costs = [{ type = "JointCentering" }]
[[constraints]]
type = "KeepInside"
region = { type = "HalfSpace", point = [0, 0, -1], normal = [0, 0, 1] }
"""


def parameters(function):
    """Each parameter's name, kind and default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[each.name, each.kind.name, _default(each.default)] for each in found]


def _default(value):
    if value is inspect.Parameter.empty:
        return None
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)


def signatures():
    """The parameters of every public name and of its methods. What cannot be called has none."""
    found = {}
    for module in (qpik, qpik.classic):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = [] if isinstance(item, enum.EnumType) else parameters(item)
            own = [each for each in getattr(item, "__mro__", ()) if each.__module__.startswith("qpik")]
            for member in {key for each in own for key in vars(each) if not key.startswith("_")}:
                value = getattr(item, member, None)
                found[f"{path}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    return dict(sorted(found.items()))


def bases():
    """The public classes, Python's included, that each public class is a kind of."""
    public = [getattr(module, name) for module in (qpik, qpik.classic) for name in module.__all__]
    classes = [each for each in public if inspect.isclass(each)]
    return {
        each.__name__: sorted(
            base.__name__ for base in each.__mro__[1:-1] if base in classes or base.__module__ == "builtins"
        )
        for each in classes
    }


def public_name(item):
    return next(each.__name__ for each in type(item).__mro__ if each.__name__ in qpik.__all__)


def attributes(item):
    return sorted(name for name in dir(item) if not name.startswith("_"))


def flags():
    """Each subcommand's arguments, with how many values they take and their defaults."""
    commands = next(action for action in _parser()._actions if action.dest == "command").choices
    return {
        f"{command} {flag}": [action.nargs, action.default, action.required]
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


class _ReadError(BaseException):
    """An experiment has read its config, and is about to start work."""


def config_keys(names):
    """The keys and choices that each table allows, as the standard configs `names` and ours are read."""
    found, allow, choice = {}, Table.allow, Table.choice

    def note(table, key, allowed):
        place = re.sub(r"\[\d+\]", "", f"{table.path.stem}:{table.name}:{key}")
        found[place] = sorted({*found.get(place, ()), *allowed})

    def noting_keys(table, keys):
        note(table, "", keys)
        allow(table, keys)

    def noting_choices(table, key, allowed, *default):
        note(table, key, allowed)
        return choice(table, key, allowed, *default)

    from qpik.scenario.reader import read_scenario

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple(Table, allow=noting_keys, choice=noting_choices),
        mock.patch.object(Setup, "progress", side_effect=_ReadError),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        for name, text in (CHAINS | {"scenario": SCENARIO}).items():
            (path := Path(folder, f"{name}.toml")).write_text(text)
            (qpik.load if name in CHAINS else read_scenario)(path)
        for name in names:
            path = CONFIGS / f"{name}.toml"
            if not re.search("^experiment", path.read_text(), re.MULTILINE):
                read_scenario(path)
                continue
            with contextlib.suppress(_ReadError):
                main(["bench", str(path)])
    return found
