"""Every kind of term works on a robot with free and ball joints."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.model.test_attitudes import ACROBAT
from tests.support import central_difference, pose_distance


@pytest.fixture(scope="module")
def robot():
    with pytest.warns(qpik.QpikWarning, match="no velocity limit"):
        return qpik.load(ACROBAT, tip="toe", joints=["root", "hip", "knee", "ankle", "shoulder"])


def test_the_centre_of_mass_moves_as_it_is_asked_to(robot, rng):
    q, velocity = qpik.IK(robot).solve(robot.fk(rng.normal(size=robot.dof))).q, [0.1, -0.2, 0.05]
    locked = qpik.LockJoints(["root:x", "root:y", "root:z"])
    step = qpik.Servo(robot, tasks=qpik.ComTask(), constraints=locked).jog(q, velocity)
    assert_allclose(step.qd @ central_difference(robot.center_of_mass, q), velocity, atol=2e-3)


def test_the_gradient_of_a_clearance_is_its_slope(robot, rng):
    for avoid in (
        qpik.AvoidCollisions(qpik.Sphere([0.3, 0.2, 0], 0.1), self_collision=False),
        qpik.AvoidCollisions(),
    ):
        for q in rng.normal(size=(5, robot.dof)):
            slope = central_difference(lambda x, avoid=avoid: np.array(avoid.clearance(robot, x).distance), q)
            assert_allclose(avoid.clearance(robot, q).gradient, slope, atol=1e-6)


def test_a_posture_is_the_same_with_either_sign_of_a_quaternion(robot):
    flipped = np.where([":q" in name for name in robot.joint_names], -1, 1) * robot.home
    servo, q = (
        qpik.Servo(robot, 0.01, tasks=qpik.PositionTask("pelvis"), costs=qpik.Posture(robot.home)),
        flipped,
    )
    q[4] = 0.1
    for _ in range(1000):
        q = servo.step(q, [0, 0, 1]).q
        assert q[3] < -0.99
    assert abs(q[4]) < 0.01


@pytest.mark.parametrize(
    "terms",
    [
        {"costs": [qpik.JointCentering(), qpik.Manipulability()]},
        {"constraints": [qpik.ToolSpeedLimit(linear=0.5), qpik.AccelerationLimit(10), qpik.JerkLimit(500)]},
        {"constraints": [qpik.AvoidCollisions(qpik.Sphere([0, -0.5, 0.5], 0.1))]},
        {"tasks": qpik.PoseTask("toe", relative_to="arm")},
    ],
    ids=["costs", "rates", "collisions", "relative"],
)
def test_ik_and_servo_get_there(terms, robot):
    target = robot.fk(robot.home) @ qpik.pose([0.1, 0.1, 0.2], rpy=[2.0, 1.5, 0])
    if "tasks" in terms:
        target = np.linalg.inv(robot.fk(robot.home, "arm")) @ target
    result, motion = (
        qpik.IK(robot, **terms).solve(target),
        qpik.Servo(robot, 0.01, **terms).run(robot.home, target),
    )
    assert (result.success, motion.arrived) == (True, True)
    for q in (result.q, motion.q[-1]):
        seen_from = robot.fk(q, "arm" if "tasks" in terms else "world")
        assert max(pose_distance(seen_from @ target, robot.fk(q))) < 1e-3
        assert np.linalg.norm(q[3:7]) == pytest.approx(1, abs=1e-4)
