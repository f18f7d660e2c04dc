"""`take_steps` for several searches at once. What happens in a lane never depends on the others.

This is a second copy of that loop, for the commonest query alone: one whole pose under joint limits. It is
kept because it makes a batch twice as fast, as benchmarks/lanes.py measures. Both share `stopping_rule`,
and the tests hold them to the same answers.
"""

from qpik.compiled import (
    Hooks,
    Indices,
    Lanes,
    Matrices,
    Matrix,
    Struct,
    angle_of,
    at_most,
    inline,
    kernel,
    select,
    store_lanes,
    store_triple,
)
from qpik.compiled.four_lanes import LANES, load_lanes, load_triple, spread
from qpik.ik.search.lanes.bounded_step import (
    COMPLIANCE,
    ERROR,
    LOWER,
    SOLUTION,
    UPPER,
    BoundedStep,
    solve_bounded,
)
from qpik.ik.search.loop import Search
from qpik.model.chain import Chain, place_chain, write_chain_jacobian
from qpik.qp.task_stack import TaskStack, ik_damping
from qpik.spatial.rotations import NEAR_HALF_TURN, rotation_error, sine_and_cosine_of_turn
from qpik.spatial.vectors import Rotation, Triple, norm, read_column, scale, subtract, write_column

# The rows of `Lockstep.joints`.
LOWEST, HIGHEST, BEST = range(3)
# The columns of `Lockstep.progress`. The errors are those at BEST, and the last three are `stopping_rule`'s.
SQUARED_ERROR, POSITION_ERROR, ROTATION_ERROR, STEPS, STALLS, DECREASE, PATIENCE, MAX_STEPS = range(8)
# The rows of `Lockstep.poses`, and the column of the origin, which follows the axes.
_TARGET = 0
_ACTUAL = 1
_TURN = 2
_ORIGIN = 9


class Lockstep(Struct):
    """The searches in the lanes. Sets of lanes have a bit for each."""

    chain: Chain
    step: BoundedStep
    lightest: float  # The least weight of a joint.
    target: Matrix  # The task's own.
    poses: Matrices
    joints: Matrices
    progress: Matrices
    references: Matrix  # Each lane's `Starts.reference`.
    query: Indices  # Each lane's place in a batch.

    running: int = 0
    solved: int = 0
    awaited: int = 0  # `advance` returns once one of these has ended.
    lane: int = 0  # That `enter` and `leave` act on.
    filled: int = 0  # How many lanes hold searches of the query in hand.

    # Every caller runs the same copy of these, so that answers agree to the bit.
    enter: Hooks
    advance: Hooks
    leave: Hooks


def advance(lockstep: Lockstep, search: Search) -> None:
    """Step every running search, until one that is awaited has ended."""
    chain = lockstep.chain
    joints = lockstep.joints
    step = lockstep.step
    while lockstep.running & lockstep.awaited == lockstep.awaited:
        rotation, origin = place_chain(chain)
        shift = subtract(load_triple(lockstep.poses, _TARGET, _ORIGIN), origin)
        turn = _turn(lockstep, rotation)
        squared = _write_rows(lockstep, search.pipeline.stack, shift + turn)
        _update_progress(lockstep, search, squared, norm(shift), norm(turn))
        if not lockstep.running:
            return
        write_chain_jacobian(chain, origin, step.joints)
        for joint in range(len(step.joints)):
            position = load_lanes(chain.q, 0, joint)
            store_lanes(step.joints, joint, LOWER, load_lanes(joints, LOWEST, joint) - position)
            store_lanes(step.joints, joint, UPPER, load_lanes(joints, HIGHEST, joint) - position)
        solve_bounded(step, lockstep.running)
        for joint in range(len(step.joints)):
            moved = load_lanes(chain.q, 0, joint) + load_lanes(step.joints, joint, SOLUTION)
            moved = min(max(moved, load_lanes(joints, LOWEST, joint)), load_lanes(joints, HIGHEST, joint))
            store_lanes(chain.q, 0, joint, select(lockstep.running, moved, 0.0))


