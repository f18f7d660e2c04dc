"""One control tick, compiled."""

from qpik.checks import all_finite
from qpik.compiled import Struct, Vector
from qpik.qp.formulation import Pipeline, accept_input, assemble, measure, solve
from qpik.qp.problem import clip, row_value
from qpik.status import ARRIVED, BAD_INPUT, MOVING, SOLVED


class Loop(Struct):
    """A servo's settings, and its last command."""

    pipeline: Pipeline
    position_tolerance: float
    rotation_tolerance: float
    velocity: Vector
    next_q: Vector
    slack: Vector


def tick(loop: Loop, jogging: bool, commit: bool) -> tuple[int, bool, float, float]:
    """Build this tick's QP and, with `commit`, turn it into the command.

    Returns the status, whether the tasks are met, and their position and rotation errors.
    """
    pipeline, problem, demand = loop.pipeline, loop.pipeline.problem, loop.pipeline.demand
    problem.jogging = jogging
    if not jogging:
        for row in range(problem.task_rows):
            demand.feedforward[row] = 0.0
    if not (accept_input(pipeline) and all_finite(demand.feedforward)):
        return BAD_INPUT, False, 0.0, 0.0
    measure(pipeline)
    assemble(pipeline)
    met = (
        demand.position_error <= loop.position_tolerance and demand.rotation_error <= loop.rotation_tolerance
    )
    arrived = met and not jogging
    status = ARRIVED if arrived else MOVING
    if commit:
        outcome = solve(pipeline)
        problem.warm = outcome == SOLVED
        command = problem.solution if outcome == SOLVED else problem.brake
        status = status if outcome == SOLVED else outcome
        for joint in range(len(command)):
            loop.velocity[joint] = command[joint]
            loop.next_q[joint] = problem.kinematics.q[joint] + command[joint] * problem.dt
        for row in range(problem.task_rows):
            rate = row_value(problem, row, command)
            loop.slack[row] = clip(rate, problem.row_lower[row], problem.row_upper[row]) - rate
    return status, arrived, demand.position_error, demand.rotation_error
