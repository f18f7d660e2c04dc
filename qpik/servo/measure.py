"""Measure: take the caller's q, period and targets, and build the QP where the command will take effect.

    reading ─► whole turns put right ─► past the commands in flight        readings.py, prediction.py
    e = target − present,    ν = gain · e + twist,    J q̇ + δ = ν         a jog's e is its drift: drift.py

The tasks are met where every ‖e‖ is within tolerance, both as measured and as predicted. Input that is
refused changes no memory.
"""

import numpy as np

from qpik.checks import all_finite
from qpik.compiled import Hooks, Struct, Vector, call_all, inline, kernel
from qpik.qp.formulation import accept_input, assemble, measure
from qpik.qp.problem import copy_vector
from qpik.qp.weights import Weights, apply_weights
from qpik.servo.feedback.history import History, new_history, record
from qpik.servo.feedback.oscillation import STEADY, OscillationWatch, new_oscillation_watch, watch_oscillation
from qpik.servo.feedback.prediction import WINDOW, Prediction, new_prediction, predict
from qpik.servo.feedback.readings import Feedback, new_feedback, read_feedback
from qpik.servo.loop import NO_TICK, Loop
from qpik.servo.motion.drift import Drift, feed_back_drift, new_drift
from qpik.servo.request import JOG, STOP, TRACK
from qpik.servo.settings import Settings

# Where the caller times each tick, limits hold through a gap of this many periods, and of this many s.
_GAP_TICKS = 10
_GAP_TIME = 0.1


class Measurement(Struct):
    position_tolerance: float
    rotation_tolerance: float
    gain: Vector  # As it is until the loop oscillates.
    longest_gap: float  # In s. After a longer one, the servo starts again.
    before_assembly: Hooks
    weights: Weights
    feedback: Feedback
    history: History
    prediction: Prediction
    watch: OscillationWatch
    drift: Drift


def new_measurement(settings: Settings, loop: Loop, weights: Weights, before_assembly: Hooks) -> Measurement:
    dof = settings.robot.dof
    history = new_history(dof, WINDOW * settings.latency)
    prediction = new_prediction(dof, settings.latency)
    return Measurement(
        position_tolerance=settings.position_tolerance,
        rotation_tolerance=settings.rotation_tolerance,
        gain=np.copy(loop.pipeline.stack.gain),
        longest_gap=max(_GAP_TICKS * settings.dt, _GAP_TIME),
        before_assembly=before_assembly,
        weights=weights,
        feedback=new_feedback(settings.robot),
        history=history,
        prediction=prediction,
        watch=new_oscillation_watch(loop),
        drift=new_drift(dof, loop.pipeline.problem.task_rows, len(loop.pipeline.stack.limb_speed)),
    )


@inline
def measure_robot(measurement: Measurement, loop: Loop) -> bool:
    """Return False if the input is refused."""
    call = loop.request.call
    pipeline = loop.pipeline
    stack = pipeline.stack
    pipeline.context.jogging = call >= JOG
    stack.has_twists = call in (TRACK, JOG)
    good = accept_input(pipeline)
    if stack.has_twists:
        good &= all_finite(stack.feedforward)
        for task in range(len(stack.twists)):
            good &= all_finite(stack.twists[task])
    else:
        _clear_twists(loop)
    if good:
        loop.call = call
        loop.command.outcome = NO_TICK
        apply_weights(measurement.weights, stack, pipeline.context)
        _build(measurement, loop, loop.request.period)
    return good


@inline
def _clear_twists(loop: Loop) -> None:
    stack = loop.pipeline.stack
    stack.has_twists = False
    for row in range(len(stack.feedforward)):
        stack.feedforward[row] = 0.0


@kernel
def _build(measurement: Measurement, loop: Loop, period: float) -> None:
    pipeline = loop.pipeline
    context = loop.pipeline.context
    report = loop.pipeline.report
    latency = measurement.prediction.latency
    swung = loop.last.swing_latency
    loop.last.uneven |= period > 0
    context.period = period if period > 0 else context.dt
    # It must exceed any period, since that is how others tell that ticks are uneven.
    context.longest_period = measurement.longest_gap * (1 + 1e-9) if loop.last.uneven else context.dt
    context.time = loop.request.time + latency
    context.latency = 0.0
    for part in range(2):
        pipeline.stack.gain[part] = min(measurement.gain[part], STEADY / swung)

    copy_vector(context.kinematics.q, loop.request.reading)
    report.bad_joint = read_feedback(measurement.feedback, loop)
    report.speed_limited = report.deflected = report.held_back = report.inevitable = False
    trusted = measurement.feedback.last.known
    if report.bad_joint >= 0:
        loop.call = STOP
        _clear_twists(loop)
    sampled = trusted and record(measurement.history, loop, latency)
    copy_vector(loop.measured, loop.q)
    report.tasks_met = _measure_tasks(measurement, loop)
    for task in range(len(loop.errors)):
        copy_vector(pipeline.stack.errors[task], loop.errors[task])
    if latency > 0 and trusted:
        predict(measurement.prediction, measurement.history, loop)
        context.latency = latency
        report.tasks_met &= _measure_tasks(measurement, loop)
    elif sampled and swung == 0:
        watch_oscillation(measurement.watch, measurement.history, loop)
    if loop.call == JOG:
        feed_back_drift(measurement.drift, loop)
    call_all(measurement.before_assembly, loop)
    assemble(pipeline)


@inline
def _measure_tasks(measurement: Measurement, loop: Loop) -> bool:
    """Measure at `loop.q`, and tell whether the tasks are met there."""
    stack = loop.pipeline.stack
    copy_vector(loop.q, loop.pipeline.context.kinematics.q)
    measure(loop.pipeline)
    return (
        loop.call < JOG
        and stack.position_error <= measurement.position_tolerance
        and stack.rotation_error <= measurement.rotation_tolerance
    )
