"""One control tick, compiled: assemble the QP, plan, adjust the plan, and ask the backend."""

from qpik.checks import all_finite
from qpik.compiled import StridedMatrix, StridedVector, call_all, inline, kernel
from qpik.qp.formulation import accept_input, assemble, measure, solve
from qpik.qp.problem import clip, copy_vector, row_value
from qpik.servo.loop import JOG, STEP, STOP, TRACK, Loop, aim_at_reference, drop_dampers
from qpik.servo.plan import plan
from qpik.servo.progress import fade_costs, watch_progress
from qpik.status import ARRIVED, BAD_INPUT, INFEASIBLE, MOVING, RECOVERING, SOLVED, STALLED, STOPPED

# Plans keep this far under a limit on tool speed: for the bend within a tick, and for a smoothed
# command's lag behind its plan.
_SPEED_FRACTION = 0.999
_SMOOTHED_SPEED_FRACTION = 0.98


def tick(loop: Loop, mode: int, q: StridedVector, pose: StridedMatrix) -> int:
    """Turn the input into a command in `loop.result`, and return the status."""
    pipeline, problem, stack, memory = (
        loop.pipeline,
        loop.pipeline.problem,
        loop.pipeline.stack,
        loop.memory,
    )
    problem.jogging = mode >= JOG
    if mode in (STEP, STOP):
        for row in range(problem.task_rows):
            stack.feedforward[row] = 0.0
    if not (_read_input(loop, q, pose) and accept_input(pipeline) and all_finite(stack.feedforward)):
        return BAD_INPUT
    loop.mode, loop.outcome = mode, -1
    copy_vector(problem.kinematics.q, loop.q)
    measure(pipeline)
    assemble(pipeline)
    met = stack.position_error <= loop.position_tolerance and stack.rotation_error <= loop.rotation_tolerance
    arrived = met and mode <= TRACK and not problem.intruding
    memory.steering &= mode <= TRACK

    loop.outcome = outcome = _decide(loop, arrived)
    problem.warm = outcome == SOLVED
    resting = _commit(loop, outcome == SOLVED)
    loop.result[0], loop.result[1], loop.result[3] = stack.position_error, stack.rotation_error, arrived
    if outcome != SOLVED:
        return outcome
    if mode == STOP:
        return STOPPED if resting else MOVING
    return ARRIVED if arrived else RECOVERING if memory.steering else STALLED if memory.stalled else MOVING


@inline
def _read_input(loop: Loop, q: StridedVector, pose: StridedMatrix) -> bool:
    """Copy a caller's arrays into the workspace, if they have the right shapes."""
    if q.shape != loop.q.shape or pose.shape != loop.pose.shape:
        return False
    for joint in range(len(q)):
        loop.pipeline.problem.kinematics.q[joint] = q[joint]
    if len(pose) > 0:
        for row in range(4):
            for column in range(4):
                loop.pose[row, column] = pose[row, column]
    return True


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

    adjusted, loop.throttled = smooths, False
    if outcome == SOLVED:
        copy_vector(problem.solution, loop.reference)
        _slow_the_tool(loop)
        if loop.pursuing and not memory.steering and watch_progress(loop, arrived):
            copy_vector(loop.reference, problem.solution)
            _slow_the_tool(loop)
            adjusted = True
        adjusted |= loop.throttled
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


@kernel
def _slow_the_tool(loop: Loop) -> None:
    """Scale `reference`, which `problem.solution` must equal, to within the limits on tool speed."""
    throttle = (_SMOOTHED_SPEED_FRACTION if len(loop.smoothing.addresses) else _SPEED_FRACTION) * _throttle(
        loop
    )
    if throttle < 1:
        drop_dampers(loop)
        for joint in range(len(loop.reference)):
            loop.reference[joint] *= throttle
        loop.throttled = True


@inline
def _throttle(loop: Loop) -> float:
    problem = loop.pipeline.problem
    problem.throttle = 2.0
    call_all(loop.throttles, problem)
    return problem.throttle


@kernel
def _commit(loop: Loop, solved: bool) -> bool:
    """Record the command, and tell whether it leaves the robot at rest."""
    problem, stack = loop.pipeline.problem, loop.pipeline.stack
    command, resting, per_second = problem.solution if solved else loop.brake, True, 1 / problem.dt
    for joint in range(len(command)):
        velocity = command[joint]
        if not loop.pursuing and abs(velocity) < 1e-12:  # Rest is rest, whatever the solver rounds to.
            velocity = clip(0.0, min(velocity, problem.lower[joint]), max(velocity, problem.upper[joint]))
        resting &= abs(velocity) < 1e-9
        acceleration = (velocity - problem.velocity[joint]) * per_second
        loop.jerk[joint] = (acceleration - loop.memory.acceleration[joint]) * per_second
        loop.memory.acceleration[joint] = acceleration
        problem.velocity[joint] = loop.qd[joint] = velocity
        loop.next_q[joint] = loop.q[joint] + velocity * problem.dt
    along = 0.0
    for row in range(problem.task_rows):
        rate, lower, upper = (
            row_value(problem, row, command),
            stack.wanted_lower[row],
            stack.wanted_upper[row],
        )
        loop.slack[row] = clip(rate, lower, upper) - rate
        along += stack.weight[row] * clip(0.0, lower, upper) * rate
    loop.result[2] = along / stack.speed**2 if stack.speed > 1e-9 else 1.0
    for task in range(len(stack.errors)):
        loop.task_errors[task, 0], loop.task_errors[task, 1] = stack.errors[task, 0], stack.errors[task, 1]
    return resting
