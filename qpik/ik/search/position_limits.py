"""The position limits, for methods whose steps know nothing of them."""

from qpik.compiled import Hook, Struct
from qpik.ik.search.loop import Search, build, meets_tasks
from qpik.ik.search.starts import nearest_turn


class _LimitCheck(Struct):
    rejects: bool


def bind_limit_check(rejects: bool) -> Hook:
    """Return the hook that unwinds an answer's angles and, if it `rejects`, holds q to the limits."""
    return Hook(_check_limits, _LimitCheck(rejects=rejects))


def _check_limits(limit_check: _LimitCheck, search: Search) -> None:
    starts = search.starts
    q = search.pipeline.context.kinematics.q
    if meets_tasks(search):
        turned = False
        for joint in range(len(q)):
            position = nearest_turn(starts, joint, q[joint])
            inside = starts.lower[joint] <= position <= starts.upper[joint]
            if (
                starts.periodic[joint]
                and abs(position - q[joint]) > 1
                and (inside or not limit_check.rejects)
            ):
                q[joint] = position
                turned = True
        if turned:  # Success is judged on the very q that is returned.
            build(search)
    search.excess = 0.0
    if limit_check.rejects or starts.capped:
        for joint in range(len(q)):
            search.excess = max(search.excess, starts.lower[joint] - q[joint], q[joint] - starts.upper[joint])
