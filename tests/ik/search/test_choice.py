"""Which of many answers IK gives."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import qpik
from tests.support import pose_distance, pose_error, random_q, within_limits


def test_answers_stay_near_the_start(panda, rng):
    goals = random_q(panda, rng, 2000)
    starts = np.clip(goals + rng.uniform(-0.2, 0.2, goals.shape), panda.lower, panda.upper)
    results = qpik.IK(panda).solve_batch(panda.fk(goals), starts)
    assert results.success.all()
    assert np.mean(np.abs(results.q - starts).max(axis=1) < 0.8) > 0.995


def test_a_cap_on_the_move_holds_whether_or_not_the_target_is_met(ur5, rng):
    ik = qpik.IK(ur5, max_searches=50)
    for q0 in random_q(ur5, rng, 100, share=0.7):
        offset = rng.uniform(-0.4, 0.4, 6)
        for target, feasible in ((ur5.fk(q0 + offset), True), (ur5.fk(q0 + 4 * np.sign(offset)), False)):
            result = ik.solve(target, q0, max_move=0.4)
            assert result.success == feasible
            assert np.abs(result.q - q0).max() <= 0.4 + 1e-12
    assert ik.solve(target, q0).success


def test_a_cap_may_name_joints(panda):
    result = qpik.IK(panda).solve(panda.fk(panda.home + 0.3), panda.home, max_move={"panda_joint1": 0.01})
    assert result.success
    assert abs(result.q[0]) <= 0.01


def test_a_cap_needs_a_start_that_it_can_bring_within_the_limits(panda):
    ik, target = qpik.IK(panda), panda.fk(panda.upper)
    assert ik.solve(target, panda.upper + 0.2, max_move=0.1).status == "infeasible"
    with pytest.raises(qpik.InputError, match="Give q0"):
        ik.solve(target, max_move=0.1)


def test_listed_starts_are_tried_in_order(ur5, rng):
    goal = random_q(ur5, rng)
    result = qpik.IK(ur5, starts=[goal]).solve(ur5.fk(goal))
    assert_allclose(result.q, goal)
    assert result.iterations == 0
    with pytest.raises(qpik.InputError, match=r"starts must have shape \(N, 6\)"):
        qpik.IK(ur5, starts=goal)


@pytest.mark.parametrize("weight", [1e-3, 1, 1e3])
@pytest.mark.parametrize(("task", "rows"), [(qpik.PoseTask, 6), (qpik.PositionTask, 3)])
def test_a_posture_cost_ends_at_a_constrained_minimum(weight, task, rows, panda, rng):
    ik = qpik.IK(panda, tasks=task(), costs=qpik.Posture(panda.home, weight=weight))
    for target in panda.fk(random_q(panda, rng, 10, share=0.8)):
        result = ik.solve(target)
        assert result.success
        assert np.abs(pose_error(target, panda.fk(result.q))[:rows]).max() <= 1e-6
        best = minimize(
            lambda q: np.sum((q - panda.home) ** 2),
            result.q,
            bounds=list(zip(panda.lower, panda.upper, strict=True)),
            constraints={"type": "eq", "fun": lambda q, to=target: pose_error(to, panda.fk(q))[:rows]},
        )
        assert np.linalg.norm(result.q - panda.home) <= math.sqrt(best.fun) + 1e-3


def test_a_manipulability_cost_raises_it_and_costs_no_success(panda, rng):
    goals = random_q(panda, rng, 500)
    results = qpik.IK(panda, costs=qpik.Manipulability()).solve_batch(panda.fk(goals), goals)
    before, after = (np.array([panda.manipulability(q) for q in rows]) for rows in (goals, results.q))
    assert results.success.all()
    assert within_limits(panda, results.q)
    assert np.mean(after > before) > 0.98
    assert after.mean() > 1.1 * before.mean()


def test_all_eight_solutions_of_a_ur5_are_found(ur5):
    target = ur5.fk([0.3, -1.2, 1.6, -0.9, 1.1, 0.4])
    results = qpik.IK(ur5).solve_all(target)
    assert len(results) == 8
    assert all(max(pose_distance(target, ur5.fk(each.q))) <= 1e-6 for each in results)
    # Two shoulders, two elbows and two wrists.
    shoulders = sorted({round(each.q[0], 3) for each in results})
    branches = {(round(each.q[0], 3), each.q[2] > 0, each.q[4] > 0) for each in results}
    assert branches == set(itertools.product(shoulders, [False, True], [False, True]))
    distances = [np.linalg.norm(each.q - ur5.home) for each in results]
    assert distances == sorted(distances)


def test_the_solutions_include_the_one_that_made_the_pose(ur5, rng):
    # One goal has its elbow 0.0007 rad from straight, so it takes fine settings to tell its two elbows apart.
    ik = qpik.IK(ur5, position_tolerance=1e-11, rotation_tolerance=1e-11)
    for goal in random_q(ur5, rng, 15):
        answers = np.array([each.q for each in ik.solve_all(ur5.fk(goal), separation=1e-4)])
        assert len(answers) in (2, 4, 6, 8)
        assert np.abs(answers - goal).max(axis=1).min() < 1e-6


def test_a_redundant_arm_gives_as_many_as_are_asked_for(panda):
    ik, target = qpik.IK(panda), panda.fk(panda.home)
    plain = ik.solve(target).q
    answers = np.array([each.q for each in ik.solve_all(target, panda.home, count=5, separation=0.5)])
    assert np.array_equal(answers[0], panda.home)
    assert len(answers) == 5
    assert all(np.abs(one - other).max() >= 0.5 for one, other in itertools.combinations(answers, 2))
    assert ik.solve_all(qpik.pose([30, 0, 0])) == []
    assert np.array_equal(ik.solve(target).q, plain)


def test_a_time_budget_ends_the_search_for_more(ur5):
    assert 1 <= len(qpik.IK(ur5, timeout=0.05).solve_all(ur5.fk(ur5.home))) <= 8


@pytest.mark.parametrize("name", ["ur5", "panda", "valkyrie"])
def test_stored_starts_save_steps_and_hold_none_of_a_callers_goals(name):
    robot = qpik.load(name)
    targets = robot.fk(np.random.default_rng(0).uniform(robot.lower, robot.upper, (2000, robot.dof)))
    stored, plain = (qpik.IK(robot, starts=starts).solve_batch(targets) for starts in (None, [robot.home]))
    assert stored.iterations.min() > 0
    assert np.median(stored.iterations) <= 0.75 * np.median(plain.iterations)


@pytest.mark.parametrize("name", ["ur5", "panda"])
def test_stored_starts_follow_the_base_and_the_tool(name, rng):
    robot = qpik.load(name)
    moved = robot.with_base(qpik.pose([1, -2, 0.5], rpy=[0.4, -1, 2])).with_tool(
        qpik.pose([0.05, 0, 0], rpy=[1, 1, 1])
    )
    goals = random_q(robot, rng, 2000)
    plain, offset = (qpik.IK(each).solve_batch(each.fk(goals)).iterations.mean() for each in (robot, moved))
    assert plain < 5
    assert offset == pytest.approx(plain, rel=0.1)


def test_a_frame_that_no_joint_moves_is_met_or_missed(panda):
    ik = qpik.IK(panda, tasks=qpik.PoseTask("panda_link0"))
    assert ik.solve(np.eye(4)).success
    assert not ik.solve(qpik.pose([1, 0, 0])).success
