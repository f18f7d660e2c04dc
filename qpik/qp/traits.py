"""What a term tells the loops about itself, so that they need not know its class."""

from dataclasses import dataclass
from enum import IntEnum

from qpik.collision.scene.scene import Scene
from qpik.compiled import Array


class Precedence(IntEnum):
    """The order in which constraints are applied. One that calls `limit` gives way to those before it."""

    LIMIT = 0  # The robot's own limits. The braking command obeys them.
    REQUIREMENT = 1  # What the user asks for. A contradiction makes the problem infeasible.
    DAMPER = 2


@dataclass(frozen=True, kw_only=True)
class Traits:
    """A term's traits on one robot. Frames and joints are indices, and arrays are (dof,)."""

    rows: int = 0  # The most that a cost or a constraint adds to the QP.
    periodic: bool = False  # A full turn of a revolute joint makes no difference, so IK may wrap angles.
    frame: int | None = None  # The one that a task steers, or that a limit on tool speed watches.
    # Of a task: the joints that its rows depend on, as one group for all rows or one for each. None stands
    # for every joint. Of a constraint: groups of joints that it ties together at all times.
    joints: tuple[tuple[int, ...], ...] | None = None

    # Of tasks.
    has_costs: bool = False  # Its weights are those of a m² and a rad², whatever the arm's length.
    axes: tuple[int, ...] = ()  # The rows of the frame's Jacobian that the task's rows span.
    is_twist: bool = False  # Its rows are those very rows, in that order.
    takes_twist: bool = False  # It keeps `Problem.directions`, so six numbers can say how it is to move.
    target_axes: tuple[int, ...] = ()  # If its rows are along the target's axes: which those are...
    along_target: bool = False  # ...and whether the caller asked for that.
    reference: int = -1  # The frame that its target is given in, if that is not the base.
    is_whole_pose: bool = False  # It fixes all of the frame's pose, with no tolerance.
    is_relative: bool = False  # Its target is given in a frame that may move.

    # Of costs.
    is_norm: bool = False  # It only weighs the joints' speeds, and so makes the QP strictly convex.

    # Of constraints.
    precedence: Precedence = Precedence.REQUIREMENT
    joint_range: tuple[Array, Array] | None = None  # The position limits that it stands for.
    locked: tuple[int, ...] = ()
    margin: Array | None = None  # What a joint damper keeps clear at each end of a range.
    acceleration_limit: Array | None = None
    jerk_limit: Array | None = None
    torque_limit: Array | None = None  # In N·m or N. It is infinite for a joint that has none.
    tool_speed: tuple[float, float] | None = None  # In m/s and rad/s.
    scene: Scene | None = None  # What it keeps the links clear of.
    ik_rows: int = 0  # With a scene: the most of `rows` that a step of IK takes.

    @property
    def limits_rates(self) -> bool:
        return any(each is not None for each in (self.acceleration_limit, self.jerk_limit, self.torque_limit))
