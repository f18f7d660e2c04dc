"""What the stages of a tick share."""

import math

import numpy as np

from qpik.compiled import Hooks, Matrix, Memory, Struct, Vector, inline, kernel
from qpik.qp.formulation import Formulation, Pipeline
from qpik.qp.problem import row_value

# What a tick is asked to do. Those before JOG have targets. TRACK has twists too.
STEP, TRACK, MOVE_TO_TARGET, JOG, MOVE_TO_JOINTS, STOP = range(6)
# The outcome while the workspace holds no finished tick.
NO_TICK = -1


class Command(Struct):
    """This tick's command, as each stage hands it to the next."""

    velocity: Vector
    pursuing: bool = False  # It leads somewhere, and is not just a wish to rest.
    adjusted: bool = False  # It is no longer the answer of the QP in the workspace.
    timed: bool = False  # It comes from a move or a way, and brakes for its own goal.
    smooth: bool = False  # It already keeps to the limits on acceleration and jerk.
    brake: Vector  # What to send if the QP has no answer.
    outcome: int = NO_TICK  # Of the last QP.


class LastCommand(Memory):
    """What was sent on the last tick. The report stage writes it."""

    velocity: Vector  # The same array as `Context.velocity`.
    acceleration: Vector
    jerk: Vector
    arrived: bool = False
    set_point: Vector
    swing_latency: float = 0.0  # In s: the latency that a swing has shown, or 0.
    deflected: bool = False
    steered: bool = False  # It served a waypoint.
    mode: int = STOP
    uneven: bool = False  # The caller has timed a tick, so later ones may be of any length.


class Progress(Memory):
    """How the tasks are getting on. The progress stage writes it, for the next tick to read."""

    filtered: float = 1.0  # 1 while the tasks advance freely, 0 when they are stuck.
    latest: float = 1.0
    stalled: bool = False
    heading: Vector  # The direction of ν when progress was last slow.
    nudged: bool = False
    idle_time: float = 0.0  # In s: how long the costs alone have been moving the arm.
    settled: bool = False  # The tasks are met, and the costs have done all that they can.


class Steering(Memory):
    """A goal in joint space that stands in for the target. The reference stage writes it."""

    active: bool = False
    waypoint: Vector
    time_to_go: float = 0.0  # In s: the gap to the waypoint over the speed.
    searching: bool = False  # Recovery is looking for one.
    limb: int = -1  # The one whose recovery is under way, if any. The others' wait for their turns.
    alone: bool = False  # Only that limb is steered, and the others go on with their tasks.
    planning: bool = False  # A way there is being planned, while the robot brakes and waits.
    refusal: int = 0  # The status with which a move has been given up, or 0.


class Loop(Struct):
    """The records that cross a tick. The context, the problem and the report are in `pipeline`."""

    native: Hooks  # The native solver, for the QPs that lead up to the backend's.
    pipeline: Pipeline
    mode: int = STEP
    reading: Vector  # The caller's q.
    measured: Vector  # The same, with whole turns and the signs of quaternions put right.
    signs: Vector  # -1 where the reading's sign was changed. The caller gets velocities in its own.
    q: Vector  # Where this tick's command starts: past the commands that are still in flight.
    errors: Matrix  # Of each task where the robot is measured to be, in m and rad.
    command: Command
    last: LastCommand
    progress: Progress
    steering: Steering


def new_loop(formulation: Formulation, native: Hooks) -> Loop:
    dof, rows = len(formulation.q), formulation.problem.task_rows
    return Loop(
        native=native,
        pipeline=formulation.pipeline,
        reading=np.zeros(dof),
        measured=np.zeros(dof),
        signs=np.ones(dof),
        q=np.zeros(dof),
        errors=np.zeros((len(formulation.targets), 2)),
        command=Command(velocity=np.zeros(dof), brake=np.zeros(dof)),
        last=LastCommand(
            velocity=formulation.context.velocity,
            acceleration=np.zeros(dof),
            jerk=np.zeros(dof),
            set_point=np.zeros(dof),
        ),
        progress=Progress(heading=np.zeros(rows)),
        steering=Steering(waypoint=np.zeros(dof)),
    )


@inline
def is_move(mode: int) -> bool:
    return mode in (MOVE_TO_TARGET, MOVE_TO_JOINTS)


@inline
def steers(loop: Loop, limb: int) -> bool:
    """Tell whether a waypoint stands in for a limb's targets."""
    return loop.steering.active and (not loop.steering.alone or limb == loop.steering.limb)


@inline
def steers_all(loop: Loop) -> bool:
    return loop.steering.active and not loop.steering.alone


@inline
def has_arrived(loop: Loop) -> bool:
    return loop.pipeline.report.tasks_met and not loop.pipeline.report.in_collision


@kernel
def drop_dampers(pipeline: Pipeline) -> None:
    """Go back to the bounds that the limits and the user's constraints had set."""
    for joint in range(len(pipeline.problem.lower)):
        pipeline.problem.lower[joint] = pipeline.lower_after[pipeline.last_requirement, joint]
        pipeline.problem.upper[joint] = pipeline.upper_after[pipeline.last_requirement, joint]


@kernel
def tool_speed_cap(loop: Loop, velocity: Vector) -> float:
    """Return the factor on `velocity` at which a task's frame reaches `max_linear_speed` or its like."""
    pipeline, stack, rate = loop.pipeline, loop.pipeline.stack, math.inf
    for task in range(len(stack.slack_weight)):
        linear = angular = 0.0
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            square = row_value(pipeline.problem, row, velocity) ** 2
            linear += (1 - stack.angular[row]) * square
            angular += stack.angular[row] * square
        rate = min(rate, stack.max_speed[0] / math.sqrt(linear), stack.max_speed[1] / math.sqrt(angular))
    return rate


@kernel
def stop_dampers_pushing(pipeline: Pipeline) -> None:
    """Let the dampers slow a joint, but not push it."""
    drop_dampers(pipeline)
    problem, last = pipeline.problem, len(pipeline.rows_after) - 1
    for joint in range(len(problem.lower)):
        problem.lower[joint] = max(problem.lower[joint], min(pipeline.lower_after[last, joint], 0.0))
        problem.upper[joint] = min(problem.upper[joint], max(pipeline.upper_after[last, joint], 0.0))
