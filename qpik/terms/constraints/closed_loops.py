"""The robot's own equalities: closed loops, couplings, and in Servo the length of each quaternion.

With g the gaps and G their Jacobian, both at p = q + v dt for a guess v at the answer, the rows are

    G q̇ = G v + (g_wanted − g) / dt.

In IK, v = 0 and g_wanted = 0. In Servo, v is the last command and then each answer in turn. A linkage often
has more rows than it needs, as a flat one has, so the rows are made orthogonal and the spare ones dropped.
"""

import math

import numpy as np

from qpik.compiled import Hook, IndexMatrix, Struct, Vector, inline, kernel
from qpik.errors import InputError
from qpik.model.access import ties_of, tree_of
from qpik.model.description import Coupling, Loop
from qpik.model.kinematics import Kinematics, new_kinematics, place_bodies
from qpik.model.linkage import Linkage, gap_count, measure_gaps, new_linkage, quaternion_length
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.qp.braking import planned_braking
from qpik.qp.context import Context
from qpik.qp.corrections import Request
from qpik.qp.problem import Problem, add_row, copy_vector, row_value
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits
from qpik.spatial.gram_schmidt import Basis, new_basis, orthogonalise
from qpik.status import SOLVED
from qpik.terms.constraints.barrier import NEARLY_HARD

# Gaps are in loop sizes or rad. Servo leaves one this small as it is, so that the robot can be quite still...
_CLOSED = 1e-6
# ...and corrects an answer that would change one by more than this. Near rest it allows only this fraction
# of the step, and rounding.
_DRIFT, _DRIFT_FRACTION, _ROUNDING = 1e-7, 0.01, 1e-15
# It closes a wider gap over this many s, which measured noise does not shake, and no faster than this a s.
_CLOSING_TIME, _CLOSING_SPEED = 0.05, 0.5
# A row is spare if less than this is left of it. Angles typed as 1.5708 leave about 4e-6.
_SPARE = 1e-4
# IK accepts a gap this wide along spare rows, which no joint can close.
_PLAY = 1e-5
# Rows are taken in rounds, the long ones first, so that none magnifies another's rounding.
_ROUNDS = (0.3, 0.01, 0.0)


class ClosedLoops(Constraint):
    """Keep the loops and equalities of the robot's description."""

    def __init__(self, *, servoing: bool) -> None:
        self.servoing = servoing

    def _parts(self, robot: Robot) -> tuple[list[Loop], list[Coupling], IndexMatrix]:
        rules = [tie.rule for tie in ties_of(robot) if tie.is_equality]
        quaternions = quaternion_columns(tree_of(robot))  # IK scales them itself, after each step.
        return (
            [rule for rule in rules if isinstance(rule, Loop)],
            [rule for rule in rules if isinstance(rule, Coupling)],
            quaternions if self.servoing else quaternions[:0],
        )

    def _traits(self, robot: Robot) -> Traits:
        loops, couplings, quaternions = self._parts(robot)
        rows = gap_count(loops) + len(couplings) + len(quaternions)
        columns = {name: column for column, name in enumerate(robot.joint_names)}
        ties = [tie.leaders for tie in ties_of(robot) if tie.is_equality]
        joints = tuple(tuple(columns[name] for name in tie if name in columns) for tie in ties)
        return Traits(rows=rows, joints=joints, periodic=not couplings, precedence=Precedence.DAMPER)

    def _bind(self, setup: Setup) -> Hook:
        robot, count = setup.robot, self._traits(setup.robot).rows
        basis = new_basis(count, robot.dof + 1)
        basis.metric[-1] = 0.0  # The gaps ride along in the last column.
        closure = _Closure(
            linkage=new_linkage(robot, *self._parts(robot)),
            context=setup.context,
            ahead=new_kinematics(tree_of(robot), robot.dof),
            q=np.zeros(robot.dof),
            wanted=np.zeros(count),
            basis=basis,
        )
        if setup.context.horizon > 0:
            return Hook(_close_in_ik, closure)
        setup.corrections.append(Hook(_correct, closure))
        return Hook(_close_in_servo, closure)


class _Closure(Struct):
    linkage: Linkage
    context: Context
    ahead: Kinematics  # At p.
    q: Vector
    wanted: Vector
    basis: Basis
    first_row: int = 0
    compliance: float = 0.0


def _close_in_ik(closure: _Closure, context: Context, problem: Problem) -> None:
    basis, dof = closure.basis, len(closure.q)
    measure_gaps(closure.linkage, context.kinematics, basis.vectors)
    kept, mendable, stuck = _keep_independent(basis, _widest(basis)), 0.0, 0.0
    for place in range(len(basis.rows)):
        gap = basis.vectors[basis.rows[place], dof]
        if place < kept:
            rate = -gap / context.horizon
            _fill(problem, add_row(problem, rate, rate, 0.0), basis, place, 1.0)
            mendable = max(mendable, abs(gap))
        else:
            stuck = max(stuck, abs(gap))
    # A row that nothing meets tells the search to go elsewhere.
    if stuck > _PLAY and mendable < _CLOSED and not context.servoing:
        _fill(problem, add_row(problem, stuck, stuck, 0.0), basis, kept, 0.0)


