"""One control tick, compiled: assemble the QP, plan, adjust the plan, and ask the backend."""

from qpik.checks import all_finite
from qpik.compiled import call_all, inline, kernel
from qpik.qp.formulation import accept_input, assemble, measure, solve
from qpik.qp.problem import clip, copy_vector, row_value
from qpik.servo.loop import JOG, STEP, STOP, TRACK, Loop, aim_at_reference, drop_dampers
from qpik.servo.plan import plan
from qpik.servo.progress import fade_costs, watch_progress
from qpik.status import ARRIVED, BAD_INPUT, INFEASIBLE, MOVING, RECOVERING, SOLVED, STALLED, STOPPED

# Plans keep this far under a limit on tool speed: for the bend within a tick, and for a smoothed
# command's lag behind its plan.
_SPEED_SHARE = 0.999
_SMOOTHED_SPEED_SHARE = 0.98


def tick(loop: Loop, mode: int) -> tuple[int, bool, float, float, float]:
    """Turn the input in the workspace into a command.

    Returns the status, whether the tasks are met, their position and rotation errors, and the scale.
    """
    pipeline, problem, demand, memory = (
        loop.pipeline,
        loop.pipeline.problem,
        loop.pipeline.demand,
        loop.memory,
    )
    problem.jogging = mode >= JOG
    if mode in (STEP, STOP):
        for row in range(problem.task_rows):
            demand.feedforward[row] = 0.0
    if not (accept_input(pipeline) and all_finite(demand.feedforward)):
        return BAD_INPUT, False, 0.0, 0.0, 0.0
    loop.mode, loop.outcome = mode, -1
    copy_vector(problem.kinematics.q, loop.q)
    measure(pipeline)
    assemble(pipeline)
    met = (
        demand.position_error <= loop.position_tolerance and demand.rotation_error <= loop.rotation_tolerance
    )
    arrived = met and mode <= TRACK
    memory.steering &= mode <= TRACK

    loop.outcome = outcome = _decide(loop, arrived)
    problem.warm = outcome == SOLVED
    scale, resting = _commit(loop, outcome == SOLVED)
    if outcome != SOLVED:
        status = outcome
    elif mode == STOP:
        status = STOPPED if resting else MOVING
    else:
        status = (
            ARRIVED if arrived else RECOVERING if memory.steering else STALLED if memory.stalled else MOVING
        )
    return status, arrived, demand.position_error, demand.rotation_error, scale


@inline
def _decide(loop: Loop, arrived: bool) -> int:
    """Leave the command in `problem.solution` and return SOLVED, or say why `loop.brake` must serve."""
    problem, memory, smooths = loop.pipeline.problem, loop.memory, len(loop.smoothing.addresses) > 0
    for joint in range(len(loop.brake)):
        loop.reference[joint] = loop.brake[joint] = 0.0
    loop.pursuing = loop.mode != STOP
    if loop.mode == STOP:
        aim_at_reference(loop)
        memory.stalled, memory.progress = False, 1.0
    else:
        fade_costs(loop)
        call_all(loop.steer if memory.steering else loop.path, loop)
    outcome = plan(loop)

    adjusted, share = smooths, _SMOOTHED_SPEED_SHARE if smooths else _SPEED_SHARE
    loop.throttled = False
    if outcome == SOLVED:
        copy_vector(problem.solution, loop.reference)
        throttle = share * _throttle(loop)
        if throttle < 1:
            drop_dampers(loop)
            for joint in range(len(loop.reference)):
                loop.reference[joint] *= throttle
            adjusted = loop.throttled = True
        if loop.pursuing and not memory.steering:
            adjusted |= watch_progress(loop, arrived)
    else:
        loop.pursuing = False
    call_all(loop.smoothing, loop)
    if outcome != SOLVED:
        return outcome

    if adjusted:
        aim_at_reference(loop)
    if adjusted or not loop.plans_with_backend:
        outcome = solve(loop.pipeline)
        if outcome == SOLVED and _throttle(loop) < 1:
            if not smooths:  # A hard row asks for more speed than the tool may have.
                return INFEASIBLE
            copy_vector(loop.brake, problem.solution)
    return outcome


@inline
def _throttle(loop: Loop) -> float:
    problem = loop.pipeline.problem
    problem.throttle = 2.0
    call_all(loop.throttles, problem)
    return problem.throttle


@kernel
def _commit(loop: Loop, solved: bool) -> tuple[float, bool]:
    """Record the command. Return the share of ν that it delivers, and whether it leaves the robot at rest."""
    problem, demand = loop.pipeline.problem, loop.pipeline.demand
    command, resting = problem.solution if solved else loop.brake, True
    for joint in range(len(command)):
        velocity = command[joint]
        if not loop.pursuing and abs(velocity) < 1e-12:  # Rest is rest, whatever the solver rounds to.
            velocity = clip(0.0, min(velocity, problem.lower[joint]), max(velocity, problem.upper[joint]))
        resting &= abs(velocity) < 1e-9
        acceleration = (velocity - problem.velocity[joint]) / problem.dt
        loop.jerk[joint] = (acceleration - loop.memory.acceleration[joint]) / problem.dt
        loop.memory.acceleration[joint] = acceleration
        problem.velocity[joint] = velocity
        loop.next_q[joint] = loop.q[joint] + velocity * problem.dt
    along = 0.0
    for row in range(problem.task_rows):
        rate, lower, upper = (
            row_value(problem, row, command),
            demand.wanted_lower[row],
            demand.wanted_upper[row],
        )
        loop.slack[row] = clip(rate, lower, upper) - rate
        along += demand.weight[row] * clip(0.0, lower, upper) * rate
    return along / demand.speed**2 if demand.speed > 1e-9 else 1.0, resting
