"""Checking a stretch of motion against every constraint that is written as rows or bounds.

Nothing here knows a constraint's class. At each sample it is asked for its limits, with the time h to the
next sample as its horizon, and the sample's velocity must meet them:

    lower ≤ A q̇ ≤ upper,        each side = speed + room / h

For a limit g ≤ 0 on positions that says g + ġ h ≤ 0, which bounds g until the next sample wherever g peaks.
Asking again with 2 h tells a side's room from its speed. Room may be overdrawn by 0.3 mm or mrad, or by as
much as it is already. A hard task that is met counts as one more constraint.

A straight stop would break an equality, such as a closed loop. So one *dependent* joint is chosen for each
equality, and its samples are solved from the other joints'. A hard task's gap at a sample is summed from the
last one by the trapezoid rule, ½ (J + J_last) Δq, since a jog has no target to measure it from.
"""

import math

import numpy as np

from qpik.compiled import Indices, Matrix, Struct, Vector, call, inline, kernel
from qpik.model.kinematics import place_bodies
from qpik.qp.formulation import Formulation, Pipeline, copy_targets
from qpik.qp.problem import Problem, clear, copy_vector, new_problem, row_value
from qpik.servo.limits.stretch import Stretch, is_curved
from qpik.servo.loop import Loop

# In m or rad.
TOLERANCE = 3e-4
# In m or rad. A motion whose samples are this far past a constraint certainly breaks it.
_CERTAINLY = 5e-3
# In m/s or rad/s: how fast a motion may leave an equality, beside what closes its gap.
SLIP = 2e-3
# Sides that differ by less than this are equal, and a pivot or a rate under the second is rounding.
_EQUAL = 1e-9
_ROUNDING = 1e-7
_NEWTON_STEPS = 3
# In s. Right on a wall there is no room, just as for a limit on speed, so a sample is taken this much later.
_LATER = 1e-5


class Rows(Struct):
    pipeline: Pipeline  # Of the same tasks, and of the constraints that are checked here.
    first_slot: Indices  # Each constraint has a slot for each joint's bounds, and then one for each row.
    limits: Problem  # Its rows are the slots: the tasks' rows come first.
    sides: Matrix  # (slot, 2): upper and −lower, at the horizon h.
    speeds: Matrix  # Likewise, as `_split` leaves them.
    rooms: Matrix
    owed_speeds: Matrix  # Likewise, by how much standing still breaks each one where the robot is.
    owed_rooms: Matrix
    prepared: bool = False  # Those two and `equalities` are this tick's.
    equalities: int = 0
    dependent: Indices  # Likewise: 1 for each joint that is chosen.
    authority: Vector  # How fit each joint is to be dependent.
    weights: Vector  # The same, or 0, for `_eliminate`.
    system: Matrix  # The equalities, with their sides in the last column.
    pivots: Indices
    point: Vector
    last_jacobian: Matrix  # The tasks' rows at the last sample.


def new_rows(formulation: Formulation, authority: Vector) -> Rows:
    dof = len(formulation.q)
    sizes = [formulation.problem.task_rows, *(dof + traits.rows for _, traits in formulation.constraints)]
    slots = sum(sizes)
    return Rows(
        pipeline=formulation.pipeline,
        first_slot=np.cumsum(sizes),
        limits=new_problem(dof, 0, slots),
        dependent=np.zeros(dof, np.int64),
        authority=authority,
        weights=np.zeros(dof),
        system=np.zeros((slots, dof + 1)),
        pivots=np.zeros(slots, np.int64),
        point=np.zeros(dof),
        last_jacobian=np.zeros((sizes[0], dof)),
        sides=np.zeros((slots, 2)),
        speeds=np.zeros((slots, 2)),
        rooms=np.zeros((slots, 2)),
        owed_speeds=np.zeros((slots, 2)),
        owed_rooms=np.zeros((slots, 2)),
    )


