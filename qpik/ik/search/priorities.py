"""IK for tasks of different priorities, where not all of them can be met.

The ordinary search is run on the top level alone, then on the top two, and so on until it fails. So a
level is met as surely as if there were none below it. From each answer, all levels then settle together.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpik.compiled import Hook, Hooks, Indices, Struct, Vector, call, inline, kernel, link
from qpik.ik.search.loop import (
    MAX_VIOLATION,
    Search,
    build,
    keep_as_best,
    meets_tasks,
    reset_solver,
    solve_step,
)
from qpik.ik.search.starts import bring_within_limits
from qpik.qp.context import Context, Report
from qpik.qp.formulation import measure
from qpik.qp.priorities import task_levels
from qpik.qp.problem import Problem, copy_vector, violation_at_rest
from qpik.qp.task_stack import TaskStack, leave_out
from qpik.qp.term import Task
from qpik.status import BAD_INPUT, SOLVED, TIMEOUT

# Searches for all levels at once, before they are taken one by one. Most queries need no more.
_COMBINED_SEARCHES = 10
# Steps in which all levels settle, and in which the upper ones then mend what the lowest disturbed.
_SETTLING_STEPS = 200
_MENDING_STEPS = 20
# Steps to settle in once the time is up, so that a lower level is not left wholly unattended.
_LATE_STEPS = 20
_SETTLED = 1e-9  # The largest step at rest, in rad or m.


class _Ranking(Struct):
    stack: TaskStack
    tasks: Hooks
    plain: Hooks  # The ordinary search.
    level: Indices  # Of each task.
    depth: int  # Levels from this one down are left out, as if they were met.

    q0: Vector
    best: Vector
    scores: Vector  # At q: the constraints' violation, then each level's error, or 0 where it is met.
    best_scores: Vector
    iterations: int = 0
    searches: int = 0


def rank_answers(search: Search, tasks: Sequence[Task]) -> None:
    """Make `search` respect the tasks' priorities, if they differ."""
    levels = task_levels(tasks)
    pipeline = search.pipeline
    if any(levels):
        count = max(levels) + 1
        ranking = _Ranking(
            stack=pipeline.stack,
            tasks=pipeline.tasks,
            plain=search.entry,
            level=np.array(levels),
            depth=count,
            q0=search.best.copy(),
            best=search.best.copy(),
            scores=np.zeros(count + 1),
            best_scores=np.zeros(count + 1),
        )
        pipeline.tasks = link([Hook(_write_tasks, ranking)])
        search.entry = link([Hook(_answer, ranking)])


def _write_tasks(ranking: _Ranking, context: Context, problem: Problem, report: Report) -> None:
    for task in range(len(ranking.level)):
        if ranking.level[task] < ranking.depth:
            call(ranking.tasks, task, context, problem, report)
        else:
            leave_out(problem, ranking.stack.first_row[task], ranking.stack.first_row[task + 1])


def _answer(ranking: _Ranking, search: Search) -> None:
    q = search.pipeline.context.kinematics.q
    count = len(ranking.scores) - 1
    if search.resumes:  # The caller wants further solutions, and has no use for a compromise.
        call(ranking.plain, 0, search)
        return
    copy_vector(q, ranking.q0)
    ranking.iterations = ranking.searches = 0
    _search(ranking, search, count, min(search.max_searches, _COMBINED_SEARCHES))
    if search.status in (SOLVED, BAD_INPUT) or not search.answered:
        return

    ranking.best_scores[0] = math.inf
    _settle(ranking, search)
    status = search.status
    for depth in range(1, count + 1):
        _search(ranking, search, depth, search.max_searches)
        status = search.status
        _settle(ranking, search)
        if status != SOLVED or search.expired:
            break

    copy_vector(ranking.best, q)
    measure(search.pipeline)
    keep_as_best(search, ranking.best_scores[0])
    if meets_tasks(search) and search.best_violation == 0:
        status = SOLVED
    elif status == SOLVED:
        status = TIMEOUT
    search.status = status
    search.iterations = ranking.iterations
    search.searches = ranking.searches


@inline
def _search(ranking: _Ranking, search: Search, depth: int, searches: int) -> None:
    """Run the ordinary search from q0, on the top levels, with what is left of the budget."""
    budget = search.max_searches, search.max_iterations
    copy_vector(ranking.q0, search.pipeline.context.kinematics.q)
    search.max_searches = searches
    search.max_iterations = max(budget[1] - ranking.iterations, 0)
    ranking.depth = depth
    call(ranking.plain, 0, search)
    search.max_searches, search.max_iterations = budget
    ranking.iterations += search.iterations
    ranking.searches += search.searches


@kernel
def _settle(ranking: _Ranking, search: Search) -> None:
    """From the last search's answer, bring each level as near as those above allow."""
    problem = search.pipeline.problem
    count = len(ranking.scores) - 1
    q = search.pipeline.context.kinematics.q
    copy_vector(search.best, q)
    _consider(ranking, search)
    search.iterations = 0
    search.pipeline.context.wrapping = False
    for depth in range(count, 0, -1):
        ranking.depth = depth
        reset_solver(search)
        for step in range(_SETTLING_STEPS if depth == count else _MENDING_STEPS):
            build(search)
            done = meets_tasks(search) and violation_at_rest(problem) <= MAX_VIOLATION
            if done or (search.expired and step >= _LATE_STEPS) or not solve_step(search):
                break
            largest = 0.0
            for joint in range(len(q)):
                q[joint] += problem.solution[joint]
                largest = max(largest, abs(problem.solution[joint]))
            bring_within_limits(search.starts, q, False)
            if largest < _SETTLED:
                break
        _consider(ranking, search)
    ranking.iterations += search.iterations


@kernel
def _consider(ranking: _Ranking, search: Search) -> None:
    """Keep q if it beats the best at the first level where they differ by more than the tolerance."""
    stack = ranking.stack
    scores = ranking.scores
    best = ranking.best_scores
    ranking.depth = len(scores) - 1
    build(search)
    violation = violation_at_rest(search.pipeline.problem)
    scores[0] = violation if violation > MAX_VIOLATION else 0.0
    for level in range(ranking.depth):
        squared = 0.0
        met = True
        for task in range(len(ranking.level)):
            if ranking.level[task] == level:
                met &= stack.errors[task, 0] <= search.position_tolerance
                met &= stack.errors[task, 1] <= search.rotation_tolerance
                for row in range(stack.first_row[task], stack.first_row[task + 1]):
                    squared += stack.weight[row] * stack.error[row] ** 2
        scores[level + 1] = 0.0 if met else math.sqrt(squared)
    for index in range(len(scores)):
        tie = 0.1 * search.position_tolerance if min(scores[index], best[index]) > 0 else 0.0
        if scores[index] > best[index] + tie:
            return
        if scores[index] < best[index] - tie:
            break
    copy_vector(scores, best)
    copy_vector(search.pipeline.context.kinematics.q, ranking.best)
