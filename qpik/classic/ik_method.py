"""What the classic IK methods share: their options, and the damped inverse that their steps are made of.

A method takes the backend's place in IK's loop. The damped inverse is the formulation's QP with the weight
of slack set by the method, so it runs on any backend, and no method has linear algebra of its own.
"""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from qpik.checks import instance, instances, whole
from qpik.compiled import Hook, Hooks, Matrix, Struct, Vector, call, kernel, link
from qpik.errors import InputError, unknown_name
from qpik.model.robot import Robot
from qpik.qp.formulation import Terms
from qpik.qp.priorities import task_levels
from qpik.qp.problem import BindBackend, Problem, clip
from qpik.qp.term import Constraint, Cost, Setup, Task, per_row, traits_of
from qpik.status import SOLVED
from qpik.terms.costs.velocity_norm import VelocityNorm
from qpik.terms.defaults import complete_terms

LIMITS = ("reject", "clamp", "ignore")

# The damping that stands for none, over the sum of J's squares. It plays the part of a pseudo-inverse's
# cut-off for small singular values.
_UNDAMPED = 1e-13


class IKMethod:
    """A classic IK method, for `IK(method=…)`.

    Attributes:
        limits: What to do about the position limits. "reject" discards an answer outside them and starts
            again. "clamp" cuts each step short at them. "ignore" may return an answer outside them.
        steps: The most steps from one start.
    """

    _searches: ClassVar[int] = 100
    _velocity_weight = 1.0

    def __init__(self, limits: str, steps: int) -> None:
        if not isinstance(limits, str) or limits not in LIMITS:
            raise unknown_name("limits", limits, LIMITS)
        self.limits, self.steps = limits, whole(steps, "steps", 1)

    def __repr__(self) -> str:
        options = (f"{name}={value!r}" for name, value in vars(self).items() if not name.startswith("_"))
        return f"{type(self).__name__}({', '.join(options)})"

    def _terms(
        self,
        robot: Robot,
        tasks: Iterable[Task] | Task | None,
        costs: Iterable[Cost] | Cost | None,
        constraints: Iterable[Constraint] | Constraint | None,
    ) -> Terms:
        """Return the caller's terms with the method's own, and without the robot's limits."""
        chosen = () if costs is None else instances(costs, Cost, "costs")
        if not any(traits_of(cost, robot).is_norm for cost in chosen):
            chosen = (VelocityNorm(self._velocity_weight), *chosen)
        terms = complete_terms(robot, tasks, (*chosen, *self._costs()), constraints, servoing=False)
        if any(task_levels(terms.tasks)):
            raise InputError(f'{type(self).__name__} knows no priorities. Use weights, or method="qp".')
        kept = [each for each in terms.constraints if traits_of(each, robot).joint_range is None]
        return terms._replace(constraints=(*kept, *self._constraints(robot)))

    def _costs(self) -> list[Cost]:
        return []

    def _constraints(self, robot: Robot) -> list[Constraint]:
        return []

    def _bind(self, terms: Terms, setup: Setup, bind_backend: BindBackend) -> Hook:
        """Return the hook that writes a step to `problem.solution`."""
        raise NotImplementedError


def method_terms(
    method: IKMethod,
    robot: Robot,
    tasks: Iterable[Task] | Task | None,
    costs: Iterable[Cost] | Cost | None,
    constraints: Iterable[Constraint] | Constraint | None,
) -> tuple[Terms, int]:
    """Return the terms that a method solves with, and its default number of searches."""
    return method._terms(instance(robot, Robot, "robot"), tasks, costs, constraints), method._searches


def bind_method(method: IKMethod, terms: Terms, setup: Setup, bind_backend: BindBackend) -> Hook:
    """Return the hook that writes a method's step to `problem.solution`."""
    return method._bind(terms, setup, bind_backend)


class Inverse(Struct):
    """The workspace of `damped_step` and `project_costs`."""

    backend: Hooks
    weight: Vector  # W_e, for each of the tasks' rows.
    sides: Matrix


def new_inverse(terms: Terms, bind_backend: BindBackend, problem: Problem) -> Inverse:
    return Inverse(
        backend=link([bind_backend(problem)]),
        weight=np.concatenate([per_row(task.weight, task, "weight") for task in terms.tasks]),
        sides=np.zeros((problem.task_rows, 2)),
    )


@kernel
def row_error(problem: Problem, row: int) -> float:
    return clip(0.0, problem.row_lower[row], problem.row_upper[row])


@kernel
def damped_step(inverse: Inverse, problem: Problem, damping: float) -> None:
    """Solve for (Jᵀ W_e J + damping I)⁻¹ (Jᵀ W_e e − gradient · damping)."""
    size = _UNDAMPED
    for row in range(problem.task_rows):
        for joint in range(len(problem.weight)):
            size += inverse.weight[row] * problem.matrix[row, joint] ** 2 / problem.weight[joint]
    for row in range(problem.task_rows):
        problem.compliance[row] = (damping + _UNDAMPED * size) / inverse.weight[row]
    call(inverse.backend, 0, problem)


@kernel
def project_costs(inverse: Inverse, problem: Problem) -> None:
    """Keep only the part of the costs' pull that lies in J's null space.

    A damped step then adds that motion, (I − J⁺J) times the pull, to its own.
    """
    pulls = False
    for entry in problem.gradient:
        pulls |= entry != 0
    if not pulls:
        return
    sides = inverse.sides
    for row in range(problem.task_rows):
        sides[row, 0], sides[row, 1] = problem.row_lower[row], problem.row_upper[row]
        error = row_error(problem, row)
        problem.row_lower[row] -= error
        problem.row_upper[row] -= error
    damped_step(inverse, problem, 0.0)
    for row in range(problem.task_rows):
        problem.row_lower[row], problem.row_upper[row] = sides[row, 0], sides[row, 1]
    for joint in range(len(problem.weight)):
        motion = problem.solution[joint] if problem.outcome == SOLVED else 0.0
        problem.gradient[joint] = -problem.weight[joint] * motion
