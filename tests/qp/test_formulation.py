"""The paper's programs (47), (48) and (51), each as a choice of terms."""

import math

import numpy as np
import pytest
import qpsolvers
from numpy.testing import assert_allclose

import qpik
from tests.support import joint, pose_distance, pose_error, random_q, urdf

HARD = [qpik.PoseTask(slack=None)]


def test_47_is_the_pseudo_inverse(panda, rng):
    servo = qpik.Servo(
        panda.with_limits(velocity=math.inf), tasks=HARD, costs=[qpik.VelocityNorm()], damper=None
    )
    for q in random_q(panda, rng, 50, 0.8):
        twist = 0.05 * rng.normal(size=6)
        assert_allclose(servo.jog(q, twist).qd, np.linalg.pinv(panda.jacobian(q)) @ twist, atol=1e-9)
    assert servo.problem(panda.home, np.eye(4)).P.shape == (7, 7)


@pytest.mark.parametrize("axes", ["all", "translation", "rotation"])
def test_48_is_parks_law(axes, panda, rng):
    costs = [qpik.VelocityNorm(0.5), qpik.Manipulability(1, axes=axes)]
    servo = qpik.Servo(panda.with_limits(velocity=math.inf), tasks=HARD, costs=costs, damper=None)
    for q in random_q(panda, rng, 50, 0.8):
        twist, jacobian = 0.05 * rng.normal(size=6), panda.jacobian(q)
        inverse, climb = np.linalg.pinv(jacobian), panda.manipulability_jacobian(q, axes=axes) / 0.5
        assert_allclose(
            servo.jog(q, twist).qd, inverse @ twist + climb - inverse @ jacobian @ climb, atol=1e-9
        )


def test_51_is_the_program_of_the_paper(panda, rng):
    servo = qpik.Servo(
        panda,
        tasks=[qpik.PoseTask(slack=qpik.Slack(weight=1, scheduled=True, limit=10))],
        costs=[qpik.VelocityNorm(0.01), qpik.Manipulability(1)],
        damper=qpik.JointDamper(influence=0.9, stop=0.05, gain=1),
        gain=1,
        max_linear_speed=math.inf,
    )
    for q, goal in random_q(panda, rng, 60, 0.99).reshape(30, 2, 7):
        target = panda.fk(goal)
        error = pose_error(target, panda.fk(q))
        gaps = np.array([q - panda.lower, panda.upper - q])
        down, up = np.where(gaps < 0.9, (gaps - 0.05) / 0.85, panda.velocity_limit)
        paper = qpsolvers.Problem(
            P=np.diag([0.01] * 7 + [1 / np.abs(error).sum()] * 6),
            q=np.concatenate([-panda.manipulability_jacobian(q), np.zeros(6)]),
            A=np.hstack([panda.jacobian(q), np.eye(6)]),
            b=error,
            lb=np.concatenate([-down, [-10] * 6]),
            ub=np.concatenate([up, [10] * 6]),
        )
        ours = servo.problem(q, target)
        for part in ("P", "q", "A", "b", "lb", "ub"):
            assert_allclose(getattr(ours, part), getattr(paper, part), atol=1e-8)
        step = servo.step(q, target)
        assert_allclose([*step.qd, *step.slack], qpsolvers.solve_problem(paper, "quadprog").x, atol=1e-6)


@pytest.mark.parametrize("backend", ["native", "quadprog"])
def test_slack_stays_within_its_bounds(backend, panda):
    def slack(limit):
        task = qpik.PoseTask(slack=qpik.Slack(weight=1, limit=limit))
        return qpik.Servo(panda, tasks=task, backend=backend).jog(panda.home, [0.3, 0, 0, 0, 0, 0]).slack

    assert slack(math.inf)[0] > 0.2
    assert np.abs(slack(0.05)).max() == pytest.approx(0.05)


@pytest.fixture
def two_arms(load_text):
    axes = [(0, 0, 1), (0, 1, 0), (0, 0, 1), (0, 1, 0), (0, 0, 1), (0, 1, 0), (1, 0, 0)]
    joints = [joint("waist", "hips", "chest")]
    for side, y in (("left", 0.2), ("right", -0.2)):
        for n, axis in enumerate(axes):
            parent = f"{side}{n}" if n else "chest"
            joints.append(
                joint(f"{side}_j{n}", parent, f"{side}{n + 1}", xyz=(0, y * (n == 0), 0.15), axis=axis)
            )
    return load_text(urdf(*joints))


def test_several_tasks_at_once(two_arms):
    hands, start = ["left7", "right7"], np.full(15, 0.6)
    tasks, targets = (
        [qpik.PoseTask(hand) for hand in hands],
        [two_arms.fk(start + 0.3, hand) for hand in hands],
    )
    answers = (
        qpik.IK(two_arms, tasks=tasks).solve(targets).q,
        qpik.Servo(two_arms, tasks=tasks).run(start, targets).q[-1],
    )
    for q in answers:
        for hand, target in zip(hands, targets, strict=True):
            assert max(pose_distance(target, two_arms.fk(q, hand))) <= 1e-3
    with pytest.raises(qpik.InputError, match="each of the 2 tasks"):
        qpik.IK(two_arms, tasks=tasks).solve(targets[0])
    with pytest.raises(qpik.InputError, match=r"target\[1\] is not a pose"):
        qpik.IK(two_arms, tasks=tasks).solve([targets[0], 2 * targets[1]])


def test_weights_share_out_a_conflict(panda):
    servo = qpik.Servo(panda, tasks=[qpik.PoseTask(weight=3), qpik.PoseTask()], costs=[])
    step = servo.jog(panda.home, [[0.1, 0, 0, 0, 0, 0], [-0.1, 0, 0, 0, 0, 0]])
    assert (panda.jacobian(panda.home) @ step.qd)[0] == pytest.approx(0.05, rel=1e-2)
