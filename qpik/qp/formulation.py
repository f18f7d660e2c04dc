"""Binding terms and a backend to a robot, and the kernels that build and solve their QP.

A step is `measure`, `assemble`, `solve`. IK repeats them until it converges, and Servo's stages call them.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from qpik.checks import all_finite, copy_into, require_finite
from qpik.compiled import (
    Array,
    Hook,
    Hooks,
    Indices,
    Matrix,
    Struct,
    call,
    call_all,
    calls_python,
    copy_array,
    inline,
    kernel,
    link,
)
from qpik.errors import InputError
from qpik.model.access import (
    end_frames,
    frame_index,
    reach_of,
    tree_of,
)
from qpik.model.kinematics import new_kinematics, place_bodies
from qpik.model.robot import Robot
from qpik.qp.context import Context, Report
from qpik.qp.corrections import with_corrections
from qpik.qp.inputs import IN_PLACE, Inputs, new_inputs
from qpik.qp.limbs import find_limbs
from qpik.qp.priorities import bind_levels, foremost
from qpik.qp.problem import BindBackend, Problem, admit_solution, clear, forgive_if_void, new_problem
from qpik.qp.targets import InputCheck
from qpik.qp.task_stack import (
    Gains,
    TaskStack,
    feed_twists_forward,
    is_on,
    leave_out,
    measure_errors,
    new_task_stack,
    slack_bounds,
    write_task_rows,
)
from qpik.qp.term import Constraint, Cost, Setup, Task, steered_frames, traits_of
from qpik.qp.traits import Precedence, Traits
from qpik.status import INFEASIBLE, SOLVED, SOLVER_FAILED

# Sides of a row that are this close, relative to their size, are equal.
_ROUNDING = 1e-13

BindMethod = Callable[[Setup, BindBackend], Hook]


class Terms(NamedTuple):
    """Everything that goes into the QP, the robot's own limits included."""

    tasks: tuple[Task, ...]
    costs: tuple[Cost, ...]
    constraints: tuple[Constraint, ...]


class Pipeline(Struct):
    """A formulation as kernels see it."""

    context: Context
    problem: Problem
    report: Report
    stack: TaskStack
    inputs: Inputs
    input_check: InputCheck
    target_checks: Hooks
    checked_tasks: Indices  # Whose each of those is.
    tasks: Hooks
    costs: Hooks
    constraints: Hooks  # In the order of precedence.
    backend: Hooks

    # The problem as each constraint left it. That tells whose each bound is, and undoes later ones.
    lower_after: Matrix
    upper_after: Matrix
    rows_after: Indices
    last_limit: int  # The index of the last constraint of this precedence, or of an earlier one.
    last_requirement: int


