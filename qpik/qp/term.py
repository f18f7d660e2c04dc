"""What a term is.

A term holds only its settings, so it can be shared and pickled. It has two methods for the loops. `_traits`
says what it is. `_bind` checks its settings against a robot and returns a hook: a kernel
`function(data, context, problem, report)` with a fresh workspace. The base classes bind to methods written
in plain Python. Both names are private so that they cannot clash with those in a user's subclass.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from qpik.checks import as_shape, flag, positive, positive_entries, whole
from qpik.compiled import Array, Hook
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.limbs import Limbs
from qpik.qp.problem import Problem
from qpik.qp.python_tasks import bind_task
from qpik.qp.python_terms import Bounds, Quadratic, Rows, bind_constraint, bind_cost
from qpik.qp.state import State
from qpik.qp.targets import Target
from qpik.qp.traits import Traits


@dataclass(frozen=True, kw_only=True)
class Slack:
    """The weight of a task's slack δ, in J q̇ + δ = ν.

    Args:
        weight: λ_δ in the cost ½ λ_δ ‖δ‖². With None, qpik chooses it at each step, from the size of
            the robot, the error and the time step.
        scheduled: Divide a given weight by Σ|e_i|, so that slack is cheap far from the target and dear
            near it. Haviland and Corke use `Slack(weight=1, scheduled=True, limit=10)`.
        limit: The largest |δ_i|, in m/s or rad/s: one number, or one for each row of the task.
    """

    weight: float | None = None
    scheduled: bool = False
    limit: ArrayLike = math.inf

    def __post_init__(self) -> None:
        if self.weight is not None:
            object.__setattr__(self, "weight", positive(self.weight, "Slack weight"))
        flag(self.scheduled, "scheduled")
        object.__setattr__(self, "limit", positive_entries(self.limit, "Slack limit", infinite=True))


AUTOMATIC = Slack()


class Setup(NamedTuple):
    """What a term is bound to."""

    robot: Robot
    tasks: tuple["Task", ...]
    context: Context
    problem: Problem
    corrections: list[Hook]  # A constraint may add one: see `qpik/qp/corrections.py`.
    limbs: Limbs
    is_classic: bool  # A published method takes the steps, and expects the plain Jacobian.


class Term:
    """What tasks, costs and constraints share."""

    def _traits(self, robot: Robot) -> Traits:
        return Traits()

    @property
    def name(self) -> str:
        """What messages call this term."""
        return str(vars(self).get("_name", type(self).__name__))

    @name.setter
    def name(self, name: str) -> None:
        vars(self)["_name"] = name


class Task(Term):
    """Something for the robot to achieve: rows J q̇ + δ = ν of the QP.

    To write one, set `units` and define `error`. Its Jacobian is then found by differences, unless you define
    `jacobian` too. That is quicker, and is checked against them on first use. A target of None is handed to
    `error` like any other, and switches the task off if `error` cannot work with it.

    Attributes:
        units: "m" or "rad" for each row. It chooses the row's gain and tolerance.
        weight: What the task's slack costs beside other tasks': one number, or one for each row.
        slack: How slack is weighted. With None the task is a hard equality.
        priority: Tasks of a higher number are met first, and the others only as far as that leaves room.
    """

    units: Sequence[str] = ()
    weight: ArrayLike = 1.0
    slack: Slack | None = AUTOMATIC
    priority: int = 0
    _has_costs = False  # The weights are costs squared: see `Traits.has_costs`.

    def __setattr__(self, name: str, value: Any) -> None:
        # These are arguments of qpik's own tasks, and attributes that may be set in mink and pink.
        if name in ("position_cost", "orientation_cost", "cost") and type(self).__module__.startswith(
            "qpik."
        ):
            raise AttributeError(
                f"{self.name}'s {name} is fixed once it is made. To change what a task counts for, pass "
                "weights= to Servo.step, IK.fit or IK.fit_path. They multiply the costs squared."
            )
        super().__setattr__(name, value)

    def error(self, state: State, target: Any) -> ArrayLike:
        """Return the target minus the present value, with one entry for each of `units`."""
        raise InputError(f"{self.name} must define error(self, state, target).")

    def jacobian(self, state: State, target: Any) -> ArrayLike | None:
        """Return the (rows, dof) derivative of the present value by q. In `jog`, `target` is None."""
        return None

    def _bind(self, setup: Setup, first_row: int) -> tuple[Hook, Target]:
        """The hook writes J, and in `row_lower` and `row_upper` the range of changes that meet the target."""
        return bind_task(self, State(setup.robot, setup.context), setup.problem, first_row)


class Cost(Term):
    """A part of the objective. To write one, define `evaluate`."""

    def evaluate(self, state: State) -> Quadratic:
        """Return this step's cost on q̇."""
        raise InputError(f"{self.name} must define evaluate(self, state).")

    def _traits(self, robot: Robot) -> Traits:
        return Traits(rows=robot.dof)

    def _bind(self, setup: Setup) -> Hook:
        return bind_cost(self, State(setup.robot, setup.context), setup.problem)


class Constraint(Term):
    """A hard limit on q̇. To write one, define `evaluate`.

    IK accepts an answer only where q̇ = 0 meets every constraint. So write a limit g(q) ≤ 0 on
    positions as ∇g · q̇ ≤ −g / `state.horizon`, and it binds both Servo and IK.

    Attributes:
        max_rows: The most rows that `evaluate` may return.
    """

    max_rows: int = 64

    def evaluate(self, state: State) -> Rows | Bounds | None:
        """Return this step's limits on q̇, or None for none."""
        raise InputError(f"{self.name} must define evaluate(self, state).")

    def _traits(self, robot: Robot) -> Traits:
        return Traits(rows=whole(self.max_rows, f"{self.name}.max_rows"))

    def _bind(self, setup: Setup) -> Hook | None:
        return bind_constraint(
            self, State(setup.robot, setup.context), setup.problem, self._traits(setup.robot).rows
        )


def traits_of(term: Term, robot: Robot) -> Traits:
    """Ask a term what it is."""
    return term._traits(robot)


def steered_frames(tasks: Sequence[Task], robot: Robot) -> list[int]:
    """Return the frames that the tasks steer, in their order."""
    return [frame for task in tasks if (frame := task._traits(robot).frame) is not None]


def per_row(value: ArrayLike, task: Task, name: str, *, infinite: bool = False) -> Array:
    """Return a task's positive setting with one entry for each row."""
    checked = positive_entries(value, f"{task.name} {name}", infinite=infinite)
    return as_shape(
        [checked] * len(task.units) if isinstance(checked, float) else checked,
        (len(task.units),),
        f"{task.name} {name}",
    )
