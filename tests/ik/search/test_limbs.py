"""In IK, limbs that share no joint leave each other alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qpik
from tests.bodies import HANDS, joints_of, shifted, two_arms
from tests.support import random_q


@pytest.mark.parametrize("seeded", [True, False])
def test_joints_that_no_task_needs_stay_where_they_are(seeded, rng):
    robot = two_arms()
    ik, idle = qpik.IK(robot, tasks=qpik.PoseTask("left_hand")), ~joints_of(robot, "left")
    q0 = random_q(robot, rng) if seeded else robot.home
    results = ik.solve_batch(robot.fk(random_q(robot, rng, 60), "left_hand"), q0 if seeded else None)
    assert results.success.all()
    assert results.searches.max() > 1
    assert (results.q[:, idle] == q0[idle]).all()


@pytest.mark.parametrize("waist", ["fixed", "revolute"])
def test_a_target_out_of_reach_does_not_spoil_the_other_arms_answer(waist, rng):
    robot = two_arms(waist)
    locks = qpik.LockJoints(["waist"]) if waist == "revolute" else ()
    ik = qpik.IK(robot, tasks=[qpik.PoseTask(hand) for hand in HANDS], constraints=locks)
    right = joints_of(robot, "right")
    for q in np.where(right, random_q(robot, rng, 10), robot.home):
        goal = robot.fk(q, HANDS[1])
        near, far = (ik.solve([shifted(robot, HANDS[0], by), goal], robot.home) for by in (0.01, 3))
        assert (near.status, far.status) == ("solved", "out_of_reach")
        assert_allclose(robot.fk(far.q, HANDS[1]), goal, atol=2e-6)
        assert_array_equal(near.q[right], far.q[right])


def test_a_waist_makes_one_limb_of_two_arms():
    robot = two_arms("revolute")
    ik = qpik.IK(robot, tasks=[qpik.PoseTask(hand) for hand in HANDS], max_searches=3)
    assert (
        ik.solve([shifted(robot, HANDS[0], 3), shifted(robot, HANDS[1], 0)], robot.home).task_errors[1, 0]
        > 1e-3
    )


def test_arms_that_may_collide_are_solved_clear_of_each_other(rng):
    robot = two_arms(apart=0.15)
    shapes = {f"{side}_{n}": [qpik.Sphere([0, 0, 0], 0.07)] for side in ("left", "right") for n in (3, 5)}
    avoid = qpik.AvoidCollisions(shapes=shapes)
    free = [q for q in random_q(robot, rng, 80) if avoid.clearance(robot, q).distance > 0.03][:25]
    ik = qpik.IK(robot, tasks=[qpik.PoseTask(hand) for hand in HANDS], constraints=avoid)
    for q in free:
        result = ik.solve([robot.fk(q, hand) for hand in HANDS], robot.home)
        assert result.success
        assert avoid.clearance(robot, result.q).distance > 0
        assert all(np.allclose(robot.fk(result.q, hand), robot.fk(q, hand), atol=2e-6) for hand in HANDS)


def test_a_cost_that_the_user_gave_may_move_an_idle_joint():
    robot = two_arms()
    ik = qpik.IK(robot, tasks=[qpik.PoseTask(hand) for hand in HANDS], costs=qpik.Posture({"neck": 1.0}))
    result = ik.solve([shifted(robot, hand, 0.02) for hand in HANDS], robot.home, max_move=0.5)
    assert result.q[robot.joint_names.index("neck")] == pytest.approx(0.8)
