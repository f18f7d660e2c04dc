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

from qpik.collision.geometry.rows import read
from qpik.collision.proximity.contacts import contact_bodies, write_gradient
from qpik.collision.proximity.view import SceneView, find_contacts, place
from qpik.compiled import Matrix, Struct, Vector, inline, kernel
from qpik.model.kinematics import body_twist
from qpik.qp.braking import approach_speed, planned_braking
from qpik.qp.context import Context, Report
from qpik.qp.problem import Problem, add_row, copy_vector, limit
from qpik.spatial.vectors import dot, norm, triple

MAX_ROWS = 128
MAX_SOFT_ROWS = 32

# The path to a stop is checked about this often, in m, and at no more points than this.
_SPACING = 0.12
_MAX_POINTS = 6
# A pair gets all its contacts this far, in m, before it could reach the margin in a tick.
_DETAIL = 0.005
# Farther than this from the margin, in m, a link's nearest shape stands for the rest, as in NEO.
_COMPLETE = 0.04
# A step's arc may leave its chord by this fraction of the distance that it leaves, and always by this many m.
_CHORD_FRACTION = 0.6
_LEAST_CHORD_ERROR = 5e-4
# In m. A damper that aimed at contact itself would let the arm creep up to it, and rounding take it past.
_LEAST_MARGIN = 5e-5
# Leaving a margin asks for no more joint speed than this, in rad/s, however poor the leverage.
_ESCAPE_SPEED = 1.0
# A soft row's compliance, as a fraction of the stiffest task's.
_STIFFNESS = 1e-3
# How early a moving obstacle is heeded under acceleration limits, in s.
_EARLY = 1.0
# IK gives a row to pairs within this many m of their margin.
_IK_REACH = 0.04


class Dampers(Struct):
    scene: SceneView
    margin: float  # The greatest of any pair.
    influence: float
    rate: float  # In 1/s.
    fastest: Vector  # A speed limit for joints that have none, without which no pair would be far.

    speeds: Vector  # The most that each joint can do in this tick.
    ceiling: Vector  # The most that it may.
    deceleration: Vector  # With `delay`, as `planned_braking` gives them.
    delay: Vector
    gradient: Vector
    count: int = 0
    gradients: Matrix
    wanted: Vector
    urgency: Vector
    least: int = 0  # The least urgent row, once there is no room left.


def keep_clear(dampers: Dampers, context: Context, problem: Problem) -> None:
    """IK's rows: the step must bring every near pair to its margin or beyond."""
    view = dampers.scene
    probe = dampers.scene.probe
    dampers.count = 0
    probe.detail = -math.inf
    probe.reach = dampers.margin + _IK_REACH
    probe.time = context.time
    copy_vector(context.kinematics.q, probe.kinematics.q)
    place(view)
    for source in range(len(view.sources.addresses)):
        for contact in range(find_contacts(view, source)):
            write_gradient(probe, contact, dampers.gradient, dampers.speeds)
            shortfall = probe.margin[contact] - probe.distance[contact]
            _keep(dampers, shortfall, shortfall)
    for index in range(dampers.count):
        _write_row(dampers, problem, index, dampers.wanted[index], 0.0)


