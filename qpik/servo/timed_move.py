"""A move to `steering.waypoint`: time-optimal and open loop, and then a hold by feedback.

The law of planning/timing.py switches between full acceleration and full braking, so noise would make it
chatter. It therefore runs on the sum of its own commands. What error is left at its end, the hold takes up.
"""

import math

import numpy as np

from qpik.compiled import Array, Flags, Matrix, Memory, Struct, Vector, inline, kernel
from qpik.model.robot import Robot
from qpik.planning.timing import ON_GOAL, next_velocity, read_limits, synchronise
from qpik.qp.context import Context
from qpik.qp.problem import clip, copy_vector
from qpik.servo.loop import MOVE_TO_JOINTS, Loop, is_move
from qpik.servo.tool_speed import ToolSpeed, speed_scale
from qpik.servo.way import LOST
from qpik.servo.window import Window

# In rad/s and m/s: the speed of a hinge and of a slider that have no limit on it.
_HINGE_SPEED, _SLIDER_SPEED = math.pi, 1.0
# A joint with no limit on acceleration or jerk changes either within this fraction of a tick.
_AT_ONCE = 0.01
# In s: once a limit or a constraint has changed a command, the joints are synchronised again this often.
_RETIMING = 0.02
# In rad/s or m/s: a change to a command that is more than a solver's rounding.
_CHANGED = 1e-6
# A move has stalled if, in this many s, its largest gap has not shrunk by this fraction or this many rad.
_PATIENCE, _HEADWAY_FRACTION, _HEADWAY = 1.0, 0.1, 1e-3


class TimedMove(Memory):
    timed: bool = False  # Otherwise it holds.
    goal: Vector
    position: Vector
    limits: Matrix  # Lowered, so that all joints arrive together.
    asked: Vector  # The velocity on the last tick, before the later stages.
    changed_time: float = 0.0  # In s since a later stage first changed a command, or 0.
    least_gap: float = math.inf
    idle_time: float = 0.0


class Mover(Struct):
    move: TimedMove
    own: Matrix  # The joints' limits on velocity, acceleration and jerk.
    lowest: Vector  # As near to its limits as a joint can get.
    highest: Vector
    tolerance: Vector
    slides: Flags
    tool: ToolSpeed
    gap: Vector


def _move_limits(robot: Robot, window: Window, context: Context) -> Array:
    """Return each joint's limits on velocity, acceleration and jerk, (dof, 3), with finite ones for none."""
    usual = np.where(robot.prismatic, _SLIDER_SPEED, _HINGE_SPEED)
    speed = np.where(np.isinf(robot.velocity_limit), usual, window.speed)
    acceleration = np.minimum(context.acceleration_limit, speed / (_AT_ONCE * context.dt))
    return np.column_stack(
        [speed, acceleration, np.minimum(context.jerk_limit, acceleration / (_AT_ONCE * context.dt))]
    )


def new_mover(robot: Robot, window: Window, context: Context, tolerance: Array, tool: ToolSpeed) -> Mover:
    barred = window.offset**2 / (2 * window.deceleration)
    return Mover(
        move=TimedMove(
            goal=np.zeros(robot.dof),
            position=np.zeros(robot.dof),
            limits=np.zeros((robot.dof, 3)),
            asked=np.zeros(robot.dof),
        ),
        own=_move_limits(robot, window, context),
        lowest=robot.lower + barred,
        highest=robot.upper - barred,
        tolerance=tolerance,
        slides=robot.prismatic,
        tool=tool,
        gap=np.zeros(robot.dof),
    )


