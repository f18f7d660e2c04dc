"""Project: find the velocity nearest to the command that meets every hard limit.

    minimise  ½ Σ weight_j (q̇_j − v_j)²  +  ½ Σ (J_i (q̇ − v))² / compliance_i

under all bounds and rows, where v is the command. This is the one QP of a tick that an outside backend
solves. If no stage has adjusted the command, that backend gets the tasks' own QP, and the native solver,
which has already answered it, is not asked again.
"""

from qpik.compiled import Hooks, Struct, call_all, inline
from qpik.qp.formulation import solve
from qpik.qp.problem import clip, copy_vector
from qpik.servo.loop import Loop
from qpik.servo.objective import centre_objective
from qpik.servo.tool_speed import ToolSpeed, speed_scale
from qpik.status import INFEASIBLE, SOLVED

# In rad/s or m/s: what a solver's rounding leaves of a wish to rest.
_ROUNDING = 1e-12


class Projection(Struct):
    outside_backend: bool
    smooths: bool
    tool: ToolSpeed
    keep_path: Hooks


@inline
def project(projection: Projection, loop: Loop) -> None:
    problem, command = loop.pipeline.problem, loop.command
    if command.outcome == SOLVED and (command.adjusted or projection.outside_backend):
        if command.adjusted:
            centre_objective(loop)
            call_all(projection.keep_path, loop)
        command.outcome = solve(loop.pipeline)
        copy_vector(problem.solution, command.velocity)
        # With no smoothing to wait for, only a hard row can ask for more speed than the tool may have.
        unsmoothed = command.outcome == SOLVED and not projection.smooths
        if unsmoothed and speed_scale(projection.tool, loop.pipeline.context, command.velocity) < 1:
            command.outcome = INFEASIBLE
    if command.outcome != SOLVED:
        copy_vector(command.brake, command.velocity)
    for joint, velocity in enumerate(command.velocity):
        if not command.pursuing and abs(velocity) < _ROUNDING:
            lower, upper = min(velocity, problem.lower[joint]), max(velocity, problem.upper[joint])
            command.velocity[joint] = clip(0.0, lower, upper)
    problem.warm = command.outcome == SOLVED
