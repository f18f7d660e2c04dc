"""Show a robot in the browser, following a target that you drag; or replay a scenario."""

import argparse
import contextlib
import threading
import webbrowser
from pathlib import Path

from qpik.cli.common import DONE, add_robot_arguments, load_robot
from qpik.errors import InputError, import_extra
from qpik.formats.config import read_config
from qpik.formats.load import BUNDLED
from qpik.scenario.catalog import find_config, standard_configs
from qpik.scenario.reader import read_scenario
from qpik.view.server import LOOPBACK, usable_address
from qpik.view.session import Playground, Replay, Session
from qpik.view.viewer import Viewer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_robot_arguments(parser)
    parser.epilog = "In place of ROBOT, give a scenario's file or standard name to replay it."
    add = parser.add_argument
    add("--no-collisions", action="store_true", help="leave out obstacles and self-collision")
    add("--open", action="store_true", help="open the page in your browser")
    add("--port", type=int, default=8080, help="the first port to try; 0 is any (default: 8080)")
    add("--host", default=LOOPBACK, help=f"the address to listen on (default: {LOOPBACK}, this machine only)")


def run(arguments: argparse.Namespace) -> int:
    # Loading and compiling can take a while, so these faults are reported first.
    import_extra("viser", "view", "The viewer")
    usable_address(arguments.host, arguments.port)
    viewer = Viewer(_session(arguments), host=arguments.host, port=arguments.port)
    with contextlib.closing(viewer), contextlib.suppress(KeyboardInterrupt):  # That is the way out.
        print(f"Open {viewer.url} and drag the target. Ctrl+C ends it.", flush=True)
        if arguments.open:
            threading.Thread(target=webbrowser.open, args=[viewer.url], daemon=True).start()
        viewer.run(threading.Event())
    return DONE


def _session(arguments: argparse.Namespace) -> Session:
    path = _scenario_path(arguments.robot)
    if path is None:
        return Playground(load_robot(arguments), collisions=not arguments.no_collisions)
    defaults = argparse.ArgumentParser()
    add_arguments(defaults)
    for option, value in vars(defaults.parse_args(["robot"])).items():
        if option not in ("robot", "open", "port", "host") and getattr(arguments, option) != value:
            raise InputError(f"{path} sets its own robot and constraints. Leave out the options for those.")
    return Replay(read_scenario(path))


def _scenario_path(source: str) -> Path | None:
    """Return the scenario that `source` names, if any. A robot's own TOML file has no `target`."""
    if source in BUNDLED:
        return None
    if Path(source).suffix.lower() != ".toml" and source not in standard_configs(experiments=False):
        return None
    path = find_config(source, experiments=False)
    config = read_config(path)
    if "experiment" in config:
        raise InputError(f"{path} is an experiment. Run it with `qpik bench`.")
    return path if "target" in config or "robot" in config else None
