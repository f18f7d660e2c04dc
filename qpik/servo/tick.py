"""One control tick: its stages, in order."""

from qpik.compiled import Hooks, Struct, call_all, inline
from qpik.servo.feedback.set_point import Summing, advance_set_point
from qpik.servo.limits.projection import Projection, project
from qpik.servo.limits.tool_speed import ToolSpeed, limit_tool_speed
from qpik.servo.loop import Loop, steers_all
from qpik.servo.measure import Measurement, measure_robot
from qpik.servo.motion.progress import Watching, has_stalled, watch_progress
from qpik.servo.motion.supervisor.goal import Supervisor
from qpik.servo.motion.supervisor.status import status_of
from qpik.servo.motion.tasks import Solving, solve_tasks
from qpik.servo.report import Output, report
from qpik.servo.request import FOLLOW
from qpik.status import BAD_INPUT, SOLVED


class Stages(Struct):
    """What the stages share, and what each has to itself. assembly.py fills it.

    A list of hooks is empty unless its feature is in use, so that nothing else is compiled.
    """

    loop: Loop
    measurement: Measurement
    supervisor: Supervisor
    supervise: Hooks
    keep_path: Hooks
    solving: Solving
    watching: Watching
    tool: ToolSpeed
    smoothing: Hooks
    projection: Projection
    braking_check: Hooks
    summing: Summing
    output: Output


def tick(stages: Stages, loop: Loop) -> None:
    """Turn the request into a command and a status, in `stages.output`."""
    if not measure_robot(stages.measurement, loop):
        stages.output.status = BAD_INPUT
        return
    _choose_aim(stages, loop)
    solve_tasks(stages.solving, loop)
    watch_progress(stages.watching, loop)
    if not loop.command.final:
        if loop.command.outcome == SOLVED and not (loop.command.timed and len(stages.smoothing.addresses)):
            limit_tool_speed(stages.tool, loop)
        call_all(stages.smoothing, loop)
        project(stages.projection, loop)
    call_all(stages.braking_check, loop)
    advance_set_point(stages.summing, loop)
    stages.output.status = status_of(stages.supervisor, loop, has_stalled(stages.watching))
    place = stages.supervisor.journey.time if loop.request.call == FOLLOW else 0.0
    report(stages.output, stages.summing.point.position, place, loop)


@inline
def _choose_aim(stages: Stages, loop: Loop) -> None:
    command = loop.command
    for joint in range(len(command.velocity)):
        command.velocity[joint] = command.brake[joint] = 0.0
    command.resting = command.nudged = command.adjusted = command.timed = command.final = False
    command.pursuing = True
    call_all(stages.supervise, loop)
    command.pursuing = not command.resting
    if command.pursuing and not steers_all(loop):
        call_all(stages.keep_path, loop)
