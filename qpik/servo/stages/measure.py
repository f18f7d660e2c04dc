"""Measure: take the caller's q and targets, and build the QP there.

    e = target − present,    ν = gain · e + twist,    J q̇ + δ = ν

The tasks are met where every ‖e‖ is within tolerance. Input that is refused changes no memory.
"""

from qpik.checks import all_finite
from qpik.compiled import Matrix, StridedMatrix, StridedVector, Struct, inline
from qpik.qp.formulation import accept_input, assemble, measure
from qpik.qp.problem import copy_vector
from qpik.servo.loop import JOG, NO_TICK, STEP, STOP, TRACK, Loop


class Measurement(Struct):
    pose: Matrix  # The target of a lone pose task, which is quicker to copy here than in Python. Or empty.
    position_tolerance: float
    rotation_tolerance: float


@inline
def measure_robot(
    measurement: Measurement, loop: Loop, mode: int, q: StridedVector, pose: StridedMatrix
) -> bool:
    """Return False if the input is refused."""
    pipeline, stack = loop.pipeline, loop.pipeline.stack
    pipeline.context.jogging = mode >= JOG
    if mode in (STEP, STOP):
        for row in range(len(stack.feedforward)):
            stack.feedforward[row] = 0.0
    if not (
        _copy_input(measurement, loop, q, pose) and accept_input(pipeline) and all_finite(stack.feedforward)
    ):
        return False
    loop.mode, loop.command.outcome = mode, NO_TICK
    copy_vector(pipeline.context.kinematics.q, loop.q)
    measure(pipeline)
    assemble(pipeline)
    pipeline.report.tasks_met = (
        mode <= TRACK
        and stack.position_error <= measurement.position_tolerance
        and stack.rotation_error <= measurement.rotation_tolerance
    )
    pipeline.report.speed_limited = False
    return True


@inline
def _copy_input(measurement: Measurement, loop: Loop, q: StridedVector, pose: StridedMatrix) -> bool:
    """Copy a caller's arrays into the workspace, if they have the right shapes."""
    if q.shape != loop.q.shape or pose.shape != measurement.pose.shape:
        return False
    for joint in range(len(q)):
        loop.pipeline.context.kinematics.q[joint] = q[joint]
    if len(pose) > 0:
        for row in range(4):
            for column in range(4):
                measurement.pose[row, column] = pose[row, column]
    return True
