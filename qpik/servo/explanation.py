"""What limited a step, by name. All of it is worked out on request, so that ticks pay nothing."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpik.backends.native import bind_native
from qpik.collision.proximity.clearance import name_close_pair
from qpik.compiled import Array, compile_kernel
from qpik.qp.problem import new_problem
from qpik.qp.term import Term, traits_of
from qpik.qp.traits import Precedence
from qpik.servo.binding import Binding
from qpik.servo.loop import FOLLOWING, NO_TICK, PLANNING, SEARCHING, STEERING, TIMING
from qpik.servo.motion.progress import has_stalled
from qpik.servo.request import FOLLOW, is_move
from qpik.status import INFEASIBLE, STALLED

# In a limit's own units: within this of it, a command just meets it.
_CLOSE = 1e-7
_NEARLY = 0.99
# After a stall, a limit is active if it allows less than this fraction of ν.
_STALLED = 0.1
# A task is relaxed if it lacks this fraction of ν, and this many m/s. Light damping takes less.
_RELAXED_FRACTION = 0.02
_RELAXED_SPEED = 1e-4
# In s: how far past the end of its proof a trajectory is searched for the obstacle that blocks it.
_BEYOND_BLOCK = 0.25


@dataclass(frozen=True)
class Explanation:
    """What limited the last step. Each entry is a term's name, with the joint's where there is one.

    Attributes:
        active: Constraints that the command just meets, so that they shaped it.
        relaxed: Tasks that got less than they asked for, and constraints that do not hold.
        conflicting: After an infeasible step: constraints that cannot all hold, with none to spare. After
            bad feedback: the joint and its reading.
    """

    active: tuple[str, ...] = ()
    relaxed: tuple[str, ...] = ()
    conflicting: tuple[str, ...] = ()

    def __str__(self) -> str:
        lines = [f"{kind}: {'; '.join(names)}" for kind, names in vars(self).items() if names]
        return "\n".join(lines) or "nothing limited the last step"


class _Limit(NamedTuple):
    """One hard limit of the last QP: lower ≤ row · q̇ ≤ upper."""

    name: str
    row: Array
    lower: float
    upper: float


def explain(binding: Binding) -> Explanation:
    """Explain the tick whose QP is still in the workspace."""
    loop = binding.loop
    formulation = binding.formulation
    if loop.command.outcome == NO_TICK:
        return Explanation()
    robot = formulation.setup.robot
    command = loop.last.velocity
    if (joint := formulation.report.bad_joint) >= 0:
        own = binding.settings.robot
        reading = loop.request.reading[joint]
        span = f"{own.lower[joint]:g} to {own.upper[joint]:g}"
        return Explanation(
            conflicting=(f"feedback: {own.joint_names[joint]} reads {reading:g}, far outside {span}",)
        )
    limits = [] if loop.command.final else list(_limits(binding))
    active = list(_rate_limits(binding))
    relaxed: list[str] = []
    # A stalled arm rests, so the limits that hold it are those that leave it next to nothing.
    close = (
        _CLOSE
        + (has_stalled(binding.stages.watching) or loop.supervision.verdict == STALLED)
        * _STALLED
        * formulation.stack.speed
        / formulation.stack.length
    )
    for name, row, lower, upper in limits:
        excess = max(lower - row @ command, row @ command - upper)
        if excess > -close:
            (active if excess < 10 * _CLOSE else relaxed).append(name)
    if formulation.report.speed_limited:
        active += [each.name for each, traits in formulation.constraints if traits.tool_speed]

    if formulation.report.held_back:
        active.append(f"a way to stop, for {' and '.join(_checked(binding))}")
    place = binding.stages.supervisor.follower.place
    if formulation.report.inevitable:
        relaxed.append("a way to stop: something has come too near to brake for")
    if loop.supervision.state == FOLLOWING and place.halted_by < np.inf:
        active.append(f"the path is blocked at {place.halted_by:.3g} s, {_cause_of_block(binding)}")
    elif loop.call == FOLLOW and place.pace == 0:
        active.append("no speed keeps the trajectory within the limits on position and torque")
    elif loop.supervision.state == FOLLOWING and place.pace < 1:
        active.append(f"the limits allow {place.pace:.3g} of the trajectory's speed")
    point = binding.stages.summing.point
    for joint in np.flatnonzero(point.waiting * loop.last.blocked).tolist():
        lead = abs(point.position[joint] - loop.measured[joint])
        active.append(f"following error: {robot.joint_names[joint]} is {lead:.3g} behind its set point")

    outside = np.maximum(robot.lower - loop.q, loop.q - robot.upper)
    for joint in np.flatnonzero(outside > 0).tolist():
        unit = "m" if robot.prismatic[joint] else "rad"
        relaxed.append(f"position limit: {robot.joint_names[joint]} is {outside[joint]:.3g} {unit} past it")
    if pair := name_close_pair(formulation.scenes, robot, loop.q, 0.0):
        relaxed.append(f"contact: {pair}")
    backing_out = (
        loop.supervision.state == STEERING and is_move(loop.call) and formulation.report.in_collision
    )
    if loop.supervision.state in (PLANNING, TIMING) or backing_out:
        active.append("waiting for a way to be planned")
    elif loop.supervision.state == SEARCHING and loop.supervision.limb < 0:
        active.append("waiting for IK to find a goal")
    stack = formulation.stack
    tasks = formulation.setup.tasks
    for name, slack in zip(
        _names(tasks),
        np.split(binding.stages.output.slack * np.sqrt(stack.weight), stack.first_row[1:-1]),
        strict=True,
    ):
        if np.linalg.norm(slack) > _RELAXED_FRACTION * stack.speed + _RELAXED_SPEED:
            relaxed.append(name)
    conflict = (
        _least_conflict(binding, limits + list(_final_limits(binding)))
        if loop.command.outcome == INFEASIBLE
        else []
    )
    return Explanation(*(tuple(dict.fromkeys(names)) for names in (active, relaxed, conflict)))


def _cause_of_block(binding: Binding) -> str:
    place = binding.stages.supervisor.follower.place
    if (trajectory := binding.trajectory_in(place.source)) is not None:
        for q in trajectory.at(place.halted_by + np.linspace(0, _BEYOND_BLOCK, 25))[0]:
            if pair := name_close_pair(binding.formulation.scenes, binding.assembly.robot, q, 1.0):
                return f"where {pair}"
    return f"for {' or '.join(_checked(binding))}"


def _checked(binding: Binding) -> list[str]:
    """Name the terms that the braking check judges."""
    robot = binding.assembly.robot
    own = [(each, traits_of(each, robot)) for each in binding.settings.terms.constraints]
    names = [
        each.name
        for each, traits in own
        if traits.rows or traits.tool_speed or traits.torque_limit is not None
    ]
    return names + [task.name for task in binding.settings.terms.tasks if task.slack is None]


def _names(terms: Sequence[Term]) -> list[str]:
    """Number the terms that share a name, in the order given."""
    names = [term.name for term in terms]
    counts = Counter(names)
    return [
        f"{name}[{names[:index].count(name)}]" if counts[name] > 1 else name
        for index, name in enumerate(names)
    ]


def _limits(binding: Binding) -> Iterator[_Limit]:
    """Yield each bound that a constraint tightened, and each row that it added."""
    formulation = binding.formulation
    pipeline = formulation.pipeline
    problem = formulation.problem
    robot = formulation.setup.robot
    lower = np.full(robot.dof, -np.inf)
    upper = np.full(robot.dof, np.inf)
    unit = np.eye(robot.dof)
    first_row = pipeline.rows_after[0]  # The joint limits come first, and add no rows.
    for index, name in enumerate(_names([each for each, _ in formulation.constraints])):
        own = formulation.constraints[index][1].joint_range is not None
        for joint, joint_name in enumerate(robot.joint_names):
            minimum = pipeline.lower_after[index, joint]
            maximum = pipeline.upper_after[index, joint]
            for tighter, bound, sides in (
                (minimum > lower[joint], minimum, (minimum, np.inf)),
                (maximum < upper[joint], maximum, (-np.inf, maximum)),
            ):
                kind = "velocity limit" if abs(bound) == robot.velocity_limit[joint] else "position limit"
                if (
                    np.isfinite(robot.envelope_deceleration[joint])
                    and abs(bound) < robot.velocity_limit[joint]
                ):
                    kind = "velocity envelope"
                if tighter:
                    yield _Limit(f"{kind if own else name}: {joint_name}", unit[joint], *sides)
        for row in range(first_row, pipeline.rows_after[index]):
            if problem.compliance[row] == 0:
                yield _Limit(name, problem.matrix[row], problem.row_lower[row], problem.row_upper[row])
        lower = pipeline.lower_after[index]
        upper = pipeline.upper_after[index]
        first_row = pipeline.rows_after[index]


def _rate_limits(binding: Binding) -> Iterator[str]:
    context = binding.formulation.context
    last = binding.loop.last
    robot = binding.formulation.setup.robot
    # A trajectory is timed to just within its limits, and its commands have been through no QP.
    final = binding.loop.command.final
    for joint, name in enumerate(robot.joint_names):
        if final and abs(last.velocity[joint]) > robot.velocity_limit[joint] * _NEARLY:
            yield f"velocity limit: {name}"
        if abs(last.acceleration[joint]) > context.acceleration_limit[joint] * (
            _NEARLY if final else 1 - 1e-6
        ):
            yield f"AccelerationLimit: {name}"
        if abs(last.jerk[joint]) > context.jerk_limit[joint] * (_NEARLY if final else 1 - 1e-4):
            yield f"JerkLimit: {name}"


def _final_limits(binding: Binding) -> Iterator[_Limit]:
    """Yield the hard limits that are no constraint's own: tasks, a kept path, and the smoothing's bounds."""
    formulation = binding.formulation
    pipeline = formulation.pipeline
    problem = formulation.problem
    stack = formulation.stack
    owners = np.repeat(_names(formulation.setup.tasks), np.diff(stack.first_row)).tolist()
    for row in range(problem.rows):
        task_row = row if row < problem.task_rows else problem.slack_of[row]
        if problem.compliance[row] == 0 and (task_row >= 0 or row >= pipeline.rows_after[-1]):
            name = owners[task_row] if task_row >= 0 else "keep_path"
            yield _Limit(name, problem.matrix[row], problem.row_lower[row], problem.row_upper[row])
    rates = " and ".join(each.name for each, traits in formulation.constraints if traits.limits_rates)
    for joint, name in enumerate(formulation.setup.robot.joint_names if rates else ()):
        sides = binding.assembly.window.slowest[joint], binding.assembly.window.fastest[joint]
        yield _Limit(f"{rates}: {name}", np.eye(len(problem.lower))[joint], sides[0], sides[1])


def _least_conflict(binding: Binding, limits: list[_Limit]) -> list[str]:
    """Drop each name in turn, for good if the rest still conflict."""
    problem = new_problem(len(binding.loop.q), 0, len(limits))
    problem.weight[:] = 1.0
    problem.lower[:] = -np.inf
    problem.upper[:] = np.inf
    hook = bind_native(problem)

    def conflict(names: list[str]) -> bool:
        kept = [each for each in limits if each.name in names]
        for row, each in enumerate(kept):
            problem.matrix[row], problem.row_lower[row], problem.row_upper[row] = each[1:]
        problem.rows = len(kept)
        compile_kernel(hook.function)(hook.data, problem)
        return problem.outcome == INFEASIBLE

    names = list(dict.fromkeys(each.name for each in limits))
    if not conflict(names):
        return []
    # Dampers give way, so they go first; then the robot's limits, so that the user's own are named.
    dampers = tuple(
        each.name for each, own in binding.formulation.constraints if own.precedence == Precedence.DAMPER
    )
    for name in sorted(names, key=lambda name: not name.startswith(dampers)):
        if conflict(rest := [each for each in names if each != name]):
            names = rest
    return names
