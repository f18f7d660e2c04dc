"""What the parts of a tick share."""

import numpy as np

from qpik.compiled import Hooks, Matrix, Struct, Vector, inline, kernel
from qpik.qp.formulation import Pipeline
from qpik.qp.problem import Problem, clip, row_value

# What a tick is asked to do.
STEP, TRACK, JOG, STOP = range(4)


class Memory(Struct):
    """All that a servo carries from tick to tick, beside the last command in `Problem.velocity`."""

    acceleration: Vector
    progress: float = 1.0  # Smoothed: 1 while the tasks advance freely, 0 when they are stuck.
    last_progress: float = 1.0
    cost_scale: float = 1.0  # What the costs count for: it falls to 0 on the way to a stall.
    stalled: bool = False
    idle_time: float = 0.0  # In s: how long the costs alone have been moving the arm.
    settled: bool = False  # The tasks are met, and the costs have done all that they can.
    nudged: bool = False
    heading: Vector  # The direction of ν when progress was last slow.
    steering: bool = False  # Recovery is leading the joints to `waypoint`.
    waypoint: Vector


def new_memory(dof: int, rows: int) -> Memory:
    return Memory(acceleration=np.zeros(dof), heading=np.zeros(rows), waypoint=np.zeros(dof))


class Loop(Struct):
    """A servo's settings and workspace. Lists of hooks are empty for features that are not in use."""

    pipeline: Pipeline
    memory: Memory
    position_tolerance: float
    rotation_tolerance: float
    planner: Hooks  # The native solver, for the QPs that lead up to the backend's.
    plans_with_backend: bool
    path: Hooks
    steer: Hooks
    throttles: Hooks
    smoothing: Hooks

    mode: int = STEP
    reference: Vector  # The velocity that this tick aims for.
    pursuing: bool = False  # It leads somewhere, and is not just a wish to rest.
    throttled: bool = False
    time_to_go: float = 0.0  # When steering: the gap to the waypoint over the speed.
    brake: Vector  # The command to give if the QP has no answer.
    outcome: int = -1  # Of the last QP, or -1 if the workspace holds no finished tick.

    window: Matrix  # The least and the greatest velocity that the smoothing allowed.
    jerk: Vector
    q: Vector  # Where the last command starts.
    pose: Matrix  # The target of a lone pose task, or else empty.

    result: Vector  # As `PackedStep` reads it. The rest are parts of it.
    qd: Vector
    next_q: Vector
    slack: Vector
    task_errors: Matrix


@inline
def shortfall(problem: Problem, row: int, velocity: Vector) -> float:
    """Return what a row still lacks at `velocity`."""
    rate = row_value(problem, row, velocity)
    return clip(rate, problem.row_lower[row], problem.row_upper[row]) - rate


@kernel
def drop_dampers(loop: Loop) -> None:
    """Go back to the bounds that the limits and the user's constraints had set."""
    pipeline = loop.pipeline
    for joint in range(len(loop.reference)):
        pipeline.problem.lower[joint] = pipeline.lower_after[pipeline.last_requirement, joint]
        pipeline.problem.upper[joint] = pipeline.upper_after[pipeline.last_requirement, joint]


@kernel
def aim_at_reference(loop: Loop) -> None:
    """Recentre the objective, so that the QP's answer is the feasible velocity nearest to `reference`."""
    pipeline, problem, reference = loop.pipeline, loop.pipeline.problem, loop.reference
    problem.rows = pipeline.rows_after[len(pipeline.rows_after) - 1]  # A kept path is in the reference.
    for joint in range(len(reference)):
        reference[joint] = clip(reference[joint], problem.lower[joint], problem.upper[joint])
        problem.gradient[joint] = -problem.weight[joint] * reference[joint]
    for row in range(problem.rows):
        if row < problem.task_rows or (
            problem.compliance[row] > 0 and problem.row_lower[row] == problem.row_upper[row]
        ):
            problem.row_lower[row] = problem.row_upper[row] = row_value(problem, row, reference)
            if row < problem.task_rows and (problem.compliance[row] == 0 or loop.memory.steering):
                problem.compliance[row] = 1e3 if loop.memory.steering else 1e-6
        elif problem.slack_of[row] >= 0 or (loop.mode == STOP and problem.compliance[row] > 0):
            problem.row_lower[row], problem.row_upper[row] = -np.inf, np.inf
