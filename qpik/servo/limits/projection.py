"""Project: find the velocity nearest to the command that meets every hard limit.

    minimise  ½ Σ weight_j (q̇_j − v_j)²  +  ½ Σ (J_i (q̇ − v))² / compliance_i

under all bounds and rows, where v is the command. This is the one QP of a tick that an outside backend
solves. If no stage has adjusted the command, that backend gets the tasks' own QP, and the native solver,
which has already answered it, is not asked again.
"""

from qpik.compiled import Hooks, Struct, call_all, inline, kernel
from qpik.qp.formulation import solve
from qpik.qp.problem import FEASIBLE, clip, copy_vector, row_value
from qpik.servo.limits.tool_speed import ToolSpeed, speed_scale
from qpik.servo.loop import Loop
from qpik.servo.motion.objective import centre_objective
from qpik.status import INFEASIBLE, SOLVED

# In rad/s or m/s: what a solver's rounding leaves of a wish to rest.
_ROUNDING = 1e-12


class Projection(Struct):
    outside_backend: bool
    smooths: bool
    tool: ToolSpeed
    keep_path: Hooks


@kernel
def _slow_for_tool(tool: ToolSpeed, loop: Loop) -> None:
    """Sliding along a constraint may speed the tool up again. Only a requirement can forbid slowing it."""
    pipeline = loop.pipeline
    problem = pipeline.problem
    velocity = loop.command.velocity
    scale = speed_scale(tool, pipeline.context, velocity)
    if scale >= 1:
        return
    for joint in range(len(velocity)):
        velocity[joint] *= tool.headroom * scale
        lower = pipeline.lower_after[pipeline.last_requirement, joint]
        if (
            not lower - FEASIBLE
            <= velocity[joint]
            <= pipeline.upper_after[pipeline.last_requirement, joint] + FEASIBLE
        ):
            loop.command.outcome = INFEASIBLE
    for row in range(pipeline.rows_after[pipeline.last_requirement]):
        rate = row_value(problem, row, velocity)
        if (
            problem.compliance[row] == 0
            and not problem.row_lower[row] - FEASIBLE <= rate <= problem.row_upper[row] + FEASIBLE
        ):
            loop.command.outcome = INFEASIBLE


@inline
def project(projection: Projection, loop: Loop) -> None:
    problem = loop.pipeline.problem
    command = loop.command
    if command.outcome == SOLVED and (command.adjusted or projection.outside_backend):
        if command.adjusted:
            centre_objective(loop)
            call_all(projection.keep_path, loop)
        command.outcome = solve(loop.pipeline)
        copy_vector(problem.solution, command.velocity)
        if command.outcome == SOLVED and not projection.smooths:
            _slow_for_tool(projection.tool, loop)
    if command.outcome != SOLVED:
        copy_vector(command.brake, command.velocity)
    for joint, velocity in enumerate(command.velocity):
        if not command.pursuing and abs(velocity) < _ROUNDING:
            lower, upper = min(velocity, problem.lower[joint]), max(velocity, problem.upper[joint])
            command.velocity[joint] = clip(0.0, lower, upper)
    problem.warm = command.outcome == SOLVED