class Formulation:
    """Terms bound to a robot, with the workspace for one caller at a time."""

    def __init__(
        self,
        robot: Robot,
        terms: Terms,
        bind_backend: BindBackend,
        *,
        dt: float = 1.0,
        gains: Gains | None = None,
        spare_rows: int = 0,
        bind_method: BindMethod | None = None,
        exact: bool = False,
    ) -> None:
        """`gains` is None for IK. `bind_method` gives a classic IK method, which takes the solver's place.

        With `exact`, a servo's constraints are bound for checking a motion: see `Context.horizon`.
        """
        tasks, costs = terms.tasks, terms.costs
        for task in tasks:
            if isinstance(task.units, str) or not task.units or not set(task.units) <= {"m", "rad"}:
                raise InputError(
                    f'{task.name}.units must list "m" or "rad" for each row; got {task.units!r}.'
                )
        constraints = sorted(
            ((each, traits_of(each, robot)) for each in terms.constraints),
            key=lambda pair: pair[1].precedence,
        )
        traits = [each for _, each in constraints]
        *first_rows, task_rows = itertools.accumulate((len(task.units) for task in tasks), initial=0)
        rows = spare_rows + sum(map(slack_bounds, tasks)) + sum(each.rows for each in traits)
        rows += sum(traits_of(cost, robot).rows for cost in costs)
        self.problem = new_problem(robot.dof, task_rows, task_rows + rows)
        limbs = find_limbs(robot, [traits_of(task, robot) for task in tasks], traits)
        self.context, self.report = (
            _new_context(robot, traits, dt, limbs.size, servoing=gains is not None),
            Report(),
        )
        self.q = self.context.kinematics.q
        if exact:
            self.context.horizon = dt

        self.setup = setup = Setup(robot, tasks, self.context, self.problem, [], limbs, bool(bind_method))
        task_hooks, targets = zip(
            *map(lambda task, row: task._bind(setup, row), tasks, first_rows), strict=True
        )
        names = [f"target[{index}]" for index in range(len(tasks))] if len(tasks) > 1 else ["target"]
        self.targets = dict(zip(names, targets, strict=True))
        self._only_target = targets[0] if len(tasks) == 1 else None
        self.stack = new_task_stack(robot, tasks, limbs, arm_length(robot, foremost(tasks)), gains)
        bound = [(each, own, hook) for each, own in constraints if (hook := each._bind(setup))]
        self.constraints = [(constraint, own) for constraint, own, _ in bound]
        self.scenes = [own.scene for _, own in self.constraints if own.scene]
        precedences = [own.precedence for _, own in self.constraints]
        self.pipeline = Pipeline(
            context=self.context,
            problem=self.problem,
            report=self.report,
            stack=self.stack,
            inputs=new_inputs(self.q, targets),
            input_check=InputCheck(),
            target_checks=link([target.check for target in targets if target.check]),
            checked_tasks=np.array([task for task, target in enumerate(targets) if target.check], np.int64),
            tasks=link(task_hooks, Context, Problem, Report),
            costs=link([cost._bind(setup) for cost in costs], Context, Problem, Report),
            constraints=link([hook for *_, hook in bound], Context, Problem, Report),
            backend=link([bind_method(setup, bind_backend)])
            if bind_method
            else self.link_backend(bind_backend),
            lower_after=np.zeros((len(bound), robot.dof)),
            upper_after=np.zeros((len(bound), robot.dof)),
            rows_after=np.zeros(len(bound), np.int64),
            last_limit=sum(each <= Precedence.LIMIT for each in precedences) - 1,
            last_requirement=sum(each <= Precedence.REQUIREMENT for each in precedences) - 1,
        )
        groups = (each for each in vars(self.pipeline).values() if isinstance(each, Hooks))
        self.calls_python = any(map(calls_python, groups))

    def link_backend(self, bind_backend: BindBackend) -> Hooks:
        """Bind a solver to this problem, for `solve_with`."""
        length = functools.partial(arm_length, self.setup.robot)
        solver = bind_levels(bind_backend, self.setup, self.stack, length)
        return link([with_corrections(solver, self.setup.corrections)])

    def write_targets(self, target: Any) -> None:
        """Take a caller's target, or a sequence of them for several tasks."""
        if self._only_target is not None:
            self._only_target.write(target, "target")
            return
        if type(target) is not list or len(target) != len(self.targets):
            target = self.per_task(target, "target")
        for index, (name, slot) in enumerate(self.targets.items()):
            slot.write(target[index], name)

    def write_inputs(self, q: Any, q_name: str, target: Any) -> None:
        """Convert what `copy_inputs` could not take, or raise. Either may be IN_PLACE."""
        if target is not IN_PLACE:
            self.write_targets(target)
        if q is not IN_PLACE:
            copy_into(self.q, q, q_name)

    def per_task(self, values: Any, name: str) -> Sequence[Any]:
        """Split a caller's argument into one value for each task."""
        count = len(self.targets)
        if count == 1:
            return [values]
        listed = isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim > 0)
        if not listed or len(values) != count:
            found = f"{len(values)} entries" if listed else type(values).__name__
            raise InputError(
                f"{name} must be a sequence with one entry for each of the {count} tasks; got {found}."
            )
        return list(values)

    def refuse_input(self, q_name: str) -> NoReturn:
        """Say what `accept_input` found wrong."""
        require_finite(self.q, q_name)
        for task, (name, target) in enumerate(self.targets.items()):
            if is_on(self.stack, task):
                target.diagnose(name)
        raise InputError("target is at the very edge of what counts as valid. Give it more digits.")


def arm_length(robot: Robot, tasks: Sequence[Task]) -> float:
    """Return the length in m that default gains are scaled by: that of the longest chain to a task."""
    frames = steered_frames(tasks, robot) or [frame_index(robot, end) for end in end_frames(robot)]
    return max(reach_of(robot, frame).length for frame in frames)


