"""What the stages of a tick share."""

import math

import numpy as np

from qpik.compiled import Hooks, Indices, Matrix, Memory, Struct, Vector, inline, kernel
from qpik.qp.formulation import Formulation, Pipeline
from qpik.qp.problem import row_value
from qpik.servo.request import STEP, STOP, STREAM, Request, new_request

# The supervisor's states. motion/supervisor/states.py says what each is for. Pickles hold these numbers.
TRACKING, RESTING, SEARCHING, DEPARTING, PLANNING, TIMING, FOLLOWING, STEERING, GIVEN_UP = range(9)
# The outcome while the workspace holds no finished tick.
NO_TICK = -1
# In rad/s or m/s. A slower joint is at rest.
AT_REST = 1e-9


class Command(Struct):
    """This tick's command, as each stage hands it to the next."""

    velocity: Vector
    resting: bool = False  # The supervisor asks for a stop.
    pursuing: bool = False  # It leads somewhere, and the tasks have not stalled.
    nudged: bool = False  # It leaves a singularity, and so cannot keep to a path.
    adjusted: bool = False  # It is no longer the answer of the QP in the workspace.
    timed: bool = False  # It comes from a trajectory, and keeps the joints' limits already.
    final: bool = False  # That trajectory's own braking has been checked too, so no stage has more to do.
    brake: Vector  # What to send if the QP has no answer.
    outcome: int = NO_TICK  # Of the last QP.


class LastCommand(Memory):
    """What was sent on the last tick. The report stage writes it."""

    velocity: Vector  # The same array as `Context.velocity`.
    acceleration: Vector
    jerk: Vector
    set_point: Vector
    swing_latency: float = 0.0  # In s: the latency that an oscillation has shown, or 0.
    deflected: bool = False
    call: int = STOP
    uneven: bool = False  # The caller has timed a tick, so later ones may be of any length.
    on_path: bool = False  # The braking that was last checked runs along the follower's trajectory.
    blocked: bool = False  # The arm does not follow its set point.
    held: Indices  # For each task, 1 if it is hard and is met, so that it holds as a constraint does.


class Supervision(Memory):
    """The supervisor's state. Only the supervisor writes it."""

    state: int = RESTING
    goal: Vector  # The joints that a move or a recovery is to end at.
    waypoint: Vector  # Where it heads now, as far as the joints can go.
    time_to_go: float = 0.0  # In s, while it steers: the gap to the waypoint over the speed.
    limb: int = -1  # The one that is being recovered, if any.
    alone: bool = False  # Only that limb is steered, and the others go on with their tasks.
    driving: bool = False  # A differential drive is on its way to the waypoint.
    attempts: int = 0  # The times that a move has set out for its goal.
    verdict: int = 0  # The status with which it has given up.


class Loop(Struct):
    """The records that cross a tick. The context, the problem and the report are in `pipeline`."""

    native: Hooks  # The native solver, for the QPs that lead up to the backend's.
    pipeline: Pipeline
    request: Request
    call: int = STEP  # The caller's, or STOP if the reading cannot be right.
    measured: Vector  # The reading, with whole turns and the signs of quaternions put right.
    signs: Vector  # -1 where the reading's sign was changed. The caller gets velocities in its own.
    q: Vector  # Where this tick's command starts: past the commands that are still in flight.
    errors: Matrix  # Of each task where the robot is measured to be, in m and rad.
    command: Command
    last: LastCommand
    supervision: Supervision


def new_loop(formulation: Formulation, native: Hooks) -> Loop:
    dof = len(formulation.q)
    return Loop(
        native=native,
        pipeline=formulation.pipeline,
        request=new_request(formulation.setup.robot),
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
            held=np.zeros(len(formulation.targets), np.int64),
        ),
        supervision=Supervision(goal=np.zeros(dof), waypoint=np.zeros(dof)),
    )


@inline
def steers(loop: Loop, limb: int) -> bool:
    """Tell whether a goal in joint space stands in for a limb's targets."""
    supervision = loop.supervision
    return supervision.state in (FOLLOWING, STEERING) and (not supervision.alone or limb == supervision.limb)


@inline
def steers_all(loop: Loop) -> bool:
    return loop.supervision.state in (FOLLOWING, STEERING) and not loop.supervision.alone


@inline
def streamed_rate(loop: Loop, order: int, joint: int) -> float:
    """Return a joint's entry of `Request.rates`, or 0 unless it follows a stream that it has room for."""
    follows = loop.call == STREAM and loop.supervision.waypoint[joint] == loop.supervision.goal[joint]
    return float(loop.request.rates[order, joint] * loop.signs[joint]) if follows else 0.0


@inline
def is_at_rest(velocity: Vector) -> bool:
    resting = True
    for speed in velocity:
        resting &= abs(speed) < AT_REST
    return resting


@kernel
def drop_dampers(pipeline: Pipeline) -> None:
    """Go back to the bounds that the limits and the user's constraints had set."""
    for joint in range(len(pipeline.problem.lower)):
        pipeline.problem.lower[joint] = pipeline.lower_after[pipeline.last_requirement, joint]
        pipeline.problem.upper[joint] = pipeline.upper_after[pipeline.last_requirement, joint]


@kernel
def tool_speed_cap(loop: Loop, velocity: Vector) -> float:
    """Return the factor on `velocity` at which a task's frame reaches `max_linear_speed` or its like."""
    pipeline = loop.pipeline
    stack = loop.pipeline.stack
    rate = math.inf
    for task in range(len(stack.slack_weight)):
        linear = angular = 0.0
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            square = row_value(pipeline.problem, row, velocity) ** 2
            linear += (1 - stack.angular[row]) * square
            angular += stack.angular[row] * square
        rate = min(rate, stack.max_speed[0] / math.sqrt(linear), stack.max_speed[1] / math.sqrt(angular))
    return rate
