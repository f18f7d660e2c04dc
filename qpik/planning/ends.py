"""Judging the two ends of a way, before it is searched for."""

from qpik.checks import all_finite
from qpik.compiled import PythonObject, Struct, Vector, copy_array, kernel
from qpik.planning.conditions import TOLERANCE
from qpik.planning.router import Router, find_locked, intrusion


class Ends(Struct):
    router: Router
    lower: Vector  # The joints' limits.
    upper: Vector
    start: Vector
    goal: Vector
    start_array: int  # The `id` of each of those two.
    goal_array: int


@kernel
def judge_end(ends: Ends, is_start: bool) -> tuple[int, int, float]:
    """Return the first joint past a limit and the first locked one that moves, or -1, and `intrusion`.

    A start may lie inside a margin.
    """
    router = ends.router
    q = ends.start if is_start else ends.goal
    for joint in range(len(q)):
        if max(ends.lower[joint] - q[joint], q[joint] - ends.upper[joint]) > TOLERANCE:
            return joint, -1, 0.0
    find_locked(router, ends.start)
    for joint in range(len(q)):
        if router.locked[joint] and abs(q[joint] - ends.start[joint]) > TOLERANCE:
            return -1, joint, 0.0
    return -1, -1, intrusion(router, q, is_start)


def take_ends(ends: Ends, start: PythonObject, goal: PythonObject) -> bool:
    """Copy a caller's arrays, and tell whether they are sound. If not, Python must read them."""
    if not (copy_array(id(start), ends.start_array) and copy_array(id(goal), ends.goal_array)):
        return False
    if not (all_finite(ends.start) and all_finite(ends.goal)):
        return False
    for joint in range(len(ends.start)):
        if not ends.lower[joint] <= ends.start[joint] <= ends.upper[joint]:
            return False
    for is_start in (True, False):
        outside, moved, depth = judge_end(ends, is_start)
        if outside >= 0 or moved >= 0 or not depth <= TOLERANCE:
            return False
    return True
