"""The IK loop: take the formulation's steps, and start afresh when they stop paying."""

import math

from qpik.compiled import Hooks, Struct, Vector, call, inline, kernel
from qpik.ik.starts import Starts, bring_within_limits, draw_start
from qpik.qp.formulation import Pipeline, accept_input, assemble, measure, solve
from qpik.qp.problem import violation_at_rest
from qpik.status import BAD_INPUT, INFEASIBLE, NOT_FOUND, OUT_OF_REACH, SOLVED, SOLVER_FAILED, TIMEOUT

# A step pays if it leaves less than this share of the squared error. Most searches that will succeed
# do so on nearly every step, so restarting early is the fastest way to most poses...
_PAYS = 0.64
_PATIENCE = 2
_LONGEST = 30
# ...but poses at a limit or a singularity are approached slowly, so later searches wait longer.
_HASTY_SEARCHES = 10
_PAYS_PATIENTLY = 0.96
_LONGEST_PATIENTLY = 200

# Searches to spend on the nearest miss, once the target is known to be out of reach.
_SEARCHES_OUT_OF_REACH = 8
# Searches after which a backend that has never answered is given up on.
_SEARCHES_UNANSWERED = 20
# How far a constraint may be broken at an answer, in its own units.
_HOLDS = 1e-9


class Search(Struct):
    """One query's settings, progress and best answer."""

    pipeline: Pipeline
    starts: Starts
    position_tolerance: float
    rotation_tolerance: float
    max_searches: int
    may_wrap: bool
    clock: Hooks  # Sets `expired`.
    clock_period: int  # In iterations.

    expired: bool = False
    iterations: int = 0
    searches: int = 0
    answered: bool = False  # The backend has solved a QP.
    refusal: int = 0  # What it said when it last did not.

    best: Vector
    best_error: float = 0.0
    best_violation: float = 0.0
    position_error: float = 0.0
    rotation_error: float = 0.0


def run_search(search: Search, seeded: bool) -> tuple[int, float, float, int, int]:
    """Answer the query in the workspace. `seeded` says that the first start is the caller's own."""
    status = _search(search, seeded) if accept_input(search.pipeline) else BAD_INPUT
    return status, search.position_error, search.rotation_error, search.iterations, search.searches


@inline
def _copy(source: Vector, destination: Vector) -> None:
    for index in range(len(source)):
        destination[index] = source[index]


@kernel
def _search(search: Search, seeded: bool) -> int:
    problem, starts = search.pipeline.problem, search.starts
    q = problem.kinematics.q
    bring_within_limits(starts, q, False)
    _copy(q, starts.reference)
    _copy(q, search.best)
    starts.state, search.iterations, search.searches = starts.seed, 0, 0
    search.expired, search.answered, search.refusal = False, False, NOT_FOUND
    search.best_error = search.best_violation = math.inf

    while search.searches < search.max_searches:
        # From the caller's start the limits stay walls, so that no joint jumps by a turn if it need not.
        near = seeded and search.searches == 0
        problem.wrapping = search.may_wrap and not near
        if search.searches > 0:
            draw_start(starts, q)
        search.searches += 1
        if _descend(search, near or search.searches > _HASTY_SEARCHES):
            return SOLVED
        if search.expired:
            return TIMEOUT
        if problem.beyond_reach and search.searches >= _SEARCHES_OUT_OF_REACH:
            break
        if (
            search.refusal == SOLVER_FAILED
            and not search.answered
            and search.searches >= _SEARCHES_UNANSWERED
        ):
            break
    if not search.answered:
        return search.refusal

    _copy(search.best, q)
    if _descend(search, True):
        return SOLVED
    if problem.beyond_reach:
        return OUT_OF_REACH
    return INFEASIBLE if search.best_violation > 0 else NOT_FOUND


@kernel
def _descend(search: Search, patient: bool) -> bool:
    """Step from q until it is an answer, and return True, or until the steps stop paying."""
    pipeline, problem, demand = search.pipeline, search.pipeline.problem, search.pipeline.demand
    q = problem.kinematics.q
    pays, longest = (_PAYS_PATIENTLY, _LONGEST_PATIENTLY) if patient else (_PAYS, _LONGEST)
    record, unpaid, problem.warm = math.inf, 0, False
    for steps in range(longest + 1):
        measure(pipeline)
        assemble(pipeline)
        violation = violation_at_rest(problem)
        violation = violation if violation > _HOLDS else 0.0
        met = (
            demand.position_error <= search.position_tolerance
            and demand.rotation_error <= search.rotation_tolerance
        )
        solved = met and violation == 0
        if solved or (violation, demand.squared_error) < (search.best_violation, search.best_error):
            _copy(q, search.best)
            search.best_violation, search.best_error = violation, demand.squared_error
            search.position_error, search.rotation_error = demand.position_error, demand.rotation_error
        if solved:
            return True

        error = demand.squared_error + violation**2
        unpaid = 0 if error < pays * record else unpaid + 1
        record = min(record, error)
        if unpaid >= _PATIENCE * (1 + patient) or steps == longest or search.expired:
            break
        outcome = solve(pipeline)
        search.iterations += 1
        if search.iterations % search.clock_period == 0:
            call(search.clock, 0, search)
        if outcome != SOLVED:
            search.refusal = outcome
            break
        search.answered = problem.warm = True
        for joint in range(len(q)):
            q[joint] += problem.solution[joint]
        bring_within_limits(search.starts, q, problem.wrapping)
    return False
