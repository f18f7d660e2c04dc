"""The IK loop: take the formulation's steps, and restart from elsewhere when the error stops falling.

Every method runs in this loop. A method is the hook that computes a step, in the backend's place, and a
`Policy`. What only some queries need is a hook too, so that it is compiled only for them.
"""

import math

from qpik.compiled import Hooks, Matrix, Struct, Vector, call, call_all, inline, kernel
from qpik.ik.search.starts import Starts, bring_within_limits, draw_start, set_reference
from qpik.qp.formulation import Pipeline, accept_input, assemble, measure, solve
from qpik.qp.problem import Problem, copy_vector, limit, violation_at_rest
from qpik.status import BAD_INPUT, INFEASIBLE, NOT_FOUND, OUT_OF_REACH, SOLVED, SOLVER_FAILED, TIMEOUT

# A step stalls unless it leaves less than this fraction of the squared error. Searches that will succeed
# seldom stall, so the fastest way to most poses is to restart after a few stalls in a row.
_DECREASE = 0.64
_PATIENCE = 2
_MAX_STEPS = 30
# Poses at a limit or a singularity are approached slowly, so searches after the first few wait longer.
_QUICK_SEARCHES = 10
_PATIENT_DECREASE = 0.96
_PATIENT_MAX_STEPS = 200

# Searches over which the starts spread out from the caller's q0 to the whole range.
_WIDENING_SEARCHES = 3
# Searches to spend on the nearest miss, once the target is known to be out of reach.
_SEARCHES_OUT_OF_REACH = 8
# Searches after which a backend that has never answered is given up on.
_SEARCHES_UNANSWERED = 20
# How far a constraint may be broken at an answer, in its own units.
MAX_VIOLATION = 1e-9
# The damping of a step out of contradictory constraints, as a fraction of each row's squared length.
_ESCAPE_DAMPING = 0.01


class Policy(Struct):
    """When a method gives up on a start, and how it treats the position limits."""

    steps: int = 0  # In every search. With 0, a search ends when its steps stall.
    clamps: bool = True  # Each step ends within the limits. Otherwise `limit_check` tests them.
    limit_check: Hooks  # Each runs once q is measured, may turn joints and measure again, and sets `excess`.


class Search(Struct):
    """One query's settings, progress and best answer."""

    pipeline: Pipeline
    starts: Starts
    policy: Policy
    position_tolerance: float
    rotation_tolerance: float
    max_searches: int
    max_iterations: int = 2**62
    home: Vector  # Stands for q0 where there is none.
    may_wrap: bool
    clock_period: int  # In iterations.

    entry: Hooks  # `answer`, compiled once for every caller.
    descent: Hooks  # `take_steps`, also compiled once.
    in_lanes: Hooks  # If there is one, it replaces `choose_start` and `descend`, unless moves are capped.
    resets: Hooks  # They clear all that terms and solvers remember.
    clock: Hooks  # Sets `expired`.
    suggest: Hooks  # Writes the first few starts that are not q0.
    suggestions: int = 0
    suggestions_after_q0: int = 0
    finish: Hooks  # Each runs once the searches have ended, and may change the answer and `status`.
    defers_costs: bool = False  # Costs pull only in `finish`, where they cannot spoil convergence.

    seeded: bool = False  # The first start is the caller's own.
    resumes: bool = False  # Skip the first start, and go on with the last query's random stream.
    focused: bool = False  # The caller has chosen the limbs to search for.
    patient: bool = False
    converged: bool = False
    expired: bool = False
    iterations: int = 0
    searches: int = 0
    answered: bool = False  # The backend has solved a QP.
    refusal: int = 0  # What it said when it last did not.
    excess: float = 0.0  # How far q is beyond limits that the steps do not know of.

    status: int = 0
    best: Vector
    best_error: float = 0.0
    best_violation: float = 0.0
    position_error: float = 0.0
    rotation_error: float = 0.0
    task_errors: Matrix


