"""The rows that keep near pairs apart: a velocity damper for each, as in Haviland and Corke's NEO.

With d the distance and n its normal, the damper is  ∇d · q̇ − n · v_obstacle ≥ −rate (d − margin).
Three things are added to it:

- Standing still meets every hard row, so the rows cannot contradict each other. What is wanted beyond
  that, to leave the margin or to dodge, is a stiff soft row.
- Under acceleration limits the approach is slow enough to brake, here and at points along the path
  on which the arm would stop.
- The joints are slowed where a step is too long for straight-line rows to be trusted.
"""

import math

from qpik.compiled import Matrix, Struct, Vector, inline, kernel
from qpik.model.contacts import contact_bodies, read, write_gradient
from qpik.model.scene import Sight, find_contacts, place
from qpik.qp.braking import approach_speed, planned_braking
from qpik.qp.problem import Problem, add_row, copy_vector, limit
from qpik.spatial.vectors import dot, triple

MOST_ROWS = 128
MOST_SOFT_ROWS = 32

# The path to a stop is checked about this often, in m, and at no more points than this.
_SPACING = 0.12
_MOST_POINTS = 6
# A pair gets all its contacts this far, in m, before it could reach the margin in a tick.
_DETAIL = 0.005
# A step may bend by this share of the distance that it leaves, and always by this many m.
_BEND_SHARE = 0.6
_LEAST_BEND = 5e-4
# Leaving a margin asks for no more joint speed than this, in rad/s, however poor the leverage.
_ESCAPE_SPEED = 1.0
# A soft row's softness, as a share of the stiffest task's.
_STIFFNESS = 1e-3
# How early a moving obstacle is heeded under acceleration limits, in s.
_EARLY = 1.0
# IK gives a row to pairs within this many m of their margin.
_IK_REACH = 0.04


class Dampers(Struct):
    sight: Sight
    margin: float  # The greatest of any pair.
    influence: float
    rate: float  # In 1/s.
    fastest: Vector  # A speed limit for joints that have none, without which no pair would be far.

    speeds: Vector  # The most that each joint can do in this tick.
    ceiling: Vector  # The most that it may.
    gradient: Vector
    count: int = 0
    gradients: Matrix
    wanted: Vector
    urgency: Vector


def keep_clear(dampers: Dampers, problem: Problem) -> None:
    """IK's rows: the step must bring every near pair to its margin or beyond."""
    sight, probe = dampers.sight, dampers.sight.probe
    dampers.count, probe.detail, probe.reach = 0, -math.inf, dampers.margin + _IK_REACH
    probe.time = problem.elapsed
    copy_vector(problem.kinematics.q, probe.kinematics.q)
    place(sight)
    for source in range(len(sight.sources.addresses)):
        for contact in range(find_contacts(sight, source)):
            write_gradient(probe, contact, dampers.gradient, dampers.speeds)
            shortfall = probe.margin[contact] - probe.distance[contact]
            _keep(dampers, shortfall, shortfall)
    for index in range(dampers.count):
        _write_row(dampers, problem, index, dampers.wanted[index], 0.0)


def damp_approach(dampers: Dampers, problem: Problem) -> None:
    """Servo's rows."""
    sight, probe, dof = dampers.sight, dampers.sight.probe, len(problem.lower)
    stride = pace = horizon = runway = 0.0
    for joint in range(dof):
        limit(problem, joint, -dampers.fastest[joint], dampers.fastest[joint])
        deceleration, delay = planned_braking(problem, joint)
        speed = abs(problem.velocity[joint]) if deceleration < math.inf else 0.0
        dampers.speeds[joint] = max(-problem.lower[joint], problem.upper[joint], speed)
        dampers.ceiling[joint] = math.inf
        stride += sight.lever[joint] * dampers.speeds[joint] * problem.dt
        pace += sight.lever[joint] * abs(problem.velocity[joint])
        horizon = max(horizon, speed / (2 * deceleration) + delay - problem.dt)
        if deceleration < math.inf:  # Under a jerk limit, a joint may speed up for a while before it brakes.
            soon = min(speed + 2 * deceleration * delay, dampers.speeds[joint])
            runway += sight.lever[joint] * soon * (delay + soon / (2 * deceleration))
    dampers.count, probe.unlisted = 0, math.inf
    probe.reach = max(dampers.influence, dampers.margin + 2 * stride + runway)
    probe.detail = dampers.margin + 2 * stride + _DETAIL
    probe.warning = 1 / dampers.rate + (_EARLY if runway > 0 else 0.0)

    # The levers are the longest of any pose, and the joints seldom all move a point the same way.
    points = min(math.ceil(horizon * pace / (2 * _SPACING)), _MOST_POINTS)
    for point in range(points + 1):
        ahead = horizon * point / max(points, 1)
        for joint in range(dof):
            probe.kinematics.q[joint] = problem.kinematics.q[joint] + ahead * problem.velocity[joint]
        probe.time, blocked = problem.elapsed + ahead, False
        place(sight)
        for source in range(len(sight.sources.addresses)):
            for contact in range(find_contacts(sight, source)):
                _damp(dampers, problem, contact, ahead)
                blocked |= probe.distance[contact] < -0.01
        if blocked:  # Beyond this, normals may point out of an obstacle's far side.
            break
        probe.reach, probe.detail = dampers.margin + _SPACING / 2, -math.inf

    share = max(probe.unlisted / 2, _LEAST_BEND) / stride
    for joint in range(dof):
        ceiling = min(dampers.ceiling[joint], share * dampers.speeds[joint] if share < 1 else math.inf)
        limit(problem, joint, -ceiling, ceiling)
    _write_rows(dampers, problem)


