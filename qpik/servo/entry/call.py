"""The one way in for every call of a `Servo`: read the arguments, run a tick, and make the `Step`."""

from qpik.checks import SMALLEST
from qpik.compiled import Hooks, PythonObject, Struct, as_object, call_all, call_unlocked, holds_lock, inline
from qpik.compiled.interpreter import WHOLE, call_object, count_entries, entry_of, float_value, is_float
from qpik.qp.task_stack import ALONG_BASE, ALONG_TOOL
from qpik.servo.entry.arguments import (
    Arguments,
    is_joints,
    place_joints,
    read_q,
    read_target,
    read_twist,
    read_weights,
)
from qpik.servo.report import HAS_ARRIVED
from qpik.servo.request import FOLLOW, JOG, MOVE_TO_JOINTS, MOVE_TO_TARGET, STEP, TRACK
from qpik.servo.tick import Stages
from qpik.simulation.packing import Packing, pack_step
from qpik.status import ARRIVED, BAD_INPUT, MOVING
from qpik.trajectory.streams.playback import NOT_STARTED, Playback


class Entry(Struct):
    stages: Stages  # It is first, since pickles number the memories in the order in which they are found.
    tick: Hooks
    arguments: Arguments
    packing: Packing
    playback: Playback
    play: Hooks  # Writes what a stream asks for on this tick.
    declined: int = STEP  # The call that Python is to convert the arguments of.

    # The `id` of each of these.
    base: int  # The two strings that `along` may be.
    tool: int
    stream: int  # The goal that stands for the stream that `play` has.
    trajectory: int  # The one that the follower has.
    convert: int  # It takes what `enter` does after `call`, and returns the step.
    see_to_tick: int  # It raises the error for refused input, or looks into an oscillation.


@holds_lock
def enter(
    entry: Entry,
    call: int,
    q: PythonObject,
    goal: PythonObject,
    twist: PythonObject,
    along: PythonObject,
    weights: PythonObject,
    speed: PythonObject,
    dt: PythonObject,
) -> PythonObject:
    """Return the step for a caller's own objects. A goal that Python has written is IN_PLACE."""
    stages = entry.stages
    loop = stages.loop
    streams = id(goal) == entry.stream
    loop.request.call = TRACK if call == STEP and id(twist) != entry.arguments.builtins.none else call
    if not (
        read_q(entry.arguments, loop, id(q), WHOLE)
        and read_weights(entry.arguments, loop, id(weights), WHOLE)
        and _read_options(entry, id(along), id(dt))
        and (streams or _read_aim(entry, id(goal), id(twist), id(speed)))
    ):
        entry.declined = call
        given = id(q), id(goal), id(twist), id(along), id(weights), id(speed), id(dt)
        return as_object(call_object(entry.convert, given))
    if streams:
        call_all(entry.play, loop)
    call_unlocked(entry.tick, 0, loop)
    output = stages.output
    if output.status == BAD_INPUT or stages.measurement.watch.joint >= 0:
        call_object(entry.see_to_tick, ())  # It returns None, whose count does not matter.
    if not streams:
        entry.playback.source = NOT_STARTED
    elif not entry.playback.at_rest:  # To be on a stream that goes on is not to have arrived.
        output.values[HAS_ARRIVED] = False
        output.status = MOVING if output.status == ARRIVED else output.status
    return as_object(pack_step(entry.packing, output.status))


@inline
def _read_options(entry: Entry, along: int, dt: int) -> bool:
    builtins = entry.arguments.builtins
    request = entry.stages.loop.request
    entry.arguments.along = ALONG_TOOL if along == entry.tool else ALONG_BASE
    request.period = float_value(dt) if is_float(builtins, dt) else 0.0
    in_time = dt == builtins.none or SMALLEST <= request.period <= entry.stages.measurement.longest_gap
    return in_time and along in (entry.base, entry.tool)


@inline
def _read_aim(entry: Entry, goal: int, twist: int, speed: int) -> bool:
    arguments = entry.arguments
    loop = entry.stages.loop
    request = loop.request
    if request.call == FOLLOW:
        if not (is_float(arguments.builtins, speed) and 0 <= float_value(speed) <= 1):
            return False
        request.speed = float_value(speed)
        return goal == entry.trajectory
    if request.call == MOVE_TO_JOINTS and goal != loop.pipeline.inputs.in_place:
        if is_joints(arguments, loop, goal):
            return place_joints(arguments, loop)
        request.call = MOVE_TO_TARGET
    tasks = len(loop.errors)
    for task in range(tasks if request.call < JOG else 0):
        source, row = _entry_for(entry, goal, task)
        if not (source and read_target(arguments, loop, task, source, row)):
            return False
    for task in range(tasks if request.call in (TRACK, JOG) else 0):
        source, row = _entry_for(entry, twist, task)
        if not (source and read_twist(arguments, loop, task, source, row)):
            return False
    return True


@inline
def _entry_for(entry: Entry, source: int, task: int) -> tuple[int, int]:
    """Return a task's part of an argument, or 0 if that does not have one for each task."""
    tasks = len(entry.stages.loop.errors)
    if tasks == 1:
        return source, WHOLE
    if count_entries(entry.arguments.builtins, source) != tasks:
        return 0, WHOLE
    return entry_of(entry.arguments.builtins, source, task)
