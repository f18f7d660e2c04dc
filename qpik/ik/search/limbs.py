"""IK for several limbs: each is searched for in turn, with restarts and a nearest miss of its own.

Only the limb in hand is drawn afresh, and the tasks of the others are left out. Where limbs may meet, those
already solved keep their tasks, so that they make way only as far as that allows. If the turns then fail,
one limb's answer may be what blocks another, and all are searched for together.
"""

import numpy as np

from qpik.compiled import Flags, Hook, Hooks, Indices, Struct, Vector, call, call_all, inline, kernel, link
from qpik.ik.search.loop import HOLDS, Search, build, keep_as_best, meets_tasks
from qpik.ik.search.starts import set_reference
from qpik.qp.context import Context, Report
from qpik.qp.formulation import accept_input
from qpik.qp.limbs import Limbs
from qpik.qp.problem import Problem, copy_vector, violation_at_rest
from qpik.qp.task_stack import leave_out
from qpik.status import BAD_INPUT, NOT_FOUND, OUT_OF_REACH, SOLVED, TIMEOUT

# Every limb gets this many searches before any gets more, so that a hopeless one cannot use up a timeout.
_FIRST_SEARCHES = 10


class _Gate(Struct):
    tasks: Hooks
    task: int
    limb: int
    first_row: Indices
    wanted: Flags


class _Turns(Struct):
    plain: Hooks  # The search, as it is for one limb.
    finish: Hooks
    of_joint: Indices
    may_meet: bool
    wanted: Flags  # For each limb: its tasks count.
    status: Indices
    searches: Indices
    q0: Vector
    max_move: Vector
    answer: Vector  # The same array as `Search.home`, so that a search with no q0 starts from it too.
    home: Vector
    iterations: int = 0


def gate_tasks(search: Search, limbs: Limbs) -> Flags:
    """Return a flag for each limb. While one is False, that limb's tasks count as met."""
    wanted, pipeline = np.ones(limbs.size, bool), search.pipeline
    if limbs.size > 1:
        first_row, tasks = pipeline.stack.first_row, pipeline.tasks
        gates = [
            _Gate(tasks=tasks, task=task, limb=int(limb), first_row=first_row, wanted=wanted)
            for task, limb in enumerate(limbs.of_task)
        ]
        pipeline.tasks = link([Hook(_write_if_wanted, gate) for gate in gates])
    return wanted


def take_turns(search: Search, limbs: Limbs, wanted: Flags) -> None:
    """Make `search` answer limb by limb, if there are several."""
    if limbs.size > 1:
        home = search.home.copy()
        turns = _Turns(
            plain=search.entry,
            finish=search.finish,
            of_joint=limbs.of_joint,
            may_meet=limbs.may_meet,
            wanted=wanted,
            status=np.zeros(limbs.size, np.int64),
            searches=np.zeros(limbs.size, np.int64),
            q0=home.copy(),
            max_move=home.copy(),
            answer=home.copy(),
            home=home,
        )
        search.entry, search.finish, search.home = link([Hook(_answer, turns)]), link([]), turns.answer


def _write_if_wanted(gate: _Gate, context: Context, problem: Problem, report: Report) -> None:
    if gate.wanted[gate.limb]:
        call(gate.tasks, gate.task, context, problem, report)
    else:
        leave_out(problem, gate.first_row[gate.task], gate.first_row[gate.task + 1])


def _answer(turns: _Turns, search: Search) -> None:
    q, status = search.pipeline.context.kinematics.q, turns.status
    if search.resumes or search.focused:  # The caller has chosen the limbs, or wants further solutions.
        call(turns.plain, 0, search)
        call_all(turns.finish, search)
        return
    copy_vector(q if search.seeded else turns.home, turns.q0)
    copy_vector(turns.q0, turns.answer)
    copy_vector(turns.q0, q)
    copy_vector(search.starts.max_move, turns.max_move)
    if not accept_input(search.pipeline):
        search.status = BAD_INPUT
        return
    budget, turns.iterations = search.max_searches, 0
    for limb in range(len(status)):
        status[limb] = NOT_FOUND
        _search_limb(turns, search, limb, min(budget, _FIRST_SEARCHES))
    for limb in range(len(status) if budget > _FIRST_SEARCHES else 0):
        if status[limb] not in (SOLVED, OUT_OF_REACH, TIMEOUT):
            _search_limb(turns, search, limb, budget)
    search.max_searches = budget
    copy_vector(turns.max_move, search.starts.max_move)
    _conclude(turns, search)


@kernel
def _search_limb(turns: _Turns, search: Search, limb: int, searches: int) -> None:
    for other in range(len(turns.wanted)):
        turns.wanted[other] = other == limb or (turns.may_meet and turns.status[other] == SOLVED)
    for joint, own in enumerate(turns.of_joint):
        search.starts.drawn[joint] = own == limb
        if own == limb:
            turns.answer[joint] = turns.q0[joint]
        # A joint that has moved has used up that much of its cap.
        search.starts.max_move[joint] = max(
            turns.max_move[joint] - abs(turns.answer[joint] - turns.q0[joint]), 0.0
        )
    copy_vector(turns.answer, search.pipeline.context.kinematics.q)
    search.max_searches = searches
    call(turns.plain, 0, search)
    copy_vector(search.best, turns.answer)
    turns.status[limb], turns.searches[limb] = search.status, search.searches
    turns.iterations += search.iterations


@inline
def _conclude(turns: _Turns, search: Search) -> None:
    """Judge the answer with every task in place."""
    q, status, searches = search.pipeline.context.kinematics.q, SOLVED, 0
    for limb in range(len(turns.status)):
        turns.wanted[limb], searches = True, max(searches, turns.searches[limb])
        if status == SOLVED or turns.status[limb] == OUT_OF_REACH:
            status = turns.status[limb]
    for joint, own in enumerate(turns.of_joint):
        search.starts.drawn[joint] = own < len(turns.status)
    copy_vector(turns.answer, q)
    if turns.may_meet and status not in (SOLVED, OUT_OF_REACH, TIMEOUT):
        for joint in range(len(q)):  # `q0` keeps the answer so far during this search.
            turns.q0[joint], turns.answer[joint], q[joint] = q[joint], turns.q0[joint], turns.q0[joint]
        call(turns.plain, 0, search)
        turns.iterations, searches = turns.iterations + search.iterations, searches + search.searches
        copy_vector(search.best if search.status == SOLVED else turns.q0, q)
        copy_vector(turns.answer, turns.q0)
    copy_vector(q, search.best)
    copy_vector(turns.q0, q)
    set_reference(search.starts, q)  # Each turn has centred the caps on its own start.
    copy_vector(search.best, q)
    build(search)
    violation = violation_at_rest(search.pipeline.problem)
    keep_as_best(search, violation)
    solved = meets_tasks(search) and violation <= HOLDS
    search.status = SOLVED if solved else NOT_FOUND if status == SOLVED else status
    search.iterations, search.searches = turns.iterations, searches
    call_all(turns.finish, search)