def damp_approach(dampers: Dampers, context: Context, problem: Problem, report: Report) -> None:
    """Servo's rows."""
    view = dampers.scene
    probe = dampers.scene.probe
    dof = len(problem.lower)
    stride = step = pace = horizon = braking_distance = 0.0
    for joint in range(dof):
        limit(problem, joint, -dampers.fastest[joint], dampers.fastest[joint])
        deceleration, delay = planned_braking(context, joint)
        dampers.deceleration[joint] = deceleration
        dampers.delay[joint] = delay
        speed = abs(context.velocity[joint]) if deceleration < math.inf else 0.0
        dampers.speeds[joint] = max(-problem.lower[joint], problem.upper[joint], speed)
        dampers.ceiling[joint] = math.inf
        stride += view.lever[joint] * dampers.speeds[joint] * context.dt
        step += view.lever[joint] * _reachable(dampers, context, joint) * context.dt
        pace += view.lever[joint] * abs(context.velocity[joint])
        horizon = max(horizon, speed / (2 * deceleration) + delay - context.dt)
        if deceleration < math.inf:  # Under a jerk limit, a joint may speed up for a while before it brakes.
            soon = min(speed + 2 * deceleration * delay, dampers.speeds[joint])
            braking_distance += view.lever[joint] * soon * (delay + soon / (2 * deceleration))
    dampers.count = 0
    view.work = 0
    probe.unlisted = math.inf
    probe.reach = max(dampers.influence, dampers.margin + 2 * stride + braking_distance)
    probe.detail = _range(dampers, stride, step)
    probe.complete = dampers.margin + _COMPLETE
    probe.warning = 1 / dampers.rate + (_EARLY if braking_distance > 0 else 0.0)

    # The levers are the longest of any pose, and the joints seldom all move a point the same way.
    points = min(math.ceil(horizon * pace / (2 * _SPACING)), _MAX_POINTS)
    for point in range(points + 1):
        ahead = horizon * point / max(points, 1)
        for joint in range(dof):
            probe.kinematics.q[joint] = context.kinematics.q[joint] + ahead * context.velocity[joint]
        probe.time = context.time + ahead
        blocked = False
        place(view)
        if point == 0:
            _find_ranges(dampers, context)
        for source in range(len(view.sources.addresses)):
            for contact in range(find_contacts(view, source)):
                _damp(dampers, context, problem, report, contact, ahead)
                blocked |= probe.distance[contact] < -0.01
        if blocked:  # Beyond this, normals may point out of an obstacle's far side.
            break
        probe.reach = dampers.margin + _SPACING / 2
        probe.complete = dampers.margin
        probe.detail = -math.inf

    fraction = max(probe.unlisted / 2, _LEAST_CHORD_ERROR) / stride
    for joint in range(dof):
        ceiling = min(dampers.ceiling[joint], fraction * dampers.speeds[joint] if fraction < 1 else math.inf)
        limit(problem, joint, -ceiling, ceiling)
    _write_rows(dampers, problem)


@inline
def _reachable(dampers: Dampers, context: Context, joint: int) -> float:
    """Return the greatest speed that a joint can have on this tick, under its limit on acceleration."""
    speed = abs(context.velocity[joint]) + context.acceleration_limit[joint] * context.dt
    return float(min(speed, dampers.speeds[joint]))


@inline
def _range(dampers: Dampers, stride: float, step: float) -> float:
    """Return the distance within which a pair needs all its contacts, given how far a tick can move it."""
    return dampers.margin + min(2 * stride, step + _SPACING / 2) + _DETAIL


@kernel
def _find_ranges(dampers: Dampers, context: Context) -> None:
    """Fill `probe.ranges`, from the joints between each pair and the levers that they have in this pose."""
    probe = dampers.scene.probe
    shapes = probe.shapes
    tree = probe.kinematics.tree
    links = len(probe.shapes.link_bound)
    for index in range(len(probe.ranges)):
        first = second = index
        if index >= links:
            first, second = shapes.link_pairs[index - links, 0], shapes.link_pairs[index - links, 1]
        one, two = shapes.body[shapes.first[first]], 0 if index < links else shapes.body[shapes.first[second]]
        stride = step = 0.0
        while one != two:
            body, link = (one, first) if one > two else (two, second)
            linear, angular = body_twist(probe.kinematics, body, read(shapes.center, link, 0))
            lever = (norm(linear) + norm(angular) * shapes.link_bound[link]) * context.dt
            stride += lever * dampers.speeds[tree.variable[body]]
            step += lever * _reachable(dampers, context, tree.variable[body])
            one, two = (tree.parent[one], two) if body == one else (one, tree.parent[two])
        probe.ranges[index] = _range(dampers, stride, step)


