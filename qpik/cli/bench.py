"""Run an experiment, or list the standard ones."""

import argparse
import os
import sys
import warnings
from pathlib import Path

from qpik.bench import output
from qpik.bench.runner import run_experiment
from qpik.cli.common import DONE
from qpik.errors import InputError, MissingExtraError, QpikWarning
from qpik.formats.files import read_text
from qpik.scenario.catalog import find_config, standard_configs
from qpik.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("config", nargs="?", metavar="CONFIG", help="a TOML file, or the name of a standard experiment")
    add("--list", action="store_true", help="list the standard experiments, as with no CONFIG")
    add("--show", action="store_true", help="print the config, to save and edit, and run nothing")
    add("--problems", type=int, metavar="N", help="how many random problems to solve")
    add("--seed", type=int, metavar="N", help="the seed of the random problems")
    add("--robot", metavar="ROBOT", help="a robot file or a bundled name, in place of the config's")
    add("--base", metavar="FRAME", help="the robot's base frame")
    add("--tip", metavar="FRAME", help="the robot's tool frame")
    add("--json", metavar="FILE", help="write the results as JSON; - is standard output")
    add("--out", type=Path, metavar="DIR", help="write the JSON, the data as CSV and the plots there")


def run(arguments: argparse.Namespace) -> int:
    if arguments.list or arguments.config is None:
        titles = standard_configs(experiments=True)
        width = max(map(len, titles), default=0)
        print("\n".join(f"{name:{width}}  {title}" for name, title in titles.items()))
        return DONE
    if arguments.show:
        lines = read_text(find_config(arguments.config, experiments=True)).expandtabs().splitlines()
        print("\n".join(map(printable, lines)))
        return DONE

    _check_destinations(arguments)
    options = {key: getattr(arguments, key) for key in ("problems", "seed", "robot", "base", "tip")}
    outcome = run_experiment(arguments.config, **options, quiet=False)
    if arguments.json == "-":
        print(output.as_json(outcome), end="")
    else:
        print(output.as_text(outcome), flush=True)

    written = []
    if arguments.out is not None:
        _make_folder(arguments.out)
        written += output.write_data(outcome, arguments.out)
    if arguments.json not in (None, "-"):
        written.append(output.write_file(Path(arguments.json), output.as_json(outcome).encode()))
    if arguments.out is not None:
        try:
            written += output.write_plots(outcome, arguments.out)
        except MissingExtraError as error:
            warnings.warn(f"The data is written, but no plots. {error}", QpikWarning, stacklevel=1)
    for path in written:
        print(f"Wrote {printable(str(path))}", file=sys.stderr)
    return DONE


def _check_destinations(arguments: argparse.Namespace) -> None:
    """Refuse a path that cannot be written now, not after minutes of work."""
    if arguments.out is not None:
        nearest = next(each for each in (arguments.out, *arguments.out.parents) if os.path.lexists(each))
        _require_folder(nearest, arguments.out)
    if arguments.json not in (None, "-"):
        path = Path(arguments.json)
        if os.path.isdir(path):
            raise InputError(f"--json needs a file's name, and {path} is a folder. Use --out for a folder.")
        if os.path.realpath(path) == os.path.realpath(find_config(arguments.config, experiments=True)):
            raise InputError(f"--json would overwrite the config {path}. Choose another file.")
        if path.parent != arguments.out:
            _require_folder(path.parent, path)


def _require_folder(folder: Path, destination: Path) -> None:
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write {destination}: {folder} is not a folder that you can write to.")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from None
