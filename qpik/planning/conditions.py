"""Judging a batch by the constraints that are neither obstacles nor joint ranges, Python's included.

Nothing bounds how fast such a constraint can change, so it is sampled. A stretch passes if it is short,
and if the constraint's rows allow the step from its middle to either end.
"""

import math

import numpy as np

from qpik.collision.continuous.batch import HALF, Batch, block
from qpik.compiled import (
    LANES,
    Hook,
    Indices,
    Struct,
    Vector,
    call,
    inline,
    kernel,
)
from qpik.model.kinematics import place_bodies
from qpik.qp.formulation import Formulation, Pipeline
from qpik.qp.problem import clear, clip, copy_vector, row_value, violation_at_rest

# No joint moves farther between samples than the first, in rad or m. Nearer than the second, rows are
# not asked for more.
_COARSEST = 0.05
_FINEST = 0.002
# How far a constraint may be broken, in its own units. It allows for the rounding in an answer of IK.
TOLERANCE = 1e-6
# A point is pulled to this many rad inside a condition, by at most this many steps of Newton's method.
_INSET = 0.03
_PULLS = 4
# The work of one sample, in the units of `Batch.work`.
_COMPILED_WORK = 30
_PYTHON_WORK = 3000


class Conditions(Struct):
    pipeline: Pipeline
    chosen: Indices  # Among its constraints.
    cost: int
    allowed_depth: float = 0.0  # How far they are broken at the start or at a goal.


def new_conditions(formulation: Formulation) -> Conditions:
    """Choose among the constraints of an IK formulation. Its workspace is borrowed at each check."""
    chosen = [
        index
        for index, (_, traits) in enumerate(formulation.constraints)
        if traits.scene is None and traits.joint_range is None and not traits.locked
    ]
    cost = _PYTHON_WORK if formulation.calls_python else _COMPILED_WORK
    return Conditions(pipeline=formulation.pipeline, chosen=np.array(chosen, np.int64), cost=cost)


def condition_hooks(conditions: Conditions) -> list[Hook]:
    return [Hook(_check, conditions)] if len(conditions.chosen) else []


@kernel
def evaluate_at(conditions: Conditions, q: Vector) -> float:
    """Write the conditions' rows at `q` to the pipeline's problem, and return how far they are broken."""
    copy_vector(q, conditions.pipeline.context.kinematics.q)
    return _evaluate(conditions)


@kernel
def pull_inside(conditions: Conditions, q: Vector, lower: Vector, upper: Vector) -> int:
    """Move `q` a little way inside each condition in turn, within a box. Return the evaluations made."""
    problem = conditions.pipeline.problem
    for evaluations in range(1, _PULLS + 1):
        if evaluate_at(conditions, q) <= TOLERANCE and evaluations > 1:
            return evaluations
        step = problem.solution
        for joint in range(len(q)):
            step[joint] = clip(0.0, problem.lower[joint], problem.upper[joint])
        for row in range(problem.task_rows, problem.rows):
            square = 1e-12
            for joint in range(len(q)):
                square += problem.matrix[row, joint] ** 2 * (lower[joint] < upper[joint])
            inset = min(_INSET * math.sqrt(square), (problem.row_upper[row] - problem.row_lower[row]) / 3)
            value = row_value(problem, row, step)
            short = clip(value, problem.row_lower[row] + inset, problem.row_upper[row] - inset) - value
            for joint in range(len(q)):
                step[joint] += problem.matrix[row, joint] * short / square
        for joint in range(len(q)):
            q[joint] = clip(q[joint] + step[joint], lower[joint], upper[joint])
    return _PULLS


@kernel
def _evaluate(conditions: Conditions) -> float:
    pipeline = conditions.pipeline
    pipeline.context.wrapping = False
    place_bodies(pipeline.context.kinematics)
    clear(pipeline.problem)
    for index in conditions.chosen:
        call(pipeline.constraints, index, pipeline.context, pipeline.problem, pipeline.report)
    return violation_at_rest(pipeline.problem)


def _check(conditions: Conditions, batch: Batch) -> None:
    q = conditions.pipeline.context.kinematics.q
    longest = 0.0
    if batch.reset_depths:
        conditions.allowed_depth = 0.0
    allowed = TOLERANCE + (conditions.allowed_depth if batch.allow_depths else 0.0)
    for joint in range(len(q)):
        longest = max(longest, abs(batch.direction[joint]))
    for lane in range(LANES):
        if not batch.live >> lane & 1:
            continue
        for joint in range(len(q)):
            q[joint] = batch.q[0, joint, lane]
        violation = _evaluate(conditions)
        half = batch.stretches[0, HALF, lane]
        batch.work += conditions.cost
        if batch.measuring:
            conditions.allowed_depth = max(conditions.allowed_depth, violation)
            batch.depth = max(batch.depth, violation)
        elif not violation <= allowed:
            block(batch, 1 << lane)
        elif 2 * half * longest > (_FINEST if _breach(conditions, batch, half) > allowed else _COARSEST):
            batch.unsure |= 1 << lane


@inline
def _breach(conditions: Conditions, batch: Batch, half: float) -> float:
    """Return how far the step to an end of a stretch would break a row or a bound."""
    problem = conditions.pipeline.problem
    worst = -math.inf
    for joint in range(len(problem.lower)):
        worst = max(
            worst, half * abs(batch.direction[joint]) - min(-problem.lower[joint], problem.upper[joint])
        )
    for row in range(problem.task_rows, problem.rows):
        room = min(-problem.row_lower[row], problem.row_upper[row])
        worst = max(worst, half * abs(row_value(problem, row, batch.direction)) - room)
    return worst
