"""Following a sequence of targets on one branch of solutions."""

import itertools

import numpy as np

from qpik.checks import PerJoint
from qpik.compiled import Array
from qpik.ik.batch.chunks import Queries, place_target
from qpik.ik.path.branches import longest_branch, motion_check
from qpik.ik.results import FIELDS, IKPath, IKResult, blank_results, find_cuts, store
from qpik.ik.workspace import Workspace
from qpik.status import Status

# The default cap on a move between two targets, in rad. A slider's is this fraction of half the arm's length.
_MAX_MOVE = 0.3
# Starts to try within the cap when the last answer leads nowhere, as from an exactly straight arm.
_NEARBY_SEARCHES = 8
# Starts to try with no cap, to tell a target that is too far from the last from one that is out of reach.
_FREE_SEARCHES = 30
# While a limit or the reach cuts the path, joints move by no more than this fraction of the cap.
_HOLDING_FRACTION = 0.1
# In rad or m: this near to a limit is at it.
_AT_LIMIT = 1e-6


def follow_path(
    workspace: Workspace, queries: Queries, q0: Array, max_move: PerJoint | None, look_ahead: bool
) -> IKPath:
    """Solve for the first target from `q0`, and for each later one from the answer before it."""
    robot = workspace.robot
    search = workspace.search
    if max_move is None:
        max_move = _MAX_MOVE * np.where(robot.prismatic, workspace.formulation.stack.length / 2, 1.0)
    workspace.cap_moves(max_move)
    results = blank_results(queries.size, robot.dof, len(queries.targets))
    blamed: dict[int, tuple[str, ...]] = {}
    catching_up = True
    is_free = motion_check(workspace) if look_ahead else None

    def step(index: int, last: Array) -> IKResult:
        result = _continue(workspace, queries, index, last)
        if result.success and is_free and not is_free(last, result.q):
            result.success = False
            result.status = Status.AT_LIMIT
        return result

    chosen = longest_branch(workspace, queries, q0, step) if look_ahead else []
    for index in range(queries.size):
        search.starts.capped = index > 0
        if index < len(chosen):
            result = chosen[index]
        elif index == 0:
            place_target(workspace, queries, index)
            result = workspace.solve(q0)
        else:
            result = step(index, results.q[index - 1])
            if result.status in (Status.NOT_FOUND, Status.OUT_OF_REACH):
                result.status, blamed[index] = _explain(workspace, result, results.q[index - 1])
                if results.success[index - 1]:
                    catching_up = result.status == Status.JUMP
                if result.status == Status.JUMP:  # A larger cap helps only if there is an answer at all.
                    uncapped = _solve_uncapped(workspace, queries, index, result.q)
                    if uncapped.status in (Status.NOT_FOUND, Status.OUT_OF_REACH):
                        result.status, blamed[index] = _explain(workspace, uncapped, uncapped.q)
                if not catching_up:
                    result = _hold_near(workspace, queries, index, results.q[index - 1], result.status)
        store(results, index, result)
    workspace.cap_moves(None)
    search.max_searches = workspace.settings.max_searches
    return IKPath(**{name: getattr(results, name) for name in FIELDS}, cuts=find_cuts(results, blamed))


def _continue(workspace: Workspace, queries: Queries, index: int, last: Array) -> IKResult:
    """Solve from the last answer. A miss is the one reached from there, so that the path stays smooth."""
    attempts = []
    for searches in (1, _NEARBY_SEARCHES):
        workspace.search.max_searches = searches
        place_target(workspace, queries, index)
        attempts.append(workspace.solve(last))
        if attempts[-1].success:
            return attempts[-1]
    return attempts[0]


def _solve_uncapped(workspace: Workspace, queries: Queries, index: int, start: Array) -> IKResult:
    search = workspace.search
    search.starts.capped = False
    search.max_searches = min(_FREE_SEARCHES, workspace.settings.max_searches)
    place_target(workspace, queries, index)
    result = workspace.solve(start)
    search.starts.capped = True
    return result


def _hold_near(workspace: Workspace, queries: Queries, index: int, last: Array, status: Status) -> IKResult:
    """Return a miss close to the last row. The very nearest one may lie far along a flat valley."""
    max_move = workspace.search.starts.max_move
    full = max_move.copy()
    workspace.search.max_searches = 1
    max_move *= _HOLDING_FRACTION
    place_target(workspace, queries, index)
    result = workspace.solve(last)
    max_move[:] = full
    if not result.success:
        result.status = status
    return result


def _explain(workspace: Workspace, miss: IKResult, last: Array) -> tuple[Status, tuple[str, ...]]:
    """Tell what kept the path from a target, and at which joints."""
    robot = workspace.robot
    starts = workspace.search.starts
    if miss.status == Status.OUT_OF_REACH:
        return miss.status, ()
    limited = (np.minimum(miss.q - starts.lowest, starts.highest - miss.q) <= _AT_LIMIT) & (starts.span > 0)
    if workspace.touches_constraint(miss.q, _AT_LIMIT):
        return Status.AT_LIMIT, tuple(itertools.compress(robot.joint_names, limited))
    capped = np.abs(miss.q - last) >= starts.max_move - _AT_LIMIT
    for status, joints in ((Status.JUMP, capped), (Status.AT_LIMIT, limited)):
        if joints.any():
            return status, tuple(itertools.compress(robot.joint_names, joints))
    return Status.OUT_OF_REACH, ()
