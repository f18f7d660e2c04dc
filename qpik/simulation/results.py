"""What a servo returns."""

import copy
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from qpik.compiled import Array
from qpik.status import Status


@dataclass(slots=True, eq=False)
class Step:
    """One tick's command.

    Attributes:
        qd: The joint velocities to command, (dof,), in rad/s or m/s.
        q: The next joint positions, q + qd · dt.
        status: "moving", "arrived", "stalled", "recovering", "blocked" or "stopped"; or "infeasible",
            "solver_failed" or "bad_feedback", when `qd` brakes. A `move` to a target that IK cannot meet
            brakes too, with "out_of_reach" or "not_found".
        arrived: Whether the q that was given meets every task within tolerance. It is False in `jog`.
        position_error: At the q that was given, in m: the largest of any task.
        rotation_error: Likewise, in rad.
        slack: δ = ν − J qd, the demanded velocity that is not delivered, for each row of the tasks.
        scale: The fraction of ν that is delivered along its own direction: 1 when nothing is in the way.
        task_errors: Each task's position and rotation error, (tasks, 2). The classic laws leave it None.
        set_point: What to send to a position-controlled arm, (dof,). It sums the commands, so it takes up
            sag and not noise. It keeps every limit in its own differences, and waits for a blocked arm.
        time: In `follow`, the place on the trajectory that this command leads to, in its own s. Else 0.
    """

    qd: Array
    q: Array
    status: Status
    arrived: bool
    position_error: float
    rotation_error: float
    slack: Array
    scale: float = 1.0
    task_errors: Array | None = None
    set_point: Array = None  # type: ignore[assignment]
    time: float = 0.0

    def __post_init__(self) -> None:
        if self.set_point is None:
            self.set_point = self.q

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        Step.__init__(self, **state[1])  # One from qpik 0.1 has no set point.


class PackedStep(Step):
    """A `Step` over one private array, whose fields other than `q` and `qd` are cut out when they are read.

    Copying each field out at once would take as long as solving the QP. packing.py makes one.
    """

    __slots__ = ("_cuts", "_values")
    _cuts: tuple[slice, ...]
    _values: Array  # The errors, the scale, whether it has arrived and the time; then the arrays.

    if not TYPE_CHECKING:  # mypy lets no property stand in for a field.
        position_error = property(lambda self: self._values.item(0))
        rotation_error = property(lambda self: self._values.item(1))
        scale = property(lambda self: self._values.item(2))
        arrived = property(lambda self: self._values.item(3) > 0)
        time = property(lambda self: self._values.item(4))
        # `dataclasses.replace` makes another of this class.
        __class__ = property(lambda _: Step)
        slack = property(lambda self: self._values[self._cuts[2]])
        set_point = property(lambda self: self._values[self._cuts[4]])
        task_errors = property(lambda self: self._values[self._cuts[3]].reshape(-1, 2))

    def __reduce__(self) -> tuple[type[Step], tuple[object, ...]]:
        return Step, tuple(getattr(self, each.name) for each in fields(Step))

    def __repr__(self) -> str:
        return repr(copy.copy(self))


@dataclass(slots=True, eq=False, repr=False)
class Motion:
    """A simulated move, sampled at each tick. The first sample is the start.

    Attributes:
        t: (N,), in s.
        q: (N, dof).
        qd: (N, dof): the command at each sample, so that q[k + 1] = q[k] + qd[k] · dt.
        position_error: (N,), in m.
        rotation_error: (N,), in rad.
        arrived: Whether the last sample is within tolerance.
        status: That of the last sample.
    """

    t: Array
    q: Array
    qd: Array
    position_error: Array
    rotation_error: Array
    arrived: bool
    status: Status

    def __repr__(self) -> str:
        errors = f"{self.position_error[-1]:.2g} m and {self.rotation_error[-1]:.2g} rad"
        return f"<Motion: {self.status} after {self.t[-1]:g} s, {errors} from the target>"