@inline
def _damp(dampers: Dampers, problem: Problem, contact: int, ahead: float) -> None:
    """Keep the row for a contact that the arm would have, `ahead` s from now at its present velocity."""
    probe, gradient, dt = dampers.sight.probe, dampers.gradient, problem.dt
    bend = write_gradient(probe, contact, gradient, dampers.speeds) * dt * dt / 2
    present = most = square = braking = delay = 0.0
    for joint in range(len(gradient)):
        slope = gradient[joint]
        if slope != 0:
            present += slope * problem.velocity[joint]
            most, square = most + abs(slope) * dampers.speeds[joint], square + slope * slope
            deceleration, lag = planned_braking(problem, joint)
            braking, delay = braking + abs(slope) * deceleration, max(delay, lag)
    if square < 1e-18:  # No joint can change this distance.
        return

    distance, closing = probe.distance[contact], dot(read(probe.witness, contact, 3), triple(probe.velocity))
    # A contact that lies ahead is traced back to now along its own normal.
    gap = distance - probe.margin[contact] + ahead * max(closing - present, 0.0)
    allowed = dampers.rate * gap
    if gap <= 0:
        problem.intruding |= ahead == 0 and gap < -max(probe.margin[contact] / 2, 1e-4)
        allowed = max(allowed, -_ESCAPE_SPEED * math.sqrt(square)) if ahead == 0 else 0.0
    elif braking < math.inf:
        allowed = min(allowed, approach_speed(gap, braking, delay))
    room = max(_BEND_SHARE * (distance - max(allowed, 0.0) * dt), _LEAST_BEND)
    if ahead == 0 and bend > room:
        _slow(dampers, contact, math.sqrt(room / bend))
    if closing - allowed > -most:
        _keep(dampers, min(closing - allowed, most), (closing - allowed) / max(most, 1e-12))


@inline
def _slow(dampers: Dampers, contact: int, share: float) -> None:
    """Hold the joints between a contact's two bodies to a share of their speeds."""
    tree, (body, other) = dampers.sight.probe.kinematics.tree, contact_bodies(dampers.sight.probe, contact)
    while body != other:
        body, other = max(body, other), min(body, other)
        joint = tree.variable[body]
        dampers.ceiling[joint] = min(dampers.ceiling[joint], share * dampers.speeds[joint])
        body = tree.parent[body]


@kernel
def _keep(dampers: Dampers, wanted: float, urgency: float) -> None:
    """Store the row in `gradient`. With no room left, the least urgent row becomes a speed limit."""
    index, full = dampers.count, dampers.count == len(dampers.wanted)
    if full:
        index = 0
        for row in range(dampers.count):
            index = row if dampers.urgency[row] < dampers.urgency[index] else index
        newest = urgency <= dampers.urgency[index]
        share = max(-min(urgency, dampers.urgency[index]), 0.0)
        for joint in range(len(dampers.gradient)):
            if (dampers.gradient[joint] if newest else dampers.gradients[index, joint]) != 0:
                dampers.ceiling[joint] = min(dampers.ceiling[joint], share * dampers.speeds[joint])
        if newest:
            return
    dampers.count += not full
    dampers.wanted[index], dampers.urgency[index] = wanted, urgency
    for joint in range(len(dampers.gradient)):
        dampers.gradients[index, joint] = dampers.gradient[joint]


@inline
def _write_rows(dampers: Dampers, problem: Problem) -> None:
    softness, soft_rows = 1e-3, 0
    for row in range(problem.task_rows):
        if problem.softness[row] > 0:
            softness = min(softness, problem.softness[row])
    for index in range(dampers.count):
        _write_row(dampers, problem, index, min(dampers.wanted[index], 0.0), 0.0)
    for index in range(dampers.count):
        if dampers.wanted[index] > 1e-9 and soft_rows < MOST_SOFT_ROWS:
            _write_row(dampers, problem, index, dampers.wanted[index], max(_STIFFNESS * softness, 1e-9))
            soft_rows += 1


@kernel
def _write_row(dampers: Dampers, problem: Problem, index: int, lower: float, softness: float) -> None:
    row = add_row(problem, lower, math.inf, softness)
    for joint in range(len(problem.lower)):
        problem.matrix[row, joint] = dampers.gradients[index, joint]
