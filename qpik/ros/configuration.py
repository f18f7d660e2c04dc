"""The node's servo, from a scenario config and the options that override it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qpik.checks import as_array, positive
from qpik.compiled import Array
from qpik.errors import InputError, listing
from qpik.formats.config import Table, read_config
from qpik.formats.load import load
from qpik.formats.robot_table import read_robot
from qpik.model.access import end_frames
from qpik.model.robot import Robot
from qpik.ros.drivers import choose_driver, franka_acceleration
from qpik.ros.stand_in import LAG
from qpik.scenario.reader import SCENARIO_KEYS
from qpik.scenario.terms import read_servo
from qpik.servo.controller import Servo

_DEFAULT_PERIOD = 0.002  # In s.


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user asked for. None leaves a value to the config, or else to its default."""

    robot: Mapping[str, Any]  # Those of `load`'s arguments that were given.
    config: Path | None = None
    kind: str = "velocity"
    driver: str | None = None
    rate: float | None = None
    latency: float | None = None
    acceleration: float | None = None
    simulate: bool = False


def configure(options: Options, describe: Callable[[], str]) -> tuple[Servo, Array | None]:
    """Return the servo, and where a stand-in arm starts. `describe` gives a URDF if no robot is named."""
    config = None if options.config is None else _read(options.config)
    settings: dict[str, Any] = {"dt": _period(options, config)}
    if options.latency is not None:
        settings["latency"] = positive(options.latency, "--latency", zero=True)
    most = np.inf if options.acceleration is None else positive(options.acceleration, "--acceleration")
    if options.simulate:
        settings["latency"] = LAG  # The config's and the option's are those of the real arm.

    robot = _load_robot(config, dict(options.robot), describe)
    if options.kind == "velocity" and driver_of(options, robot) == "franka":
        most = min(most, franka_acceleration(settings["dt"]))
    robot = robot.with_limits(acceleration=np.minimum(robot.acceleration_limit, most))
    if robot.tip is None and (config is None or "tasks" not in config):
        raise InputError(
            f"Robot {robot.name!r} has several ends. Choose one with --tip: {listing(end_frames(robot))}."
        )
    if config is None:
        return Servo(robot, **settings), robot.home if options.simulate else None
    config.values["servo"] = config.table("servo").values | settings
    start = config.get("start", lambda value, name: as_array(value, (robot.dof,), name), robot.home)
    return read_servo(config, robot), start if options.simulate else None


def driver_of(options: Options, robot: Robot) -> str:
    """Return the driver that gets the commands. The stand-in is not Franka's, whatever arm it plays."""
    return "other" if options.simulate else choose_driver(robot, options.driver)


def _period(options: Options, config: Table | None) -> float:
    if options.rate is not None:
        return 1 / positive(options.rate, "--rate")
    return _DEFAULT_PERIOD if config is None else config.table("servo").get("dt", positive, _DEFAULT_PERIOD)


def _read(path: Path) -> Table:
    config = read_config(path)
    config.allow(SCENARIO_KEYS)
    if "mobile_base" in config:
        raise InputError(f"{path}: the node commands joints, and cannot drive a base. Remove [mobile_base].")
    return config


def _load_robot(config: Table | None, given: dict[str, Any], describe: Callable[[], str]) -> Robot:
    own = {} if config is None else config.values.get("robot", {})
    arguments = (own if isinstance(own, dict) else {"source": own}) | given
    if "source" not in arguments:
        arguments["source"] = describe()
        if not arguments["source"].lstrip("\ufeff \t\r\n").startswith("<"):  # It must not pass for a path.
            raise InputError("robot_description holds no URDF. Check its publisher, or give ROBOT.")
    if config is None:
        return load(**arguments)
    return read_robot(Table({"robot": arguments}, config.path))