@kernel
def gather(rows: Rows, loop: Loop, q: Vector, horizon: float) -> None:
    """Fill `rows.limits` with all that holds at `q`."""
    pipeline = rows.pipeline
    context = pipeline.context
    problem = pipeline.problem
    limits = rows.limits
    context.dt = context.horizon = horizon
    context.jogging = loop.pipeline.context.jogging
    context.time = loop.pipeline.context.time
    copy_vector(q, context.kinematics.q)
    place_bodies(context.kinematics)
    for slot in range(len(limits.row_lower)):
        limits.row_lower[slot] = -math.inf
        limits.row_upper[slot] = math.inf
    for task, held in enumerate(loop.last.held):
        if held:
            copy_targets(loop.pipeline, pipeline)
            call(pipeline.tasks, task, context, problem, pipeline.report)
        for row in range(pipeline.stack.first_row[task], pipeline.stack.first_row[task + held]):
            # Feedback keeps a task's error small, so only its rate is asked about. A tolerance is room.
            if problem.row_lower[row] == problem.row_upper[row]:
                _fill(limits, row, problem.matrix[row], 0.0, 0.0)
            elif not context.jogging:
                _fill(
                    limits,
                    row,
                    problem.matrix[row],
                    problem.row_lower[row] / horizon,
                    problem.row_upper[row] / horizon,
                )
    for index in range(len(pipeline.constraints.addresses)):
        clear(problem)
        call(pipeline.constraints, index, context, problem, pipeline.report)
        slot = rows.first_slot[index]
        for joint in range(len(q)):
            limits.matrix[slot + joint, joint] = 1.0
            limits.row_lower[slot + joint] = problem.lower[joint]
            limits.row_upper[slot + joint] = problem.upper[joint]
        for row in range(problem.task_rows, problem.rows):
            if problem.compliance[row] == 0:
                own = slot + len(q) + row - problem.task_rows
                _fill(limits, own, problem.matrix[row], problem.row_lower[row], problem.row_upper[row])


@inline
def _fill(limits: Problem, slot: int, row: Vector, lower: float, upper: float) -> None:
    copy_vector(row, limits.matrix[slot])
    limits.row_lower[slot] = lower
    limits.row_upper[slot] = upper


@inline
def _side(limits: Problem, slot: int, side: int) -> float:
    return float(-limits.row_lower[slot] if side else limits.row_upper[slot])


@inline
def _is_equality(limits: Problem, slot: int) -> bool:
    return bool(limits.row_upper[slot] - limits.row_lower[slot] < _EQUAL)


@kernel
def _split(rows: Rows, loop: Loop, q: Vector, horizon: float) -> None:
    """Tell speed from room in the limits that have just been gathered at this horizon."""
    for slot in range(len(rows.sides)):
        for side in range(2):
            rows.sides[slot, side] = _side(rows.limits, slot, side)
    gather(rows, loop, q, 2 * horizon)
    for slot in range(len(rows.sides)):
        for side in range(2):
            change = rows.sides[slot, side] - _side(rows.limits, slot, side)
            rows.rooms[slot, side] = 2 * horizon * change if abs(change) < math.inf else 0.0
            rows.speeds[slot, side] = rows.sides[slot, side] - rows.rooms[slot, side] / horizon


def forget_rows(rows: Rows, _: Loop) -> None:
    """Run at the start of each tick."""
    rows.prepared = False


@kernel
def prepare(rows: Rows, loop: Loop) -> float:
    """Look at the constraints where the robot is, and choose the dependent joints. Return the overdraft."""
    if not rows.prepared:
        gather(rows, loop, loop.q, 1.0)
        _split(rows, loop, loop.q, 1.0)
        for slot in range(len(rows.sides)):
            for side in range(2):
                rows.owed_speeds[slot, side] = max(-rows.speeds[slot, side], 0.0)
                rows.owed_rooms[slot, side] = max(-rows.rooms[slot, side], 0.0)
        copy_vector(rows.authority, rows.weights)
        rows.equalities = _eliminate(rows)
        for joint in range(len(rows.dependent)):
            rows.dependent[joint] = 0
        for place in range(rows.equalities):
            rows.dependent[rows.pivots[place]] = 1
        rows.prepared = True
    deepest = 0.0
    for slot in range(len(rows.sides)):
        deepest = max(deepest, rows.owed_rooms[slot, 0], rows.owed_rooms[slot, 1])
    return deepest


