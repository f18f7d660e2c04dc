"""Turning waypoints into a motion, in portions of bounded work, with no allocation and no Python.

    begin(retiming, waypoints, count, tolerance)
    while not advance(retiming, budget):
        ...

The path is taken a *section* at a time, from one stop to the next. At first the only stops are its ends.

1. Fit a smooth spline to the section, and pull it nearer to the lines wherever it misses the tolerance.
2. Prove it free. Wherever it is not, pull it nearer and fit it again.
3. Cut it into cells, write each one's limits, and find the least time.

Where pulling does not help, the nearest waypoint becomes a stop. A section of one line is run as it is, so a
failure is always one of the lines themselves.

A budget is in units of `Batch.work`, about 15 ns each. It is overrun by at most one pass over the spans or
the cells. The result does not depend on the budgets.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpik.collision.continuous.batch import Batch, measure_depths
from qpik.compiled import LANES, Flags, Hooks, Matrix, Struct, Vector, compile_kernel, inline, kernel
from qpik.model.access import reachable_range, tree_of
from qpik.model.tree import quaternion_columns
from qpik.planning.rate_limits import rate_limits
from qpik.planning.retiming_proof import Proof, move_to, new_proof, prove_more, start_proof
from qpik.qp.term import Constraint, Setup, traits_of
from qpik.trajectory.curve import Curve, begin_cubics, contents_of, find_interval, new_curve, restore_curve
from qpik.trajectory.path.polyline import (
    Polyline,
    distance_between,
    measure_section,
    new_polyline,
    take_waypoints,
)
from qpik.trajectory.path.spline import (
    Spline,
    fit,
    lay_straight,
    mark_misses,
    new_spline,
    refine,
    start_spline,
    with_more_room,
)
from qpik.trajectory.timing.grid import Grid, cut_into_cells, new_grid
from qpik.trajectory.timing.interior_point import Barrier, iterate, new_barrier, start_barrier
from qpik.trajectory.timing.limits import Limits, new_limits
from qpik.trajectory.timing.pieces import append_motion
from qpik.trajectory.timing.reachability import reach
from qpik.trajectory.timing.rows import PASSABLE, TOO_HEAVY, write_rows

# How it ended: with a motion; at a line that breaks a constraint; at a load that a joint cannot hold; where
# an envelope allows no speed; or with a workspace that is too small.
UNDER_WAY, TIMED, OBSTRUCTED, OVERLOADED, ENVELOPE, NO_ROOM = range(6)
# What is to be done next.
_SECTION, _FIT, _PROVE, _REFINE, _CUT, _ROWS, _REACH, _ITERATE, _APPEND = range(9)

# With no tolerance a spline starts with this many spans, so that it can be pulled in at one place alone.
_FIRST_SPANS = 12
# An obstacle shortens a span's bandwidth by this factor.
_PULL = 0.8
# Below this bandwidth, in rad, pulling has not helped against an obstacle. The second is in tolerances.
_NARROWEST = 1e-4
_NARROWEST_FOR_TOLERANCE = 1e-3
# Waypoints within this many tolerances of a chord may be noise on it.
_NOISE = 2.0
# Within this many rad of an end, the path may be as far inside a margin as it is there.
_APPROACH = 0.5


class Retiming(Struct):
    """The workspace, and all the state, of one retiming at a time."""

    limits: Limits
    lower: Vector  # The box that corners are rounded within.
    upper: Vector
    line: Polyline
    stops: Flags  # For each of its points.
    spline: Spline
    proof: Proof
    grid: Grid
    barrier: Barrier
    curve: Curve  # The result.

    tolerance: float = 0.0
    phase: int = _SECTION
    cell: int = 0  # The next whose rows are to be written.
    pulled: bool = False  # This pass has met an obstacle.
    work: int = 0  # Since `begin`.
    outcome: int = UNDER_WAY
    fault: float = 0.0  # After a failure, how far along the line from `line.first` it is, from 0 to 1.


def new_retiming(
    setup: Setup,
    constraints: Sequence[Constraint],
    batch: Batch,
    checks: Hooks,
    *,
    waypoints: int = 128,
    spans: int = 512,
    cells: int = 2048,
    resolution: int = 64,
    per_span: int = 2,
) -> Retiming:
    """Make a workspace for at most so many waypoints, spans and cells.

    `checks` judge `batch`, which may be put to other uses between calls. A section has at least `resolution`
    cells, and `per_span` in each span. More of them give a faster motion, and take longer to find it.
    """
    robot = setup.robot
    traits = [traits_of(each, robot) for each in constraints]

    limits = new_limits(robot, *rate_limits(setup, constraints))
    lower, upper = reachable_range(robot)
    margin = np.max(
        [np.zeros(robot.dof), *(each.margin for each in traits if each.margin is not None)], axis=0
    )
    grid = new_grid(limits, quaternion_columns(tree_of(robot)), cells, resolution, per_span)
    return Retiming(
        limits=limits,
        lower=np.maximum(lower, robot.lower + margin),
        upper=np.minimum(upper, robot.upper - margin),
        line=new_polyline(robot.dof, waypoints),
        stops=np.zeros(waypoints, bool),
        spline=new_spline(robot.dof, max(spans, _FIRST_SPANS)),
        proof=new_proof(batch, checks),
        grid=grid,
        barrier=new_barrier(grid),
        curve=new_curve(robot, 4 * cells, 2 * spans),
    )


def make_room(retiming: Retiming) -> None:
    """Enlarge whatever has run out of room, so that `advance` can go on. The waypoints must have fitted."""
    grid = retiming.grid
    curve = retiming.curve
    if retiming.phase == _REFINE:
        retiming.spline = with_more_room(retiming.spline)
    elif retiming.phase == _CUT:
        retiming.grid = new_grid(
            retiming.limits, grid.quaternions, grid.cells, grid.resolution, grid.per_span
        )
        retiming.barrier = new_barrier(retiming.grid)
    else:
        retiming.curve = restore_curve(
            contents_of(curve), 2 * curve.pieces + grid.cells, 2 * curve.spans + retiming.spline.spans
        )
    retiming.outcome = UNDER_WAY


def shape_section(retiming: Retiming) -> bool:
    """In place of `advance`: fit and prove the next section's spline, and leave it untimed.

    Return False if there is none: `retiming.outcome` is then TIMED, or else says why.
    """
    line = retiming.line
    if retiming.phase == _CUT:
        line.first = line.last
        retiming.phase = _SECTION
        retiming.outcome = TIMED if line.last == line.count - 1 else UNDER_WAY
    while retiming.outcome == UNDER_WAY and retiming.phase != _CUT:
        compile_kernel(advance)(retiming, 1)
        if retiming.outcome == NO_ROOM:
            make_room(retiming)
    return retiming.outcome == UNDER_WAY


@kernel
def begin(retiming: Retiming, waypoints: Matrix, count: int, tolerance: float) -> None:
    """Start on the first `count` waypoints. With an infinite tolerance, only obstacles hold the path."""
    line = retiming.line
    retiming.work = 0
    begin_cubics(retiming.curve)
    if count > len(retiming.stops):
        retiming.outcome = NO_ROOM
        return
    take_waypoints(line, waypoints, count)
    for point in range(line.count):
        retiming.stops[point] = point == line.count - 1
    for joint in range(waypoints.shape[1]):
        retiming.curve.end[joint] = waypoints[count - 1, joint]
    line.first = 0
    retiming.tolerance = tolerance
    retiming.phase = _SECTION
    retiming.outcome = UNDER_WAY if line.count > 1 else TIMED


@kernel
def advance(retiming: Retiming, budget: int) -> bool:
    """Do some work, and tell whether it has ended. `retiming.outcome` then says how."""
    batch = retiming.proof.batch
    last = retiming.work + budget
    stop_at_first = batch.stop_at_first
    batch.stop_at_first = False
    measured = False
    while retiming.outcome == UNDER_WAY and retiming.work < last:
        if retiming.phase == _PROVE and not measured:
            _measure_ends(retiming)
            measured = True
        retiming.work += _work_on(retiming)
    batch.stop_at_first = stop_at_first
    for joint in range(len(batch.deviation)):
        batch.deviation[joint] = 0.0
    return retiming.outcome != UNDER_WAY


@inline
def _measure_ends(retiming: Retiming) -> None:
    """Have the checks note how far inside its margin each pair is at the path's ends."""
    line = retiming.line
    batch = retiming.proof.batch
    for joint in range(len(batch.deviation)):
        batch.deviation[joint] = 0.0
        for lane in range(LANES):
            batch.q[0, joint, lane] = line.points[line.count - 1 if lane else 0, joint]
    measure_depths(batch, retiming.proof.checks, 0b11, True)


