"""Weights that change from call to call: the objective is Σ factor · weight · error².

A task with a factor weighs just as one that was built with the product. With a factor of 0 it is switched
off: its rows ask for nothing, and its errors count as 0.
"""

from typing import Any

import numpy as np

from qpik.checks import LARGEST, as_floats
from qpik.compiled import Array, Flags, IndexMatrix, Struct, Vector, inline, kernel
from qpik.errors import InputError
from qpik.qp.context import Context
from qpik.qp.limbs import needed_joints
from qpik.qp.task_stack import LEVER, TaskStack, is_on
from qpik.qp.term import Setup, traits_of


class Weights(Struct):
    """The fields of a `TaskStack` as it was built, with every factor 1."""

    applied: Vector  # The factors that the stack's weights stand for now.
    weight: Vector
    slack_weight: Vector
    cost_unit: float
    competes: Flags
    has_costs: bool
    needed: IndexMatrix  # For each task and joint: 1 if its rows depend on the joint.


def new_weights(setup: Setup, stack: TaskStack) -> Weights:
    traits = [traits_of(task, setup.robot) for task in setup.tasks]
    return Weights(
        applied=np.ones(len(traits)),
        weight=stack.weight.copy(),
        slack_weight=stack.slack_weight.copy(),
        cost_unit=stack.cost_unit,
        competes=stack.competes.copy(),
        has_costs=any(own.has_costs for own in traits),
        needed=np.array([needed_joints(own, setup.robot.dof) for own in traits], np.int64),
    )


def as_weights(value: Any, tasks: int, rows: int | None = None, *, checked: bool = True) -> Array:
    """Return a caller's weights, (tasks,). If there are `rows` of targets, each may have its own."""
    weights = as_floats(value, "weights")
    if tasks == 1 and weights.shape in ((), (rows,)):
        weights = weights[..., None]
    if weights.shape not in ((tasks,), (rows, tasks)):
        shapes = f"({tasks},)" + ("" if rows is None else f" or ({rows}, {tasks})")
        raise InputError(f"weights must have shape {shapes}, with one for each task; got {weights.shape}.")
    if checked and not (good := (weights >= 0) & (weights <= LARGEST)).all():
        index = np.argwhere(~good)[0].tolist()
        raise InputError(f"weights{index} is {weights[tuple(index)]:g}; it must be from 0 to {LARGEST:g}.")
    return weights


@inline
def apply_weights(weights: Weights, stack: TaskStack, context: Context) -> None:
    """Bring the stack up to date with its `factors`."""
    changed = False
    for task, factor in enumerate(stack.factors):
        changed |= factor != weights.applied[task]
        weights.applied[task] = factor
    if changed:
        reweigh(weights, stack, context)


@kernel
def reweigh(weights: Weights, stack: TaskStack, context: Context) -> None:
    """Work out what `new_task_stack` does, for the products. A task that is off keeps a weight above 0."""
    lever = (LEVER * stack.length) ** 2
    unit = 0.0
    for task, factor in enumerate(stack.factors):
        on = is_on(stack, task)
        rivals = 0
        for other, limb in enumerate(stack.limb_of_task):
            same_limb = limb == stack.limb_of_task[task]
            rivals += same_limb and is_on(stack, other) and stack.foremost[stack.first_row[other]]
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            stack.weight[row] = weights.weight[row] * (factor if on else 1.0)
            stack.competes[row] = weights.competes[row] and on and rivals > 1
            unit = max(unit, on * stack.weight[row] / (lever if stack.angular[row] else 1.0))
    if not weights.has_costs or unit == 0 or abs(unit - 1) < 1e-15:
        unit = 1.0
    stack.cost_unit = weights.cost_unit * unit
    for task, weight in enumerate(weights.slack_weight):
        stack.slack_weight[task] = weight * unit
    for row in range(len(stack.weight) if weights.has_costs else 0):
        stack.weight[row] /= unit
        stack.relative_cost[row] = stack.weight[row] / (lever if stack.angular[row] else 1.0)
    _release_joints(weights, stack, context)


@inline
def _release_joints(weights: Weights, stack: TaskStack, context: Context) -> None:
    for joint in range(len(context.released)):
        needed = in_use = False
        for task in range(len(stack.factors)):
            needed |= weights.needed[task, joint] > 0
            in_use |= weights.needed[task, joint] > 0 and is_on(stack, task)
        context.released[joint] = needed and not in_use