def check_rows(rows: Rows, stretch: Stretch, loop: Loop) -> None:
    """Solve for the dependent joints' samples, if there are any, and judge each sample."""
    closed = _is_closed(rows, loop)
    curved = is_curved(stretch)
    for joint, dependent in enumerate(stretch.dependent):
        rows.weights[joint] = dependent
    if stretch.lateness > 0 and curved:
        _check_late_tick(rows, stretch, loop, 0)
    fastest = 0.0
    for sample in range(stretch.count):
        if not stretch.safe:
            return
        after = min(sample + 1, stretch.count - 1)
        horizon = stretch.times[after] - stretch.times[after - 1] + stretch.lateness
        for joint, velocity in enumerate(stretch.velocities[sample]):
            stretch.positions[sample, joint] += _LATER * velocity
        if curved:
            _solve_sample(rows, stretch, loop, sample, horizon, closed)
        else:
            gather(rows, loop, stretch.positions[sample], horizon)
        _judge(rows, stretch, loop, sample, horizon, curved)
        if stretch.lateness > 0 and curved:
            square = 0.0
            for velocity in stretch.velocities[sample]:
                square += velocity**2
            if square > fastest and sample:
                _check_late_tick(rows, stretch, loop, sample)
            fastest = max(fastest, square)


@inline
def _is_closed(rows: Rows, loop: Loop) -> bool:
    """Tell whether the robot all but meets every constraint. No position meets one that asks for a speed."""
    closed = prepare(rows, loop) < _CERTAINLY
    for slot in range(len(rows.sides)):
        closed &= max(rows.owed_speeds[slot, 0], rows.owed_speeds[slot, 1]) < _ROUNDING
    return closed


@kernel
def _check_late_tick(rows: Rows, stretch: Stretch, loop: Loop, sample: int) -> None:
    """A command is held in a straight line until the next, however late that comes."""
    velocity = stretch.velocities[sample]
    for joint, position in enumerate(stretch.positions[sample]):
        rows.point[joint] = position + velocity[joint] * loop.pipeline.context.longest_period
    gather(rows, loop, rows.point, 1.0)
    for slot in range(len(rows.sides)):
        if _is_equality(rows.limits, slot) and slot < rows.first_slot[0]:  # A task gives only its rate.
            rate = row_value(rows.limits, slot, velocity)
            rate -= 0.0 if sample else row_value(loop.pipeline.problem, slot, velocity)
            stretch.safe &= abs(rate) * loop.pipeline.context.longest_period / 2 <= TOLERANCE
        elif _is_equality(rows.limits, slot):
            stretch.safe &= _closes(rows, slot, 1.0)


@inline
def _closes(rows: Rows, slot: int, horizon: float) -> bool:
    owed = max(rows.owed_rooms[slot, 0], rows.owed_rooms[slot, 1], TOLERANCE)
    owed += horizon * max(rows.owed_speeds[slot, 0], rows.owed_speeds[slot, 1])
    return bool(abs(rows.limits.row_upper[slot]) * horizon <= owed * (1 + _EQUAL))


@kernel
def _judge(rows: Rows, stretch: Stretch, loop: Loop, sample: int, horizon: float, solved: bool) -> None:
    limits = rows.limits
    doubtful = False
    for slot in range(len(rows.sides)):
        if limits.row_lower[slot] > -math.inf or limits.row_upper[slot] < math.inf:
            rate = 0.0 if stretch.lenient else row_value(limits, slot, stretch.velocities[sample])
            if not _is_equality(limits, slot):
                doubtful |= not limits.row_lower[slot] <= rate <= limits.row_upper[slot]
            elif not (solved or stretch.lenient) and not (_closes(rows, slot, horizon) and abs(rate) <= SLIP):
                stretch.safe = False
                stretch.blocked = True
    if not doubtful:
        return
    _split(rows, loop, stretch.positions[sample], horizon)
    for slot in range(len(rows.sides)):
        if not _is_equality(limits, slot):
            for side in range(2):
                if rows.sides[slot, side] == math.inf:
                    continue
                rate = (
                    (1 - 2 * side)
                    * row_value(limits, slot, stretch.velocities[sample])
                    * (not stretch.lenient)
                )
                room = rows.rooms[slot, side]
                speed = rows.speeds[slot, side] + rows.owed_speeds[slot, side]
                if abs(room) > 1e-13:
                    room += max(rows.owed_rooms[slot, side], TOLERANCE) + _CERTAINLY * stretch.lenient
                if rate > speed + room / horizon + _ROUNDING:
                    stretch.blocked = speed + room / horizon < 0
                    if speed > _EQUAL and not stretch.blocked:
                        stretch.pace = min(stretch.pace, (speed + room / horizon) / rate)
                    else:
                        stretch.safe = False
                        return


