"""Queries that trip up IK libraries."""

import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import qpik
from tests.support import chain, pose_distance, random_q, within_limits

METHODS = ["qp", "nr", "lm", "hybrid"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("q0", [None, [0.5, 0.5]])
def test_a_long_slider_and_a_hinge_past_half_a_turn_are_not_wrapped(method, q0, load_text):
    robot = load_text(
        chain({"kind": "prismatic", "limits": (0, 9), "axis": (1, 0, 0)}, {"limits": (0, math.tau)})
    )
    target = robot.fk([4, 5])
    result = qpik.IK(robot, method=method).solve(target, q0)
    assert result.success
    assert_allclose(result.q, [4, 5], atol=1e-5)
    errors = result.position_error, result.rotation_error
    assert_allclose(pose_distance(target, robot.fk(result.q)), errors, atol=1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_continuous_joints_take_the_turn_nearest_the_start(method, load_text, rng):
    robot = load_text(chain(*({"kind": "continuous", "axis": axis} for axis in np.eye(3)[[2, 1, 0]])))
    ik = qpik.IK(robot, method=method)
    for goal in random_q(robot, rng, 100):
        free, seeded = ik.solve(robot.fk(goal)), ik.solve(robot.fk(goal), [7, 7, 7])
        assert free.success
        assert seeded.success
        assert np.abs(free.q).max() <= math.pi
        assert np.abs(seeded.q - 7).max() <= math.pi


@pytest.mark.parametrize("angle", [math.pi - 1e-9, math.pi, math.pi + 1e-9])
@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.6, 0, -0.8), (1 / 3, 2 / 3, 2 / 3)])
def test_half_a_turn_is_an_error_of_pi(angle, axis, load_text, ur5):
    def turned(pose):
        pose[:3, :3] = Rotation.from_rotvec(angle * np.array(axis)).as_matrix() @ pose[:3, :3]
        return pose

    slider = load_text(chain({"kind": "prismatic"}))
    miss = qpik.IK(slider, max_searches=3).solve(turned(slider.fk([0])), [0])
    assert not miss.success
    assert miss.rotation_error == pytest.approx(math.pi, abs=2e-9)
    target = turned(ur5.fk(ur5.home))
    assert max(pose_distance(target, ur5.fk(qpik.IK(ur5).solve(target, ur5.home).q))) <= 1e-6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("q0", [None, [0, 0, 0]])
def test_a_straight_arm_bends_for_a_target_along_it(method, q0, load_text):
    robot = load_text(chain(*[{"xyz": (0.4, 0, 0)}] * 3))
    target = robot.fk([0, 0, 0])[:3, 3] - [0.3, 0, 0]
    assert not (robot.jacobian([0, 0, 0])[:3].T @ [1, 0, 0]).any()
    result = qpik.IK(robot, tasks=qpik.PositionTask(), method=method).solve(target, q0)
    assert_allclose(robot.fk(result.q)[:3, 3], target, atol=1e-6)


def test_a_new_process_gives_the_same_answer(panda):
    goal = [2.0, 1.0, -2.0, -0.5, 2.0, 3.0, -2.0]
    code = f"import qpik; r = qpik.load('panda'); print(qpik.IK(r).solve(r.fk({goal})).q.tobytes().hex())"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    ik = qpik.IK(panda)
    first, _, again = (ik.solve(panda.fk(q)).q.tobytes().hex() for q in (goal, panda.home + 0.4, goal))
    assert first == again == printed.strip()


@pytest.mark.parametrize("rounded", [np.float32, lambda pose: pose.round(4).tolist()])
def test_a_rounded_pose_is_taken_as_the_nearest_true_one(rounded, panda, rng):
    ik = qpik.IK(panda)  # The goals are short of full stretch, where rounding can carry one out of reach.
    for target in map(rounded, panda.fk(panda.home + rng.uniform(-0.7, 0.7, (50, 7)))):
        result, nearest = ik.solve(target), np.array(target, float)
        left, _, right = np.linalg.svd(nearest[:3, :3])
        nearest[:3, :3] = left @ right
        assert result.success
        assert max(pose_distance(nearest, panda.fk(result.q))) <= 1.01e-6