def _new_context(robot: Robot, traits: Sequence[Traits], dt: float, limbs: int, *, servoing: bool) -> Context:
    def tightest(*limits: Array | None) -> Array:
        given = [each for each in limits if each is not None and servoing]
        return np.asarray(np.min([np.full(robot.dof, np.inf), *given], axis=0))

    margins = [each.margin for each in traits if each.margin is not None]
    return Context(
        kinematics=new_kinematics(tree_of(robot), robot.dof),
        servoing=servoing,
        dt=dt,
        period=dt,
        longest_period=dt,
        horizon=0.0 if servoing else 1.0,
        limb_distance=np.zeros(limbs),
        released=np.zeros(robot.dof, bool),
        velocity=np.zeros(robot.dof),
        acceleration_limit=tightest(*(each.acceleration_limit for each in traits)),
        jerk_limit=tightest(*(each.jerk_limit for each in traits)),
        margin=np.max([np.zeros(robot.dof), *margins], axis=0),
    )


@inline
def copy_targets(source: Pipeline, destination: Pipeline) -> None:
    """Hand the targets to another formulation of the same tasks. Python must do so for a task of its own."""
    for task, target in enumerate(source.inputs.targets):
        destination.stack.factors[task] = is_on(source.stack, task)
        if target:
            copy_array(target, destination.inputs.targets[task])


@kernel
def accept_input(pipeline: Pipeline) -> bool:
    """Check the values of q and of the targets."""
    pipeline.input_check.good = all_finite(pipeline.context.kinematics.q)
    for index, task in enumerate(pipeline.checked_tasks):
        if is_on(pipeline.stack, task) and not pipeline.context.jogging:
            call(pipeline.target_checks, index, pipeline.input_check)
    return pipeline.input_check.good


@kernel
def measure(pipeline: Pipeline) -> None:
    """Compute the kinematics at q, and each task's error and Jacobian."""
    context, problem = pipeline.context, pipeline.problem
    place_bodies(context.kinematics)
    pipeline.report.out_of_reach = False
    call_all(pipeline.tasks, context, problem, pipeline.report)
    first_row = pipeline.stack.first_row
    for task in range(len(first_row) - 1):
        if not is_on(pipeline.stack, task):
            leave_out(problem, first_row[task], first_row[task + 1])
            pipeline.report.out_of_reach = False  # It may be about this task's last target.
    if pipeline.stack.has_twists:
        feed_twists_forward(pipeline.stack, context, problem)
    measure_errors(pipeline.stack, context, problem)


@kernel
def assemble(pipeline: Pipeline) -> None:
    """Build the rest of the QP. Call it once after each `measure`."""
    context, problem, report = pipeline.context, pipeline.problem, pipeline.report
    clear(problem)
    report.in_collision = report.manoeuvring = False
    report.intrusion = 0.0
    call_all(pipeline.costs, context, problem, report)
    write_task_rows(pipeline.stack, context, problem)
    for index in range(len(pipeline.rows_after)):
        call(pipeline.constraints, index, context, problem, report)
        pipeline.rows_after[index] = problem.rows
        for joint in range(len(problem.lower)):
            pipeline.lower_after[index, joint] = problem.lower[joint]
            pipeline.upper_after[index, joint] = problem.upper[joint]
    # The compiler may fuse a multiply and an add for one side of an equality and not for the other.
    for row in range(problem.rows):
        lower, upper = problem.row_lower[row], problem.row_upper[row]
        if abs(upper - lower) < _ROUNDING * (1 + abs(lower)):
            problem.row_upper[row] = lower
        if problem.compliance[row] == 0:
            forgive_if_void(problem, row)


@inline
def solve(pipeline: Pipeline) -> int:
    """Ask the backend, check its answer, and return SOLVED, INFEASIBLE or SOLVER_FAILED."""
    return solve_with(pipeline.backend, pipeline.problem)


@kernel
def solve_with(backend: Hooks, problem: Problem) -> int:
    """Like `solve`, with any backend."""
    for joint in range(len(problem.lower)):
        if problem.lower[joint] > problem.upper[joint]:  # Some solvers raise on crossed bounds.
            return INFEASIBLE
    call(backend, 0, problem)
    if problem.outcome == SOLVED and not admit_solution(problem):
        return SOLVER_FAILED
    return problem.outcome