def run_move(mover: Mover, loop: Loop) -> None:
    """Write a timed command, or leave the waypoint to the hold."""
    move, context, command, gap = mover.move, loop.pipeline.context, loop.command, mover.gap
    if command.timed or loop.steering.planning or not loop.steering.active:  # There is a way, or none.
        copy_vector(loop.steering.waypoint, move.goal)
        move.timed = False
        _judge(mover, loop)
        return
    fresh = not (is_move(loop.last.mode) and loop.last.steered)
    lost = fresh or not move.timed
    for joint, velocity in enumerate(loop.last.velocity):
        move.position[joint] += velocity * context.period
        fresh |= move.goal[joint] != loop.steering.waypoint[joint]
        lost |= abs(move.position[joint] - loop.q[joint]) > LOST
        if move.changed_time == 0 and abs(velocity - move.asked[joint]) > _CHANGED:
            move.changed_time = 1e-9
    if lost:
        copy_vector(loop.q, move.position)
    if fresh:
        copy_vector(loop.steering.waypoint, move.goal)
        move.timed, move.least_gap = True, math.inf
    ended = True
    for joint, velocity in enumerate(loop.last.velocity):
        position = move.position[joint]
        nearest = clip(
            move.goal[joint], min(mover.lowest[joint], position), max(mover.highest[joint], position)
        )
        gap[joint] = nearest - position
        # With uneven ticks, or along an envelope, the law closes the last of a gap ever more slowly.
        near = mover.tolerance[joint] / 100 if loop.last.uneven or move.changed_time > 0 else 2 * ON_GOAL
        ended &= abs(gap[joint]) <= near and abs(velocity) * context.period <= near
    move.timed &= not ended
    if move.timed:
        move.changed_time += context.period if move.changed_time > 0 else 0.0
        if fresh or lost or move.changed_time > _RETIMING:
            synchronise(gap, loop.last.velocity, loop.last.acceleration, mover.own, move.limits)
            move.changed_time = 0.0
        _write_command(mover, loop)
    command.timed = command.smooth = command.adjusted = move.timed
    _judge(mover, loop)


@inline
def _write_command(mover: Mover, loop: Loop) -> None:
    move, context, velocity = mover.move, loop.pipeline.context, loop.command.velocity
    for joint, gap in enumerate(mover.gap):
        velocity[joint] = math.copysign(move.limits[joint, 0], gap) if abs(gap) > ON_GOAL else 0.0
    scale = min(mover.tool.headroom * speed_scale(mover.tool, context, velocity), 1.0)
    for joint, gap in enumerate(mover.gap):
        speed, acceleration, jerk = read_limits(move.limits, joint)
        last = loop.last.velocity[joint], loop.last.acceleration[joint]
        velocity[joint] = next_velocity(context, gap, last[0], last[1], (scale * speed, acceleration, jerk))
    copy_vector(velocity, move.asked)


@kernel
def _judge(mover: Mover, loop: Loop) -> None:
    """Tell whether the move has arrived or stalled. Without targets, the joints' gaps are the errors."""
    move, report, met, largest = mover.move, loop.pipeline.report, True, 0.0
    for joint, goal in enumerate(move.goal):
        gap = abs(goal - loop.measured[joint])
        met &= max(gap, abs(goal - loop.q[joint])) <= mover.tolerance[joint]
        largest = max(largest, abs(goal - loop.q[joint]))
        if loop.mode == MOVE_TO_JOINTS:
            for task in range(len(loop.errors)):
                part = 0 if mover.slides[joint] else 1
                loop.errors[task, part] = max(loop.errors[task, part], gap)
    report.tasks_met = not loop.command.timed and (met if loop.mode == MOVE_TO_JOINTS else report.tasks_met)
    move.idle_time += loop.pipeline.context.period
    # A joint that moves away is on its way to turning round.
    navigating = loop.steering.planning or (loop.command.timed and not move.timed)  # That judges itself.
    if met or navigating or abs(largest - move.least_gap) > min(_HEADWAY_FRACTION * largest, _HEADWAY):
        move.least_gap, move.idle_time = largest, 0.0
    loop.progress.stalled, loop.progress.filtered = move.idle_time > _PATIENCE, 1.0
