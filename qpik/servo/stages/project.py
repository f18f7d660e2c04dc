"""Project: find the velocity nearest to the command that meets every hard limit.

    minimise  ½ Σ weight_j (q̇_j − v_j)²  +  ½ Σ (J_i (q̇ − v))² / compliance_i

under all bounds and rows, where v is the command. This is the one QP of a tick that an outside backend
solves. If no stage has adjusted the command, that backend gets the tasks' own QP, and the native solver,
which has already answered it, is not asked again.
"""

from qpik.compiled import Struct, inline
from qpik.qp.formulation import solve
from qpik.qp.problem import copy_vector
from qpik.servo.loop import Loop
from qpik.servo.objective import centre_objective
from qpik.servo.tool_speed import ToolSpeed, speed_scale
from qpik.status import INFEASIBLE, SOLVED


class Projection(Struct):
    outside_backend: bool
    smooths: bool
    tool: ToolSpeed


@inline
def project(projection: Projection, loop: Loop) -> None:
    problem, command = loop.pipeline.problem, loop.command
    if command.outcome == SOLVED and (command.adjusted or projection.outside_backend):
        if command.adjusted:
            centre_objective(loop)
        command.outcome = solve(loop.pipeline)
        copy_vector(problem.solution, command.velocity)
        if (
            command.outcome == SOLVED
            and speed_scale(projection.tool, loop.pipeline.context, command.velocity) < 1
        ):
            copy_vector(command.brake, command.velocity)
            if not projection.smooths:  # A hard row asks for more speed than the tool may have.
                command.outcome = INFEASIBLE
    if command.outcome != SOLVED:
        copy_vector(command.brake, command.velocity)
    problem.warm = command.outcome == SOLVED