@inline
def _damp(
    dampers: Dampers, context: Context, problem: Problem, report: Report, contact: int, ahead: float
) -> None:
    """Keep the row for a contact that the arm would have, `ahead` s from now at its present velocity."""
    probe = dampers.scene.probe
    gradient = dampers.gradient
    dt = context.dt
    chord_error = write_gradient(probe, contact, gradient, dampers.speeds) * dt * dt / 2
    present = maximum = square = braking = delay = 0.0
    for joint in range(len(gradient)):
        slope = gradient[joint]
        if slope != 0:
            present += slope * context.velocity[joint]
            maximum = maximum + abs(slope) * dampers.speeds[joint]
            square = square + slope * slope
            braking += abs(slope) * dampers.deceleration[joint]
            delay = max(delay, dampers.delay[joint])
    if square < 1e-18:  # No joint can change this distance.
        return

    distance = probe.distance[contact]
    closing = dot(read(probe.witness, contact, 3), triple(probe.velocity))
    # A contact that lies ahead is traced back to now along its own normal.
    margin = probe.margin[contact]
    gap = (
        distance
        - (margin if margin < 0 else max(margin, _LEAST_MARGIN))
        + ahead * max(closing - present, 0.0)
    )
    allowed = dampers.rate * gap
    if gap <= 0:
        report.intrusion = max(report.intrusion, -gap * (ahead == 0))
        report.in_collision |= ahead == 0 and gap < -max(margin / 2, 1e-4)
        allowed = max(allowed, -_ESCAPE_SPEED * math.sqrt(square)) if ahead == 0 else 0.0
    elif braking < math.inf:
        allowed = min(allowed, approach_speed(gap, braking, delay))
    room = max(_CHORD_FRACTION * (distance - max(allowed, 0.0) * dt), _LEAST_CHORD_ERROR)
    if ahead == 0 and chord_error > room:
        _slow(dampers, contact, math.sqrt(room / chord_error))
    if closing - allowed > -maximum:
        _keep(dampers, min(closing - allowed, maximum), (closing - allowed) / max(maximum, 1e-12))


@inline
def _slow(dampers: Dampers, contact: int, fraction: float) -> None:
    """Hold the joints between a contact's two bodies to a fraction of their speeds."""
    tree = dampers.scene.probe.kinematics.tree
    body, other = contact_bodies(dampers.scene.probe, contact)
    while body != other:
        body, other = max(body, other), min(body, other)
        joint = tree.variable[body]
        dampers.ceiling[joint] = min(dampers.ceiling[joint], fraction * dampers.speeds[joint])
        body = tree.parent[body]


@kernel
def _keep(dampers: Dampers, wanted: float, urgency: float) -> None:
    """Store the row in `gradient`. With no room left, the least urgent row becomes a speed limit."""
    index = dampers.count
    full = dampers.count == len(dampers.wanted)
    if full:
        index = dampers.least
        newest = urgency <= dampers.urgency[index]
        fraction = max(-min(urgency, dampers.urgency[index]), 0.0)
        for joint in range(len(dampers.gradient)):
            if (dampers.gradient[joint] if newest else dampers.gradients[index, joint]) != 0:
                dampers.ceiling[joint] = min(dampers.ceiling[joint], fraction * dampers.speeds[joint])
        if newest:
            return
    dampers.count += not full
    dampers.wanted[index] = wanted
    dampers.urgency[index] = urgency
    for joint in range(len(dampers.gradient)):
        dampers.gradients[index, joint] = dampers.gradient[joint]
    if dampers.count == len(dampers.wanted):
        least = math.inf
        for row, each in enumerate(dampers.urgency):
            if each < least:
                least = each
                dampers.least = row


@inline
def _write_rows(dampers: Dampers, problem: Problem) -> None:
    compliance = 1e-3
    soft_rows = 0
    for row in range(problem.task_rows):
        if problem.compliance[row] > 0:
            compliance = min(compliance, problem.compliance[row])
    for index in range(dampers.count):
        _write_row(dampers, problem, index, min(dampers.wanted[index], 0.0), 0.0)
    for index in range(dampers.count):
        if dampers.wanted[index] > 1e-9 and soft_rows < MAX_SOFT_ROWS:
            _write_row(dampers, problem, index, dampers.wanted[index], max(_STIFFNESS * compliance, 1e-9))
            soft_rows += 1


@kernel
def _write_row(dampers: Dampers, problem: Problem, index: int, lower: float, compliance: float) -> None:
    row = add_row(problem, lower, math.inf, compliance)
    for joint in range(len(problem.lower)):
        problem.matrix[row, joint] = dampers.gradients[index, joint]