def _close_in_servo(closure: _Closure, context: Context, problem: Problem) -> None:
    basis, dof, quaternions = closure.basis, len(closure.q), closure.linkage.quaternions
    copy_vector(context.kinematics.q, closure.q)
    for quaternion in range(len(quaternions)):
        if quaternion_length(quaternions, quaternion, closure.q) < 0.1:
            raise InputError(
                "A quaternion in q is about 0. For no turn, set its qw to 1, as robot.home does."
            )
    measure_gaps(closure.linkage, context.kinematics, basis.vectors)
    widest = _widest(basis)
    # A gap that was closed faster than the joints can answer, or within one late tick, would open again.
    time = max(_CLOSING_TIME, context.longest_period)
    for joint in range(dof):
        time = max(time, planned_braking(context, joint)[1])
    rate = min(1 / time, _CLOSING_SPEED / widest) if widest > _CLOSED else 0.0
    for row in range(len(closure.wanted)):
        closure.wanted[row] = basis.vectors[row, dof] * max(1 - rate * context.dt, 0.0)

    # The joints may be unable to close a gap, or to keep it under limits on their rates. Hard rows
    # would then leave no command at all.
    gives, heaviest = widest > _CLOSED, 0.0
    for joint in range(dof):
        gives |= min(context.acceleration_limit[joint], context.jerk_limit[joint]) < math.inf
        heaviest = max(heaviest, problem.weight[joint])
    closure.first_row, closure.compliance = problem.rows, NEARLY_HARD / heaviest if gives else 0.0
    for _ in range(len(closure.wanted)):
        add_row(problem, 0.0, 0.0, 0.0)
    _look_ahead(closure, context.velocity)
    _write_rows(closure, problem, context.velocity)


def _correct(closure: _Closure, problem: Problem, request: Request) -> None:
    step = 0.0
    for velocity in problem.solution:
        step = max(step, abs(velocity) * closure.context.dt)
    allowed = min(_DRIFT, _DRIFT_FRACTION * step + _ROUNDING)
    if _look_ahead(closure, problem.solution) > allowed or problem.outcome != SOLVED:
        _write_rows(closure, problem, problem.solution)
        request.solve_again = True


@kernel
def _look_ahead(closure: _Closure, velocity: Vector) -> float:
    """Measure g − g_wanted and G at q + velocity · dt, and return the largest of the former."""
    ahead, basis = closure.ahead, closure.basis
    for joint in range(len(velocity)):
        ahead.q[joint] = closure.q[joint] + velocity[joint] * closure.context.dt
    if len(closure.linkage.size):
        place_bodies(ahead)
    measure_gaps(closure.linkage, ahead, basis.vectors)
    for row in range(len(closure.wanted)):
        basis.vectors[row, len(velocity)] -= closure.wanted[row]
    return _widest(basis)


@kernel
def _write_rows(closure: _Closure, problem: Problem, velocity: Vector) -> None:
    basis, widest = closure.basis, _widest(closure.basis)
    for wanted in closure.wanted:
        widest = max(widest, abs(wanted))
    kept = _keep_independent(basis, widest)
    for place in range(len(basis.rows)):
        row = closure.first_row + place
        _fill(problem, row, basis, place, 1.0 if place < kept else 0.0)
        side = row_value(problem, row, velocity)
        side -= basis.vectors[basis.rows[place], len(velocity)] / closure.context.dt
        # A soft row with equal sides would count as a cost.
        width = math.inf if place >= kept else NEARLY_HARD * (1 + abs(side)) if closure.compliance else 0.0
        problem.row_lower[row], problem.row_upper[row] = side - width, side + width
        problem.compliance[row] = closure.compliance


@kernel
def _keep_independent(basis: Basis, gap: float) -> int:
    """Put orthogonal rows first in `basis.rows`, and return their number. The others are spare.

    Some rows are spare only where the loop is closed, as in a spherical linkage. So the bar rises
    with the gap.
    """
    bar, kept = _SPARE + min(3 * gap, 0.01), 0
    for place in range(len(basis.rows)):
        basis.rows[place] = place
    for least in _ROUNDS:
        for place in range(kept, len(basis.rows)):
            basis.rows[kept], basis.rows[place] = basis.rows[place], basis.rows[kept]
            kept += orthogonalise(basis, kept, kept) > max(least, bar) ** 2
    for place in range(kept, len(basis.rows)):
        orthogonalise(basis, place, kept)
    return kept


@inline
def _widest(basis: Basis) -> float:
    widest = 0.0
    for row in range(len(basis.rows)):
        widest = max(widest, abs(basis.vectors[row, len(basis.metric) - 1]))
    return widest


@inline
def _fill(problem: Problem, row: int, basis: Basis, place: int, factor: float) -> None:
    for joint in range(len(problem.lower)):
        problem.matrix[row, joint] = factor * basis.vectors[basis.rows[place], joint]