@inline
def _axes(poses: Matrices, row: int) -> Rotation:
    return load_triple(poses, row, 0), load_triple(poses, row, 3), load_triple(poses, row, 6)


@inline
def _turn(lockstep: Lockstep, actual: Rotation) -> Triple:
    """Return `rotation_error` in each lane."""
    poses = lockstep.poses
    twice_sine, sine, cosine = sine_and_cosine_of_turn(_axes(poses, _TARGET), actual)
    store_triple(poses, _TURN, 0, scale(0.5 * angle_of(sine, cosine) / max(sine, 1e-300), twice_sine))
    opposed = lockstep.running & at_most(cosine, NEAR_HALF_TURN)
    if opposed:
        store_triple(poses, _ACTUAL, 0, actual[0])
        store_triple(poses, _ACTUAL, 3, actual[1])
        store_triple(poses, _ACTUAL, 6, actual[2])
        _turn_singly(poses, opposed)
    return load_triple(poses, _TURN, 0)


@kernel
def _turn_singly(poses: Matrices, lanes: int) -> None:
    for lane in range(LANES):
        if lanes >> lane & 1:
            wanted = _axes_in(poses[_TARGET], lane)
            actual = _axes_in(poses[_ACTUAL], lane)
            write_column(poses[_TURN], 0, lane, rotation_error(wanted, actual))


@inline
def _axes_in(pose: Matrix, lane: int) -> Rotation:
    return read_column(pose, 0, lane), read_column(pose, 3, lane), read_column(pose, 6, lane)


@inline
def _write_rows(lockstep: Lockstep, stack: TaskStack, error: tuple[Lanes, ...]) -> Lanes:
    """Write the task's side of the QP as `write_task_rows` does, and return the weighted squared error."""
    squared = spread(0.0)
    rows = lockstep.step.rows
    for row, entry in enumerate(error):
        squared = squared + stack.weight[row] * entry * entry
        store_lanes(rows, row, ERROR, entry)
    damping = ik_damping(stack, squared, stack.length)
    for row in range(6):
        store_lanes(rows, row, COMPLIANCE, damping * (1 / (lockstep.lightest * stack.weight[row])))
    return squared


@inline
def _update_progress(
    lockstep: Lockstep, search: Search, squared: Lanes, distance: Lanes, angle: Lanes
) -> None:
    """Keep each search's best configuration, and end those that are solved or have stalled."""
    progress = lockstep.progress
    running = lockstep.running
    least_error = load_lanes(progress, 0, SQUARED_ERROR)
    steps = load_lanes(progress, 0, STEPS)
    # `at_most` holds for NaN, so each test asks for the opposite.
    met = running & ~(
        at_most(search.position_tolerance, distance) | at_most(search.rotation_tolerance, angle)
    )
    better = met | running & ~at_most(least_error, squared)
    _keep(progress, 0, SQUARED_ERROR, better, squared)
    _keep(progress, 0, POSITION_ERROR, better, distance)
    _keep(progress, 0, ROTATION_ERROR, better, angle)
    for joint in range(len(lockstep.chain.variables)):
        _keep(lockstep.joints, BEST, joint, better, load_lanes(lockstep.chain.q, 0, joint))

    stalled = at_most(load_lanes(progress, 0, DECREASE) * least_error, squared)
    stalls = select(stalled, load_lanes(progress, 0, STALLS) + 1.0, 0.0)
    store_lanes(progress, 0, STALLS, stalls)
    spent = at_most(load_lanes(progress, 0, PATIENCE), stalls) | at_most(
        load_lanes(progress, 0, MAX_STEPS), steps
    )
    lockstep.solved |= met
    lockstep.running &= ~(met | spent)
    _keep(progress, 0, STEPS, lockstep.running, steps + 1.0)


@inline
def _keep(array: Matrices, row: int, column: int, lanes: int, value: Lanes) -> None:
    store_lanes(array, row, column, select(lanes, value, load_lanes(array, row, column)))
