"""`JointTrajectory`: where the joints are to be, and when."""

import dataclasses
import math
import os
import reprlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array, as_floats, instance, positive, require_finite
from qpik.compiled import Array, Matrices, Matrix, Vector, compile_kernel
from qpik.errors import InputError
from qpik.formats.files import replacing
from qpik.formats.tables.reader import BLOCK_ROWS
from qpik.formats.tables.timed import read_timed, timed_titles
from qpik.formats.tables.writer import require_text_table, write_csv, write_json
from qpik.model.access import tree_of
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.status import Status
from qpik.trajectory.curve import Curve, contents_of, restore_curve, sample
from qpik.trajectory.interpolation import interpolate
from qpik.trajectory.ros_message import Point, trajectory_message
from qpik.trajectory.slowdown import Slowdown

# In s: the time between the rows of a table, and between the ticks of a check.
DEFAULT_PERIOD = 0.001

# More ticks than this mean a slip in a unit.
_MOST_TICKS = 10**9
# Of pickles.
_VERSION = 1


class JointTrajectory:
    """An immutable motion of the joints, which is exact at any time. A failed one is false in an `if`.

        trajectory = planner.retime(waypoints)
        q, qd, qdd = trajectory.at(0.5)

    `Planner.retime` makes one from a path, and `Planner.plan_program` from a program. The constructor makes
    one through timed samples of your own.
    Between two samples it is the cubic that meets their velocities, or the quintic that meets their
    accelerations too. With no velocities it is the cubic spline that starts and ends at rest.

    Args:
        robot: Whose joints these are.
        times: (N,) rising times in s. The trajectory's own time counts from the first of them.
        q: (N, dof) positions, in rad or m.
        qd: (N, dof) velocities.
        qdd: (N, dof) accelerations. They need velocities too.

    Attributes:
        duration: In s.
        joint_names: The joints, in the order of every `q`.
        success: Whether there is a motion. Without one, the trajectory rests at the start of its path.
        status: `solved`, or else why there is no motion.
        reason: Without success, a sentence that names the joint or the pair at fault, and the place.
        leg_ends: When each leg of a program ends, in s. For a leg with a blend, that is the blend's middle.
        slowdowns: The stretches of a program on which the tool is slower than its leg asks, in order.
    """

    duration: float
    joint_names: tuple[str, ...]
    success: bool
    status: Status
    reason: str
    leg_ends: tuple[float, ...] = ()
    slowdowns: tuple[Slowdown, ...] = ()
    _curve: Curve

    def __init__(
        self,
        robot: Robot,
        times: ArrayLike,
        q: ArrayLike,
        *,
        qd: ArrayLike | None = None,
        qdd: ArrayLike | None = None,
    ) -> None:
        instance(robot, Robot, "robot")
        stamps = _as_times(times)
        if qd is None and qdd is not None:
            raise InputError("qdd needs qd too. Give the velocities, or leave the accelerations out.")
        shape = (len(stamps), robot.dof)
        contents = interpolate(
            stamps,
            as_array(q, shape, "q"),
            None if qd is None else as_array(qd, shape, "qd"),
            None if qdd is None else as_array(qdd, shape, "qdd"),
            quaternion_columns(tree_of(robot)),
        )
        self._fill(contents, robot.joint_names, Status.SOLVED, "")

    def at(self, t: ArrayLike) -> tuple[Array, Array, Array]:
        """Return the position, velocity and acceleration at t, in s. Outside its times, it rests at an end.

        Each is (dof,) for one time, and (N, dof) for N times.
        """
        times = as_floats(t, "t")
        if np.isnan(times).any():
            raise InputError("t is NaN; give a time in s.")
        dof = len(self.joint_names)
        states = np.empty((3, times.size, dof))
        compile_kernel(_sample_all)(self._curve, times.reshape(-1), np.empty((4, dof)), states)
        q, qd, qdd = states.reshape(3, *times.shape, dof)
        return q, qd, qdd

    def save(self, path: str | os.PathLike[str], *, dt: float = DEFAULT_PERIOD) -> None:
        """Write a CSV table with a row every `dt` s, or JSON if the file's name ends in .json.

        The columns are `t`, each joint, each JOINT_velocity and each JOINT_acceleration, in SI units. The
        last row is the first tick at rest at the end. An old file is replaced only once the new one is whole.
        """
        if not self.success:
            raise InputError(f"A failed trajectory has no motion to save. {self.reason}")
        file = _as_path(path)
        require_text_table(file)
        write = write_json if file.suffix.lower() == ".json" else write_csv
        with replacing(file) as scratch, scratch.open("w", encoding="utf-8", newline="") as text:
            write(text, timed_titles(self.joint_names), table_blocks(self, dt))

    def to_ros(self, *, dt: float = 0.01) -> Any:
        """Return a `trajectory_msgs/JointTrajectory` with a point every `dt` s. It needs ROS 2.

        Each point has positions, velocities and accelerations. The first is at 0 s, and the last is at rest.
        """
        if not self.success:
            raise InputError(f"A failed trajectory has no motion to send. {self.reason}")
        rows = np.vstack([np.column_stack(block) for block in table_blocks(self, dt)])
        return trajectory_message(self.joint_names, (Point(row[0], *np.split(row[1:], 3)) for row in rows))

    @classmethod
    def load(cls, path: str | os.PathLike[str], robot: Robot) -> Self:
        """Read a table such as `save` writes. It needs only `t` and the joints, in any order."""
        times, q, qd, qdd = read_timed(_as_path(path), instance(robot, Robot, "robot"))
        return cls(robot, times, q, qd=qd, qdd=qdd)

    def __bool__(self) -> bool:
        return self.success

    def __repr__(self) -> str:
        outcome = f"{self.duration:.4g} s" if self.success else f"{self.status}: {self.reason}"
        return f"<JointTrajectory of {len(self.joint_names)} joints, {outcome}>"

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A JointTrajectory cannot be changed, so {name} cannot be set. Make another.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A JointTrajectory cannot be changed, so {name} cannot be deleted.")

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "curve": contents_of(self._curve),
            "joint_names": self.joint_names,
            "status": self.status.value,
            "reason": self.reason,
            "leg_ends": self.leg_ends,
            "slowdowns": [dataclasses.asdict(each) for each in self.slowdowns],
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise InputError("This JointTrajectory was pickled by a later qpik. Upgrade qpik to open it.")
        self._fill(state["curve"], state["joint_names"], Status(state["status"]), state["reason"])
        slowdowns = tuple(Slowdown(**each) for each in state.get("slowdowns", ()))
        vars(self).update(leg_ends=state.get("leg_ends", ()), slowdowns=slowdowns)

    def _fill(
        self, contents: dict[str, Any], joint_names: tuple[str, ...], status: Status, reason: str
    ) -> Self:
        vars(self).update(
            _curve=restore_curve(contents),
            duration=contents["duration"],
            joint_names=tuple(joint_names),
            success=status == Status.SOLVED,
            status=status,
            reason=reason,
        )
        return self


