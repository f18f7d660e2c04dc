"""Constraints in plain Python that the robot has overrun."""

import numpy as np
import pytest

import qpik
from tests.support import drive

FLOOR = 0.4


class Floor(qpik.Constraint):
    def evaluate(self, state):
        return qpik.Rows(state.jacobian()[2], lower=(FLOOR - state.pose()[2, 3]) / state.dt)


class Waist(qpik.Constraint):
    def evaluate(self, state):
        return qpik.Bounds(upper=np.r_[(0.2 - state.q[0]) / state.dt, np.full(6, np.inf)])


@pytest.mark.parametrize("jerk", [np.inf, 300])
@pytest.mark.parametrize("dt", [0.002, 0.02])
def test_a_limit_written_with_dt_is_braked_for_and_then_held(dt, jerk, panda):
    servo = qpik.Servo(panda, dt, constraints=[Floor(), qpik.AccelerationLimit(4), qpik.JerkLimit(jerk)])
    low = qpik.pose([0, 0, -0.4]) @ panda.fk(panda.home)
    steps = drive(panda.home, (round(4 / dt), lambda q: servo.step(q, low)))
    heights = panda.fk([step.q for step in steps])[:, 2, 3]
    assert heights.min() > FLOOR - 5e-4
    assert heights[-round(0.5 / dt) :] == pytest.approx(FLOOR, abs=1e-3)
    assert steps[-1].status != "infeasible"


@pytest.mark.parametrize("smoothing", [[], [qpik.AccelerationLimit(4)]])
def test_a_start_far_beyond_a_bound_heads_back(smoothing, panda):
    servo = qpik.Servo(panda, constraints=[Waist(), *smoothing])
    motion = servo.run(panda.home + 1.5 * np.eye(7)[0], panda.fk(panda.home))
    assert motion.arrived
    assert motion.q[-1, 0] <= 0.2 + 1e-9


def test_a_velocity_that_no_joint_can_have_is_still_infeasible(panda):
    class Rush(qpik.Constraint):
        def evaluate(self, state):
            return qpik.Rows(state.jacobian()[2], lower=100)

    step = qpik.Servo(panda, constraints=Rush()).step(panda.home, panda.fk(panda.home))
    assert (step.status, step.qd.any()) == ("infeasible", False)


def test_a_servo_with_a_period_of_one_second_is_not_taken_for_ik(panda):
    horizons = []

    class Witness(qpik.Constraint):
        def evaluate(self, state):
            horizons.append(state.horizon)

    qpik.Servo(panda, dt=1, constraints=Witness()).step(panda.home, panda.fk(panda.home))
    qpik.IK(panda, constraints=Witness()).solve(panda.fk(panda.home), panda.home)
    assert horizons == [10, 1]
