"""`State`: the context, as a term in plain Python sees it."""

import copy

import numpy as np

from qpik.compiled import Array
from qpik.model.robot import Robot
from qpik.qp.braking import planned_braking
from qpik.qp.context import Context

# A horizon is at least this many ticks and this many s, so that late feedback does not make the arm swing.
_HORIZON_TICKS, _HORIZON_TIME = 10, 0.1
# In rad/s: the speed to brake from, for a joint that has no lower limit on it.
_FASTEST = 10.0


class State:
    """The robot at the step being built. It is valid only during the call that receives it.

    Attributes:
        robot: The robot.
    """

    def __init__(self, robot: Robot, context: Context) -> None:
        self.robot = robot
        self._q = context.kinematics.q
        self._context = context
        # Compile now what a term may ask for, so that no step has to.
        frame = robot.base
        for query in (robot.fk, robot.jacobian, robot.hessian, robot.manipulability):
            query(robot.home, frame)

    @property
    def dt(self) -> float:
        """The time step in s. It is 1 in IK, where q̇ is the step itself."""
        return self._context.dt

    @property
    def q(self) -> Array:
        """The joint positions, (dof,)."""
        return self._q.copy()

    @property
    def horizon(self) -> float:
        """The time in s over which to close the gap to a limit: `upper=gap / horizon`.

        In Servo it is long enough for the joints to brake, and to come back gently. In IK it is 1. Where
        Servo checks a motion that lies ahead, it is the time to the next sample.
        """
        if self._context.horizon > 0:
            return self._context.horizon
        context, speeds = self._context, np.minimum(self.robot.velocity_limit, _FASTEST)
        decelerations, delays = np.transpose(
            [planned_braking(context, joint) for joint in range(len(speeds))]
        )
        return float(
            max(_HORIZON_TICKS * self.dt, _HORIZON_TIME, (speeds / decelerations / 2 + 2 * delays).max())
        )

    def pose(self, frame: str | None = None) -> Array:
        """Return the (4, 4) pose of `frame`, or of the tip."""
        return self.robot.fk(self._q, frame)

    def jacobian(self, frame: str | None = None) -> Array:
        """Return the (6, dof) Jacobian of `frame`, or of the tip."""
        return self.robot.jacobian(self._q, frame)


def state_at(state: State, q: Array) -> State:
    """Return the state as it would be with the joints at `q`."""
    moved = copy.copy(state)
    moved._q = q
    return moved
