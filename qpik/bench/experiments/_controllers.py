"""What the experiments on controllers share: their rows, their random moves and their measures."""

import math
from typing import Any

import numpy as np

from qpik import classic
from qpik.bench.experiment import Setup
from qpik.checks import instance, positive
from qpik.classic.task_space import chosen_rows
from qpik.compiled import Array, compile_kernel
from qpik.errors import InputError
from qpik.formats.config import Table
from qpik.model.access import frame_index, tree_of
from qpik.model.manipulability import measure_manipulability, new_measure
from qpik.model.queries import Queries
from qpik.model.robot import Robot
from qpik.scenario.terms import read_servo
from qpik.servo.controller import Servo
from qpik.simulation.results import Motion

# What every row must have in common, for the comparison to be fair.
PROTOCOL = ("dt", "position_tolerance", "rotation_tolerance")

_LAWS = ("ResolvedRate", "Park", "Baur", "QuadraticRate", "JacobianTranspose", "SecondOrder")
_OBJECTIVES = (
    "RaiseManipulability",
    "BendJoints",
    "CenterJoints",
    "HoldPosture",
    "AvoidLimits",
    "AvoidPoints",
)
_MOST_TICKS = 10_000_000
_ROUNDING = 1e-9


def read_protocol(config: Table) -> dict[str, float]:
    defaults = (0.02, 1e-4, 1e-3)
    return {key: config.get(key, positive, default) for key, default in zip(PROTOCOL, defaults, strict=True)}


def read_duration(config: Table, key: str) -> float:
    """Read a time in s, for which a motion must fit in memory."""
    duration, dt = config.get(key, positive, 15.0), read_protocol(config)["dt"]
    if duration / dt > _MOST_TICKS:
        raise InputError(f"{key} / dt must be at most {_MOST_TICKS:,} ticks; got {duration / dt:.3g}.")
    return duration


def read_methods(config: Table, robot: Robot) -> dict[str, classic.Law | Servo]:
    """Build each of `methods`, by label: a classic law if it has a `law` table, or else a Servo."""
    protocol, methods = read_protocol(config), {}
    for table in config.tables("methods"):
        label = table.get("label", lambda value, name: instance(value, str, name))
        with table.blame():
            if label in methods:
                raise InputError(f"Two methods have the label {label!r}. Give each its own.")
        table.allow(["label", "law"] if "law" in table else ["label", "law", *SERVO_KEYS])
        methods[label] = (_read_law if "law" in table else build_servo)(table, robot, protocol)
    if not methods:
        raise InputError("There is no [[methods]] table. Add one for each row.")
    return methods


SERVO_KEYS = ("servo", "tasks", "costs", "constraints")


def build_servo(table: Table, robot: Robot, shared: dict[str, Any]) -> Servo:
    """Build a table's Servo, with some options that the experiment sets."""
    options = table.table("servo")
    for key in shared.keys() & options.values.keys():
        with options.blame():
            raise InputError(f"The experiment sets {key!r} for every row. Remove it here.")
    return read_servo(Table(table.values | {"servo": options.values | shared}, table.path, table.name), robot)


def _read_law(table: Table, robot: Robot, protocol: dict[str, float]) -> classic.Law:
    options = table.table("law")
    if "objectives" in options:
        options.values["objectives"] = [_build(each, _OBJECTIVES) for each in options.tables("objectives")]
    law: classic.Law = _build(options, _LAWS, robot=robot, **protocol)
    return law


def _build(table: Table, kinds: tuple[str, ...], **given: Any) -> Any:
    return table.without("type").build(getattr(classic, table.choice("type", kinds)), **given)


def draw_moves(setup: Setup, robot: Robot, count: int) -> tuple[Array, Array]:
    """Return starts and target poses, from configurations in the middle `share` of the joints' ranges.

    A joint with no limit ranges over ±π rad or m about its home.
    """
    share = setup.config.get("share", positive, 0.8)
    if share > 1:
        raise InputError(f"share must be above 0 and at most 1; got {share:g}.")
    lower = np.where(np.isfinite(robot.lower), robot.lower, robot.home - math.pi)
    upper = np.where(np.isfinite(robot.upper), robot.upper, robot.home + math.pi)
    draws = (lower + upper) / 2 + share * (upper - lower) * setup.rng().uniform(
        -0.5, 0.5, (count, 2, robot.dof)
    )
    return draws[:, 0], robot.fk(draws[:, 1])


def read_axes(config: Table) -> list[int]:
    """Read the rows of the Jacobian over which the manipulability is reported."""
    return config.get(
        "manipulability_axes", lambda value, _: chosen_rows(value, "manipulability"), [*range(6)]
    )


def manipulability(robot: Robot, motion: Motion, axes: list[int]) -> Array:
    queries, frame = Queries(tree_of(robot), robot.dof), frame_index(robot, None)
    evaluate, measure = compile_kernel(measure_manipulability), new_measure(axes, robot.dof)
    return np.array([evaluate(queries.placed_at(q), frame, measure) for q in motion.q])


def broken_limits(robot: Robot, motion: Motion) -> tuple[bool, bool]:
    """Tell whether a motion passed a position limit, and whether it passed a velocity limit."""
    beyond = np.maximum(robot.lower - motion.q, motion.q - robot.upper)
    too_fast = np.abs(motion.qd) - robot.velocity_limit
    return bool(beyond.max() > _ROUNDING), bool(too_fast.max() > _ROUNDING)
