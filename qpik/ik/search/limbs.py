"""IK for several limbs: each is searched for in turn, with restarts and a nearest miss of its own.

Only the current limb gets random starts, and the tasks of the others are left out. Where limbs may meet,
those already solved keep their tasks, so that they make way only as far as that allows. If that fails,
one limb's answer may be what blocks another, and all are searched for together.
"""

import numpy as np

from qpik.compiled import Flags, Hook, Hooks, Indices, Struct, Vector, call, call_all, inline, kernel, link
from qpik.ik.search.loop import MAX_VIOLATION, Search, build, keep_as_best, meets_tasks
from qpik.ik.search.starts import set_reference
from qpik.qp.context import Context, Report
from qpik.qp.formulation import accept_input
from qpik.qp.limbs import Limbs
from qpik.qp.problem import Problem, copy_vector, violation_at_rest
from qpik.qp.task_stack import leave_out
from qpik.status import BAD_INPUT, NOT_FOUND, OUT_OF_REACH, SOLVED, TIMEOUT

# Every limb gets this many searches before any gets more, so that a hopeless one cannot use up a timeout.
_FIRST_SEARCHES = 10


class _TaskSwitch(Struct):
    tasks: Hooks
    task: int
    limb: int
    first_row: Indices
    wanted: Flags


class _LimbSequence(Struct):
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


def add_task_switches(search: Search, limbs: Limbs) -> Flags:
    """Return a flag for each limb. While one is False, that limb's tasks count as met."""
    wanted = np.ones(limbs.size, bool)
    pipeline = search.pipeline
    if limbs.size > 1:
        first_row = pipeline.stack.first_row
        tasks = pipeline.tasks
        switches = [
            _TaskSwitch(tasks=tasks, task=task, limb=int(limb), first_row=first_row, wanted=wanted)
            for task, limb in enumerate(limbs.of_task)
        ]
        pipeline.tasks = link([Hook(_write_if_wanted, switch) for switch in switches])
    return wanted


def search_limb_by_limb(search: Search, limbs: Limbs, wanted: Flags) -> None:
    """Make `search` answer limb by limb, if there are several."""
    if limbs.size > 1:
        home = search.home.copy()
        sequence = _LimbSequence(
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
        search.entry = link([Hook(_answer, sequence)])
        search.finish = link([])
        search.home = sequence.answer


def _write_if_wanted(switch: _TaskSwitch, context: Context, problem: Problem, report: Report) -> None:
    if switch.wanted[switch.limb]:
        call(switch.tasks, switch.task, context, problem, report)
    else:
        leave_out(problem, switch.first_row[switch.task], switch.first_row[switch.task + 1])


def _answer(sequence: _LimbSequence, search: Search) -> None:
    q = search.pipeline.context.kinematics.q
    status = sequence.status
    if search.resumes or search.focused:  # The caller has chosen the limbs, or wants further solutions.
        call(sequence.plain, 0, search)
        call_all(sequence.finish, search)
        return
    copy_vector(q if search.seeded else sequence.home, sequence.q0)
    copy_vector(sequence.q0, sequence.answer)
    copy_vector(sequence.q0, q)
    copy_vector(search.starts.max_move, sequence.max_move)
    if not accept_input(search.pipeline):
        search.status = BAD_INPUT
        return
    budget = search.max_searches
    sequence.iterations = 0
    for limb in range(len(status)):
        status[limb] = NOT_FOUND
        _search_limb(sequence, search, limb, min(budget, _FIRST_SEARCHES))
    if budget > _FIRST_SEARCHES:
        for limb in range(len(status)):
            if status[limb] not in (SOLVED, OUT_OF_REACH, TIMEOUT):
                _search_limb(sequence, search, limb, budget)
    search.max_searches = budget
    copy_vector(sequence.max_move, search.starts.max_move)
    _conclude(sequence, search)


@kernel
def _search_limb(sequence: _LimbSequence, search: Search, limb: int, searches: int) -> None:
    for other in range(len(sequence.wanted)):
        sequence.wanted[other] = other == limb or (sequence.may_meet and sequence.status[other] == SOLVED)
    for joint, own in enumerate(sequence.of_joint):
        search.starts.drawn[joint] = own == limb
        if own == limb:
            sequence.answer[joint] = sequence.q0[joint]
        # A joint that has moved has used up that much of its cap.
        search.starts.max_move[joint] = max(
            sequence.max_move[joint] - abs(sequence.answer[joint] - sequence.q0[joint]), 0.0
        )
    copy_vector(sequence.answer, search.pipeline.context.kinematics.q)
    search.max_searches = searches
    call(sequence.plain, 0, search)
    copy_vector(search.best, sequence.answer)
    sequence.status[limb] = search.status
    sequence.searches[limb] = search.searches
    sequence.iterations += search.iterations


@inline
def _conclude(sequence: _LimbSequence, search: Search) -> None:
    """Judge the answer with every task in place."""
    q = search.pipeline.context.kinematics.q
    status = SOLVED
    searches = 0
    for limb in range(len(sequence.status)):
        sequence.wanted[limb] = True
        searches = max(searches, sequence.searches[limb])
        if status == SOLVED or sequence.status[limb] == OUT_OF_REACH:
            status = sequence.status[limb]
    for joint, own in enumerate(sequence.of_joint):
        search.starts.drawn[joint] = own < len(sequence.status)
    copy_vector(sequence.answer, q)
    if sequence.may_meet and status not in (SOLVED, OUT_OF_REACH, TIMEOUT):
        for joint in range(len(q)):  # `q0` keeps the answer so far during this search.
            sequence.answer[joint] = sequence.q0[joint]
            sequence.q0[joint] = q[joint]
            q[joint] = sequence.answer[joint]
        call(sequence.plain, 0, search)
        sequence.iterations = sequence.iterations + search.iterations
        searches = searches + search.searches
        copy_vector(search.best if search.status == SOLVED else sequence.q0, q)
        copy_vector(sequence.answer, sequence.q0)
    copy_vector(q, search.best)
    copy_vector(sequence.q0, q)
    set_reference(search.starts, q)  # Each limb's search has centred the caps on its own start.
    copy_vector(search.best, q)
    build(search)
    violation = violation_at_rest(search.pipeline.problem)
    keep_as_best(search, violation)
    solved = meets_tasks(search) and violation <= MAX_VIOLATION
    search.status = SOLVED if solved else NOT_FOUND if status == SOLVED else status
    search.iterations = sequence.iterations
    search.searches = searches
    call_all(sequence.finish, search)