@kernel
def run_search(search: Search, seeded: bool) -> tuple[int, float, float, int, int]:
    """Answer the query in the workspace. `seeded` says that q is the caller's start."""
    search.seeded = seeded
    call(search.entry, 0, search)
    return search.status, search.position_error, search.rotation_error, search.iterations, search.searches


def answer(policy: Policy, search: Search) -> None:
    """The hook behind `run_search`. All callers run this one copy, so their answers agree to the bit."""
    search.status = BAD_INPUT
    if not search.seeded and not search.resumes:
        copy_vector(search.home, search.pipeline.context.kinematics.q)
    if accept_input(search.pipeline):
        search.status = _search(policy, search)
        call_all(search.finish, search)


@inline
def _search(policy: Policy, search: Search) -> int:
    context = search.pipeline.context
    report = search.pipeline.report
    starts = search.starts
    q = context.kinematics.q
    possible = set_reference(starts, q)
    copy_vector(q, search.best)
    search.iterations = search.searches = 0
    search.expired = False
    search.answered = False
    search.refusal = NOT_FOUND
    search.best_error = search.best_violation = math.inf
    if not search.resumes:
        starts.random.state = starts.seed
    if not possible:
        measure(search.pipeline)
        keep_as_best(search, math.inf)
        return INFEASIBLE

    while search.searches < search.max_searches:
        if len(search.in_lanes.addresses) and not starts.capped:
            call(search.in_lanes, 0, search)
        else:
            descend(search, choose_start(search))
        search.searches += 1
        if search.converged:
            return SOLVED
        if search.expired:
            return TIMEOUT
        if report.out_of_reach and search.searches >= _SEARCHES_OUT_OF_REACH:
            break
        if (
            search.refusal == SOLVER_FAILED
            and not search.answered
            and search.searches >= _SEARCHES_UNANSWERED
        ):
            break
    if not search.answered:
        return search.refusal

    copy_vector(search.best, q)
    if policy.steps == 0 and descend(search, True):
        return SOLVED
    if report.out_of_reach:
        return OUT_OF_REACH
    return INFEASIBLE if search.best_violation > 0 else NOT_FOUND


@kernel
def choose_start(search: Search) -> bool:
    """Put the start that follows `search.searches` others in q, and tell whether to be patient with it."""
    context = search.pipeline.context
    fraction = 1.0
    # From the caller's start no angle wraps round, so that no joint jumps by a turn if it need not.
    q = context.kinematics.q
    near = search.seeded and search.searches == 0 and not search.resumes
    context.wrapping = search.may_wrap and not near and not search.starts.capped
    if near:
        return True
    suggestions = search.suggestions_after_q0 if search.seeded else search.suggestions
    if not search.resumes and search.searches - search.seeded < suggestions:
        call(search.suggest, 0, search)
    elif search.resumes or search.searches > 0:
        if search.seeded and search.policy.steps == 0 and not search.resumes:
            fraction = min(search.searches / _WIDENING_SEARCHES, 1.0)
        draw_start(search.starts, q, fraction)
    for joint, drawn in enumerate(search.starts.drawn):
        if not drawn:
            q[joint] = search.starts.reference[joint]
    bring_within_limits(search.starts, q, context.wrapping)
    return search.searches >= _QUICK_SEARCHES


@inline
def stopping_rule(patient: bool) -> tuple[float, int, int]:
    """Return the decrease that a step needs, the stalls in a row that end a search, and its most steps."""
    return (
        (_PATIENT_DECREASE, 2 * _PATIENCE, _PATIENT_MAX_STEPS)
        if patient
        else (_DECREASE, _PATIENCE, _MAX_STEPS)
    )


@kernel
def keep_as_best(search: Search, violation: float) -> None:
    """Make q, which has just been measured, the answer so far."""
    stack = search.pipeline.stack
    copy_vector(search.pipeline.context.kinematics.q, search.best)
    search.best_violation = violation
    search.best_error = stack.squared_error
    search.position_error = stack.position_error
    search.rotation_error = stack.rotation_error
    for task in range(len(stack.errors)):
        search.task_errors[task, 0] = stack.errors[task, 0]
        search.task_errors[task, 1] = stack.errors[task, 1]