@pytest.mark.parametrize(("factors", "fault"), [([1, 1, -1, 1], "mirrored"), ([1.1, 1.1, 1.1, 1], "scaled")])
def test_a_false_pose_is_an_error(factors, fault, panda):
    with pytest.raises(qpik.InputError, match=fault):
        qpik.IK(panda).solve(panda.fk(panda.home) * factors)


def test_a_start_deep_in_rows_that_no_one_step_can_meet_gets_out(panda):
    class OutsideBall(qpik.Constraint):
        """The first two joints stay 2 rad from (0.1, 0), which the limits allow only along the first."""

        def evaluate(self, state):
            away = state.q[:2] - (0.1, 0)
            return qpik.Rows(np.r_[2 * away, np.zeros(5)], lower=4 - away @ away)

    target = panda.fk([2.2, 0.5, 0, -2, 0, 2, 0])
    result = qpik.IK(panda, constraints=OutsideBall(), max_searches=1).solve(
        target, [0.2, 0.01, 0, -2, 0, 2, 0]
    )
    assert result.success
    assert math.dist(result.q[:2], (0.1, 0)) >= 2 - 1e-9
    assert within_limits(panda, result.q)


def test_a_rail_whose_limits_stand_for_none_is_searched_near_home(load_text, rng):
    rail = {"kind": "prismatic", "axis": (1, 0, 0), "limits": (-999999, 999999)}
    robot = load_text(chain(rail, *({"axis": axis} for axis in np.eye(3)[[2, 1, 1, 2, 1]])))
    results = qpik.IK(robot).solve_batch(robot.fk(rng.uniform(-2.5, 2.5, (200, 6))))
    assert results.success.all()
    assert np.median(results.iterations) < 15


@pytest.mark.parametrize("spread", [1 / 20, 1])
def test_a_chain_of_hundreds_of_joints_needs_no_start(spread):
    count = 400
    robot = qpik.from_dh(a=[2 / count] * count, alpha=[np.pi / 2, -np.pi / 2] * (count // 2), d=[0] * count)
    robot = robot.with_limits(lower=-1, upper=1)
    targets = robot.fk(spread * np.random.default_rng(0).uniform(-1, 1, (10, count)))
    results = qpik.IK(robot).solve_batch(targets, workers=1)
    assert results.success.all()
    assert_allclose(robot.fk(results.q), targets, atol=2e-6)


@pytest.mark.parametrize("costs", [None, [qpik.JointCentering()]], ids=["in lanes", "in the general loop"])
def test_answers_for_the_fr3_are_where_its_envelope_lets_it_go(costs):
    robot = qpik.load("fr3")
    goals = np.random.default_rng(0).uniform(robot.lower + 0.1, robot.upper - 0.1, (200, 7))
    results = qpik.IK(robot, costs=costs).solve_batch(robot.fk(goals), robot.home, workers=1)
    assert results.success.all()
    gaps = np.minimum(results.q - robot.lower, robot.upper - results.q)
    assert (np.sqrt(2 * robot.envelope_deceleration * gaps) - robot.envelope_offset).min() > 0.01
    # The ranges of franka_description 1.0.1.
    assert (results.q >= [-2.7437, -1.7837, -2.9007, -3.0421, -2.8065, 0.5445, -3.0159]).all()
    assert (results.q <= [2.7437, 1.7837, 2.9007, -0.1518, 2.8065, 4.5169, 3.0159]).all()
    nearest = results.q[gaps.min(axis=1).argmin()]
    assert qpik.Servo(robot, 0.004).run(robot.home, nearest, move=True).arrived