@kernel
def _solve_sample(
    rows: Rows, stretch: Stretch, loop: Loop, sample: int, horizon: float, closed: bool
) -> None:
    """Carry the dependent joints on along the equalities' tangent, and put them right by Newton's method.

    A gap that is not `closed` is left as it is, since a stop does not last long enough to close it.
    """
    position = stretch.positions[sample]
    velocity = stretch.velocities[sample]
    before = stretch.positions[max(sample - 1, 0)]
    wanted = 0
    for joint, dependent in enumerate(stretch.dependent):
        wanted += dependent
        rows.point[joint] = position[joint] - before[joint]
    for place in range(wanted if sample else 0):
        joint = rows.pivots[place]
        position[joint] = before[joint] + _dependent_rate(rows, stretch, place, rows.point)
    for _ in range(_NEWTON_STEPS):
        gather(rows, loop, position, horizon)
        _write_task_gaps(rows, position, before, horizon)
        if _eliminate(rows) < wanted:
            stretch.safe = False
            return
        largest = 0.0
        for place in range(wanted if sample and closed else 0):
            step = rows.system[place, len(position)] * horizon
            position[rows.pivots[place]] += step
            largest = max(largest, abs(step))
        if largest < TOLERANCE / 3:
            break
    for place in range(wanted):
        velocity[rows.pivots[place]] = _dependent_rate(rows, stretch, place, velocity)
    for slot in range(len(rows.last_jacobian)):
        copy_vector(rows.limits.matrix[slot], rows.last_jacobian[slot])
    # The other joints may lead where no dependent one can follow.
    stretch.safe &= largest < TOLERANCE / 3


@inline
def _dependent_rate(rows: Rows, stretch: Stretch, place: int, rates: Vector) -> float:
    """Return the rate of one dependent joint, from the independent joints' rates."""
    total = 0.0
    for joint, dependent in enumerate(stretch.dependent):
        total -= 0.0 if dependent else rows.system[place, joint] * rates[joint]
    return total


@inline
def _write_task_gaps(rows: Rows, position: Vector, before: Vector, horizon: float) -> None:
    limits = rows.limits
    for slot in range(len(rows.last_jacobian)):
        if _is_equality(limits, slot):
            gap = 0.0
            for joint in range(len(position)):
                slope = (limits.matrix[slot, joint] + rows.last_jacobian[slot, joint]) / 2
                gap += slope * (position[joint] - before[joint])
            limits.row_lower[slot] = limits.row_upper[slot] = -gap / horizon


@kernel
def _eliminate(rows: Rows) -> int:
    """Reduce the equalities by Gauss and Jordan, with the largest weighted pivots, and return their rank."""
    system = rows.system
    dof = len(rows.weights)
    count = 0
    for slot in range(len(rows.sides)):
        if _is_equality(rows.limits, slot):
            copy_vector(rows.limits.matrix[slot], system[count])
            system[count, dof] = rows.limits.row_upper[slot]
            count += 1
    for place in range(count):
        best = 0.0
        row = pivot = place
        for other in range(place, count):
            for joint in range(dof):
                if (
                    abs(system[other, joint]) > _ROUNDING
                    and abs(system[other, joint]) * rows.weights[joint] > best
                ):
                    best = abs(system[other, joint]) * rows.weights[joint]
                    row = other
                    pivot = joint
        if best == 0:
            return place
        rows.pivots[place] = pivot
        divisor = system[row, pivot]
        for column in range(dof + 1):
            value = system[row, column] / divisor
            system[row, column] = system[place, column]
            system[place, column] = value
        for other in range(count):
            factor = 0.0 if other == place else system[other, pivot]
            for column in range(dof + 1):
                system[other, column] -= factor * system[place, column]
    return count


@kernel
def fingerprint(rows: Rows, loop: Loop, q: Vector) -> float:
    """Return a number that changes if any constraint's limits at `q` do."""
    gather(rows, loop, q, 1.0)
    total = 0.0
    for slot in range(rows.first_slot[0], len(rows.sides)):
        for side in range(2):
            value = _side(rows.limits, slot, side)
            total += value * math.sqrt(2 + 2 * slot + side) if value < math.inf else 0.0
    return total