def curve_of(trajectory: JointTrajectory) -> Curve:
    """Return the trajectory's own curve, for kernels to read. They must not write to it."""
    return trajectory._curve


def trajectory_of(curve: Curve, robot: Robot) -> JointTrajectory:
    """Return a copy of a curve."""
    return object.__new__(JointTrajectory)._fill(contents_of(curve), robot.joint_names, Status.SOLVED, "")


def program_trajectory(
    contents: dict[str, Any], robot: Robot, leg_ends: Array, slowdowns: Sequence[Slowdown]
) -> JointTrajectory:
    """Return the motion of a program, from the contents of its curve."""
    trajectory = object.__new__(JointTrajectory)._fill(contents, robot.joint_names, Status.SOLVED, "")
    vars(trajectory).update(leg_ends=tuple(leg_ends.tolist()), slowdowns=tuple(slowdowns))
    return trajectory


def failed_trajectory(robot: Robot, start: Array, status: Status, reason: str) -> JointTrajectory:
    """Return the result that says why there is no motion. It rests at `start`."""
    contents = interpolate(np.zeros(1), start[None], None, None, quaternion_columns(tree_of(robot)))
    return object.__new__(JointTrajectory)._fill(contents, robot.joint_names, status, reason)


def count_ticks(trajectory: JointTrajectory, dt: float) -> int:
    """Check a caller's period, and return the first tick at which the trajectory has ended."""
    ticks = trajectory.duration / positive(dt, "dt")
    if ticks > _MOST_TICKS:
        raise InputError(f"dt = {dt:g} s would give {ticks:.3g} ticks. Give a longer one, in s.")
    return math.ceil(ticks * (1 - 1e-12))


def table_blocks(trajectory: JointTrajectory, dt: float) -> Iterator[list[Array]]:
    """Yield the columns of a trajectory's table, a block of rows at a time."""
    last = count_ticks(trajectory, dt)
    for first in range(0, last + 1, BLOCK_ROWS):
        ticks = np.arange(first, min(first + BLOCK_ROWS, last + 1))
        # A time is written as 0.036, and not as the 0.036000000000000004 that a product gives.
        times = np.round(ticks * dt, 10 - math.floor(math.log10(dt)))
        q, qd, qdd = trajectory.at(np.where(ticks < last, times, np.maximum(times, trajectory.duration)))
        yield [times, *q.T, *(qd.T + 0.0), *(qdd.T + 0.0)]  # Adding 0 takes the sign off a zero.


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file; got {reprlib.repr(path)}.")
    return Path(os.path.expanduser(path))


def _as_times(times: ArrayLike) -> Array:
    stamps = as_floats(times, "times")
    if stamps.ndim != 1 or not len(stamps):
        raise InputError(f"times must have shape (N,), with at least one time; got {stamps.shape}.")
    # A clock's own readings are too large for `require_finite`, but the time since the first is not.
    stamps = require_finite(stamps - stamps[0] if np.isfinite(stamps[0]) else stamps, "times")
    if len(stalls := np.flatnonzero(np.diff(stamps) < 1e-12)):
        index = stalls[0] + 1
        raise InputError(f"times must rise, but times[{index}] is not after times[{index - 1}].")
    return stamps


def _sample_all(curve: Curve, times: Vector, scratch: Matrix, states: Matrices) -> None:
    for index in range(len(times)):
        sample(curve, times[index], scratch)
        for order in range(3):
            for joint in range(scratch.shape[1]):
                states[order, index, joint] = scratch[order, joint]