@inline
def _work_on(retiming: Retiming) -> int:
    """Do the next thing, and return the work that it took."""
    phase = retiming.phase
    line = retiming.line
    spline = retiming.spline
    grid = retiming.grid
    dof = len(retiming.lower)
    rows: int = grid.rows.shape[2]
    if phase == _SECTION:
        _start_section(retiming)
        return 10 + dof * (line.last - line.first)
    if phase == _FIT:
        _fit(retiming)
        return 10 + (2 * dof + 10) * spline.spans + dof * (line.last - line.first) // 2
    if phase == _PROVE:
        before = retiming.proof.batch.work
        _prove(retiming)
        return 4 * dof + retiming.proof.batch.work - before
    if phase == _REFINE:
        _go_on(retiming, refine(spline), _FIT)
        return 1 + spline.spans
    if phase == _CUT:
        retiming.cell = 0
        _go_on(retiming, cut_into_cells(grid, spline, retiming.limits), _ROWS)
        return 50 + 2 * grid.cells
    if phase == _ROWS:
        _write_cell(retiming)
        return rows + 8 * dof * len(retiming.limits.hooks.addresses) + 40 * (len(grid.loads[0, 0]) - dof)
    if phase == _REACH:
        reach(grid)
        if grid.smooth:
            start_barrier(retiming.barrier, grid)
        retiming.phase = _ITERATE if grid.smooth else _APPEND
        return rows * grid.cells // 3
    if phase == _ITERATE:
        if iterate(retiming.barrier, grid):
            retiming.phase = _APPEND
        return rows * grid.cells // 3
    _finish_section(retiming)
    return 2 * grid.cells + dof * spline.spans