@inline
def meets_tasks(search: Search) -> bool:
    """Tell whether the errors last measured are within tolerance."""
    stack = search.pipeline.stack
    return (
        stack.position_error <= search.position_tolerance
        and stack.rotation_error <= search.rotation_tolerance
    )


@inline
def build(search: Search) -> None:
    """Measure at q, and build the QP of the next step."""
    problem = search.pipeline.problem
    starts = search.starts
    measure(search.pipeline)
    assemble(search.pipeline)
    if starts.capped and search.policy.steps == 0:
        for joint in range(len(starts.lower)):
            position = search.pipeline.context.kinematics.q[joint]
            limit(problem, joint, starts.lower[joint] - position, starts.upper[joint] - position)


@inline
def reset_solver(search: Search) -> None:
    """Forget the steps so far, since the next ones start somewhere else."""
    search.pipeline.problem.warm = False
    call_all(search.resets, search)


@inline
def descend(search: Search, patient: bool) -> bool:
    """Step from q until it is an answer, and return True, or until the steps stall."""
    search.patient = patient
    search.converged = False
    call(search.descent, 0, search)
    return search.converged


def take_steps(policy: Policy, search: Search) -> None:
    """The hook behind `descend`. Called directly, it would be optimised anew within each caller."""
    problem = search.pipeline.problem
    stack = search.pipeline.stack
    q = search.pipeline.context.kinematics.q
    decrease, patience, max_steps = stopping_rule(search.patient)
    if policy.steps > 0:
        decrease = math.inf
        max_steps = policy.steps
    least_error = math.inf
    least_violation = math.inf
    stalls = 0
    reset_solver(search)
    for steps in range(max_steps + 1):
        build(search)
        call_all(policy.limit_check, search)
        violation = violation_at_rest(problem)
        violation = (violation if violation > MAX_VIOLATION else 0.0) + search.excess
        met = meets_tasks(search)
        solved = met and violation == 0
        if solved or (violation, stack.squared_error) < (search.best_violation, search.best_error):
            keep_as_best(search, violation)
        if solved:
            search.converged = True
            return

        # Reducing a violation counts as progress, even if the tasks' errors grow.
        error = stack.squared_error + violation**2
        stalls = (
            0
            if error < decrease * least_error or violation**2 < decrease * least_violation**2
            else stalls + 1
        )
        least_error = min(least_error, error)
        least_violation = min(least_violation, violation)
        search.expired |= search.iterations >= search.max_iterations
        rejected = met and search.excess > 0
        if stalls >= patience or steps == max_steps or search.expired or rejected:
            break
        if not solve_step(search):
            break
        for joint in range(len(q)):
            q[joint] += problem.solution[joint]
        if policy.clamps:
            bring_within_limits(search.starts, q, search.may_wrap)


@inline
def solve_step(search: Search) -> bool:
    """Solve the QP that `build` left, and tell whether there is a step to take."""
    problem = search.pipeline.problem
    if search.defers_costs:
        for joint in range(len(problem.gradient)):
            problem.gradient[joint] = 0.0
    outcome = solve(search.pipeline)
    if outcome == INFEASIBLE and soften_violated_rows(problem):
        outcome = solve(search.pipeline)
    search.iterations += 1
    if search.iterations % search.clock_period == 0:
        call(search.clock, 0, search)
    if outcome != SOLVED:
        search.refusal = outcome
        return False
    search.answered = problem.warm = True
    return True


@kernel
def soften_violated_rows(problem: Problem) -> bool:
    """Turn the hard rows that q breaks into costs, so that a step can mend what no one step can meet."""
    softened = problem.warm = False
    for row in range(problem.task_rows, problem.rows):
        broken = problem.row_lower[row] > 0 or problem.row_upper[row] < 0
        if broken and problem.compliance[row] == 0 and problem.slack_of[row] < 0:
            for joint in range(len(problem.weight)):
                problem.compliance[row] += (
                    _ESCAPE_DAMPING * problem.matrix[row, joint] ** 2 / problem.weight[joint]
                )
            problem.compliance[row] += MAX_VIOLATION
            softened = True
    return softened
