"""What the stages of a tick share."""

import numpy as np

from qpik.compiled import Hooks, Memory, Struct, Vector, inline, kernel
from qpik.qp.formulation import Formulation, Pipeline

# What a tick is asked to do.
STEP, TRACK, JOG, STOP = range(4)
# The outcome while the workspace holds no finished tick.
NO_TICK = -1


class Command(Struct):
    """This tick's command, as each stage hands it to the next."""

    velocity: Vector
    pursuing: bool = False  # It leads somewhere, and is not just a wish to rest.
    adjusted: bool = False  # It is no longer the answer of the QP in the workspace.
    brake: Vector  # What to send if the QP has no answer.
    outcome: int = NO_TICK  # Of the last QP.


class LastCommand(Memory):
    """What was sent on the last tick. The report stage writes it."""

    velocity: Vector  # The same array as `Context.velocity`.
    acceleration: Vector
    jerk: Vector
    arrived: bool = False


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


class Loop(Struct):
    """The records that cross a tick. The context, the problem and the report are in `pipeline`."""

    native: Hooks  # The native solver, for the QPs that lead up to the backend's.
    pipeline: Pipeline
    mode: int = STEP
    q: Vector  # Where this tick's command starts.
    command: Command
    last: LastCommand
    progress: Progress
    steering: Steering


def new_loop(formulation: Formulation, native: Hooks) -> Loop:
    dof, rows = len(formulation.q), formulation.problem.task_rows
    return Loop(
        native=native,
        pipeline=formulation.pipeline,
        q=np.zeros(dof),
        command=Command(velocity=np.zeros(dof), brake=np.zeros(dof)),
        last=LastCommand(
            velocity=formulation.context.velocity, acceleration=np.zeros(dof), jerk=np.zeros(dof)
        ),
        progress=Progress(heading=np.zeros(rows)),
        steering=Steering(waypoint=np.zeros(dof)),
    )


@inline
def has_arrived(loop: Loop) -> bool:
    return loop.pipeline.report.tasks_met and not loop.pipeline.report.in_collision


@kernel
def drop_dampers(pipeline: Pipeline) -> None:
    """Go back to the bounds that the limits and the user's constraints had set."""
    for joint in range(len(pipeline.problem.lower)):
        pipeline.problem.lower[joint] = pipeline.lower_after[pipeline.last_requirement, joint]
        pipeline.problem.upper[joint] = pipeline.upper_after[pipeline.last_requirement, joint]
