"""Jacobians by differences, for tasks in Python that have none, and to check those that have."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.support import pose_error, random_q


class Point(qpik.Task):
    units = ("m",) * 3

    def error(self, state, target):
        return target - state.pose()[:3, 3]


class WholePose(qpik.Task):
    """Its Jacobian is the usual one, which is exact only where the error in rotation is 0."""

    units = ("m",) * 3 + ("rad",) * 3

    def __init__(self, factors=1.0):
        self.factors = factors

    def error(self, state, target):
        return pose_error(target, state.pose())

    def jacobian(self, state, target):
        return state.jacobian() * self.factors


def test_a_task_with_no_jacobian_does_as_a_built_in_one(panda):
    point = [0.4, 0.2, 0.4]
    servos = [qpik.Servo(panda, tasks=[task], costs=[]) for task in (Point(), qpik.PositionTask())]
    for call in (
        lambda servo: servo.jog(panda.home, [0, 0.1, 0]),
        lambda servo: servo.step(panda.home, point),
    ):
        assert_allclose(*(call(servo).qd for servo in servos), atol=2e-3)
    assert servos[0].stop(panda.home).status == "stopped"
    assert_allclose(panda.fk(qpik.IK(panda, tasks=[Point()]).solve(point).q)[:3, 3], point, atol=1e-6)


@pytest.mark.parametrize(
    "factors", [-1.0, np.where(np.arange(7) == 3, -1, 1), np.repeat([[1], [-1]], 3, axis=0)]
)
def test_a_wrong_sign_is_named_once(panda, factors):
    ik = qpik.IK(panda, tasks=[WholePose(factors)])
    with pytest.warns(qpik.QpikWarning, match=r"WholePose.jacobian\(\) does not match") as caught:
        ik.fit(panda.fk(panda.home + 0.2), panda.home)
    assert len(caught) == 1


def test_a_right_jacobian_raises_no_alarm_however_far_the_target(panda, rng):
    for q, goal in random_q(panda, rng, 40).reshape(20, 2, 7):
        assert qpik.Servo(panda, tasks=[WholePose()]).step(q, panda.fk(goal)).status == "moving"


def test_none_switches_off_only_a_task_that_needs_a_target(panda):
    class Level(qpik.Task):
        units = ("m",)

        def error(self, state, target):
            return 0.3 - state.pose()[2, 3]

    result = qpik.IK(panda, tasks=[Point(), Level()]).fit([None, None], panda.home)
    assert panda.fk(result.q)[2, 3] == pytest.approx(0.3, abs=1e-5)
    assert not result.task_errors[0].any()
