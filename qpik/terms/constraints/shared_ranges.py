"""The robot's own limits that bind several variables: tendons' ranges, and the cones of ball joints.

lower ≤ Σ coefficient_j q_j ≤ upper            2 atan2(‖(x, y, z)‖, |w|) ≤ cone
"""

import math

import numpy as np

from qpik.compiled import Hook, IndexMatrix, Matrix, Struct, Vector, inline
from qpik.model.access import description_of, ties_of
from qpik.model.description import Coupling, Joint
from qpik.model.linkage import as_row, value_of
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, add_row
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits
from qpik.terms.constraints.barrier import keep_between

# In rad: Servo keeps this far inside a cone, since a sudden turn along its side bends outward.
_MARGIN = 0.002
# Within this fraction of a cone's angle from its side, a ball's weight rises. At the side it has
# risen by this times the curvature.
_NEAR, _DAMPING = 0.2, 4.0


class SharedRanges(Constraint):
    """Keep tendons within their ranges, and ball joints within their cones."""

    def _parts(self, robot: Robot) -> tuple[list[Coupling], list[Joint]]:
        rules = [tie.rule for tie in ties_of(robot) if not tie.is_equality]
        balls = [joint for joint in description_of(robot).joints if joint.cone < math.inf]
        return (
            [rule for rule in rules if isinstance(rule, Coupling)],
            [joint for joint in balls if joint.coordinates[0].name in robot.joint_names],
        )

    def _traits(self, robot: Robot) -> Traits:
        tendons, balls = self._parts(robot)
        return Traits(rows=len(tendons) + 4 * len(balls), periodic=not tendons, precedence=Precedence.DAMPER)

    def _bind(self, setup: Setup) -> Hook:
        robot, (tendons, balls) = setup.robot, self._parts(setup.robot)
        columns = [[robot.joint_names.index(each.name) for each in ball.coordinates] for ball in balls]
        ranges = _Ranges(
            tendons=np.array([as_row(robot, each.first) for each in tendons]).reshape(-1, robot.dof + 1),
            lower=np.array([each.lower for each in tendons], float),
            upper=np.array([each.upper for each in tendons], float),
            balls=np.array(columns, np.int64).reshape(-1, 4),
            cone=np.array([ball.cone for ball in balls], float),
        )
        return Hook(_keep_ranges, ranges)


class _Ranges(Struct):
    tendons: Matrix
    lower: Vector
    upper: Vector
    balls: IndexMatrix  # Where w, x, y and z are in q.
    cone: Vector  # In rad.


def _keep_ranges(ranges: _Ranges, context: Context, problem: Problem) -> None:
    q = context.kinematics.q
    for tendon in range(len(ranges.lower)):
        length, row = value_of(ranges.tendons, tendon, q), add_row(problem, 0.0, 0.0, 0.0)
        for joint in range(len(q)):
            problem.matrix[row, joint] = ranges.tendons[tendon, joint]
        keep_between(context, problem, row, length - ranges.lower[tendon], ranges.upper[tendon] - length, 0.0)
    for ball in range(len(ranges.cone)):
        _keep_cone(ranges, context, problem, ball)


@inline
def _keep_cone(ranges: _Ranges, context: Context, problem: Problem, ball: int) -> None:
    q, columns, cone = context.kinematics.q, ranges.balls[ball], ranges.cone[ball]
    w, sine = q[columns[0]], math.sqrt(q[columns[1]] ** 2 + q[columns[2]] ** 2 + q[columns[3]] ** 2)
    if sine < 1e-9:  # At the cone's middle no direction leads out sooner than another.
        return
    row, factor = add_row(problem, 0.0, 0.0, 0.0), 2 / (w * w + sine * sine)
    for joint in range(len(q)):
        problem.matrix[row, joint] = 0.0
    problem.matrix[row, columns[0]] = -math.copysign(factor * sine, w)
    for part in range(1, 4):
        problem.matrix[row, columns[part]] = factor * abs(w) * q[columns[part]] / sine
    # A straight step along the cone's side leaves it, by this times the step squared.
    curvature = 1 / math.tan(cone / 2)
    room = cone - 2 * math.atan2(sine, abs(w)) - (min(_MARGIN, cone / 10) if context.horizon == 0 else 0.0)
    keep_between(context, problem, row, math.inf, room, curvature)

    # A task that presses on a curved wall would rock from side to side along it, as at a singularity.
    damping = _DAMPING * curvature * min(1 - room / (_NEAR * cone), 1.0)
    for part in range(1, 4 if context.horizon == 0 and damping > 0 else 1):
        row = add_row(problem, 0.0, 0.0, 1 / (damping * problem.weight[columns[part]]))
        for joint in range(len(q)):
            problem.matrix[row, joint] = 1.0 if joint == columns[part] else 0.0