@inline
def _go_on(retiming: Retiming, had_room: bool, phase: int) -> None:
    if had_room:
        retiming.phase = phase
    else:
        retiming.outcome = NO_ROOM


@kernel
def _start_section(retiming: Retiming) -> None:
    line = retiming.line
    proof = retiming.proof
    line.last = line.first + 1
    while not retiming.stops[line.last]:
        line.last += 1
    free = retiming.tolerance == math.inf
    proof.straight = line.last == line.first + 1
    measure_section(line, 0.0 if free else _NOISE * retiming.tolerance)
    spans = _FIRST_SPANS if free and not proof.straight else 1
    start_spline(retiming.spline, line, spans, retiming.lower, retiming.upper)
    point = line.first
    while point < line.last and distance_between(line, point, 0) < _APPROACH:
        point += 1
    proof.near_start = line.s[point]
    point = line.last
    while point > line.first and distance_between(line, point, line.count - 1) < _APPROACH:
        point -= 1
    proof.near_end = line.s[point]
    retiming.phase = _FIT


@kernel
def _fit(retiming: Retiming) -> None:
    line = retiming.line
    spline = retiming.spline
    proof = retiming.proof
    if proof.straight:
        lay_straight(spline, line)
    else:
        fit(spline, line)
        if retiming.tolerance < math.inf and mark_misses(spline, line, retiming.tolerance):
            _pull_in(retiming, _NARROWEST_FOR_TOLERANCE * retiming.tolerance)
            return
    start_proof(proof, not proof.straight)
    retiming.pulled = False
    retiming.phase = _PROVE if len(proof.checks.addresses) else _CUT


@kernel
def _prove(retiming: Retiming) -> None:
    proof = retiming.proof
    spline = retiming.spline
    if not prove_more(proof, spline):
        if proof.straight:
            _fail(retiming, OBSTRUCTED, proof.s)
            return
        spline.shrink[proof.span] = _PULL
        retiming.pulled = True
        move_to(proof, spline, spline.knots[proof.span + 1])
    if proof.s < spline.knots[spline.spans]:
        return
    if retiming.pulled:
        _pull_in(retiming, _NARROWEST)
    elif proof.screening:
        start_proof(proof, False)
    else:
        retiming.phase = _CUT


@inline
def _write_cell(retiming: Retiming) -> None:
    grid = retiming.grid
    spline = retiming.spline
    cell = retiming.cell
    verdict = write_rows(grid, spline, retiming.limits, cell)
    if verdict == PASSABLE:
        retiming.cell += 1
        if retiming.cell == grid.cells:
            retiming.phase = _REACH
    elif retiming.proof.straight:
        _fail(retiming, OVERLOADED if verdict == TOO_HEAVY else ENVELOPE, grid.start[cell] + grid.width[cell])
    else:
        spline.shrink[grid.span[cell]] = _PULL**3
        _pull_in(retiming, _NARROWEST)


@kernel
def _pull_in(retiming: Retiming, narrowest: float) -> None:
    """Fit again, nearer to the lines where `shrink` says. If that is past helping, add a stop there."""
    spline = retiming.spline
    tightest = -1
    for span in range(spline.spans):
        if spline.shrink[span] < 1 and (tightest < 0 or spline.bandwidth[span] < spline.bandwidth[tightest]):
            tightest = span
    if spline.bandwidth[tightest] < narrowest:
        _add_stop(retiming, (spline.knots[tightest] + spline.knots[tightest + 1]) / 2)
    else:
        retiming.phase = _REFINE


@inline
def _add_stop(retiming: Retiming, s: float) -> None:
    line = retiming.line
    point = find_interval(line.s, line.first, line.last, s)
    point += line.s[point + 1] - s < s - line.s[point]
    retiming.stops[min(max(point, line.first + 1), line.last - 1)] = True
    retiming.phase = _SECTION


@inline
def _fail(retiming: Retiming, outcome: int, s: float) -> None:
    retiming.outcome = outcome
    retiming.fault = s / retiming.spline.knots[1]


@inline
def _finish_section(retiming: Retiming) -> None:
    line = retiming.line
    if not append_motion(retiming.curve, retiming.spline, retiming.grid):
        retiming.outcome = NO_ROOM
    elif line.last == line.count - 1:
        retiming.outcome = TIMED
    else:
        line.first = line.last
        retiming.phase = _SECTION
