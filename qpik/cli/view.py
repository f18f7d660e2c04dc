"""Show a robot in the browser, following a target that you drag; or replay a scenario or a program."""

import argparse
import contextlib
import threading
import webbrowser
from pathlib import Path

from qpik.cli.common import DONE, add_robot_arguments, load_robot
from qpik.cli.jobs import PROGRAM_OPTIONS, add_program_arguments, is_program, load_job
from qpik.cli.plan import report_failure
from qpik.cli.streams import add_input_arguments, refuse_options
from qpik.errors import InputError, import_extra
from qpik.formats.config import read_config
from qpik.formats.load import BUNDLED
from qpik.scenario.catalog import find_config, standard_configs
from qpik.scenario.reader import read_scenario
from qpik.trajectory.joint_trajectory import JointTrajectory
from qpik.view.program_replay import ProgramReplay
from qpik.view.server import LOOPBACK, usable_address
from qpik.view.session import Playground, Replay, Session
from qpik.view.viewer import Viewer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_robot_arguments(parser)
    parser.epilog = "In place of ROBOT, give a scenario or a program's file to replay it."
    add = parser.add_argument
    add("--no-collisions", action="store_true", help="leave out obstacles and self-collision")
    add("--open", action="store_true", help="open the page in your browser")
    add("--port", type=int, default=8080, help="the first port to try; 0 is any (default: 8080)")
    add("--host", default=LOOPBACK, help=f"the address to listen on (default: {LOOPBACK}, this machine only)")
    add_program_arguments(parser)
    add_input_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    # Loading and compiling can take a while, so these faults are reported first.
    import_extra("viser", "view", "The viewer")
    usable_address(arguments.host, arguments.port)
    session = _session(arguments)
    if isinstance(session, JointTrajectory):
        return report_failure(session)
    viewer = Viewer(session, host=arguments.host, port=arguments.port)
    with contextlib.closing(viewer), contextlib.suppress(KeyboardInterrupt):  # That is the way out.
        advice = " and drag the target" if session.targets else ""
        print(f"Open {viewer.url}{advice}. Ctrl+C ends it.", flush=True)
        if arguments.open:
            threading.Thread(target=webbrowser.open, args=[viewer.url], daemon=True).start()
        viewer.run(threading.Event())
    return DONE


def _session(arguments: argparse.Namespace) -> Session | JointTrajectory:
    """Return what to show, or else the trajectory of a program that has failed."""
    if arguments.targets is not None or is_program(arguments.robot):
        refuse_options(arguments, ["no-collisions"], "plays no part in a program")
        job = load_job(arguments)
        trajectory = job.plan()
        return ProgramReplay(job.planner, trajectory) if trajectory else trajectory
    refuse_options(arguments, PROGRAM_OPTIONS, "needs --targets")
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
