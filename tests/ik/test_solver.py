import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.support import BUNDLED, chain, pose_distance, random_arm, random_q, within_limits


def count_solved(robot, goals):
    """Solve for each goal's pose, and judge every claim of success afresh."""
    ik, targets = qpik.IK(robot), robot.fk(goals)
    results = [ik.solve(target) for target in targets]
    answers, claimed = np.array([each.q for each in results]), np.array([each.success for each in results])
    gaps = (robot.fk(answers) - targets)[claimed]
    assert within_limits(robot, answers)
    assert np.linalg.norm(gaps[:, :3, 3], axis=1).max() <= 1e-6
    assert np.linalg.norm(gaps[:, :3, :3], axis=(1, 2)).max() / math.sqrt(2) <= 1e-6
    return claimed.sum()


@pytest.mark.parametrize("name", BUNDLED)
def test_reachable_poses_are_solved(name, rng):
    robot = qpik.load(name)
    assert count_solved(robot, random_q(robot, rng, 10_000)) >= 9995


@pytest.mark.parametrize("dof", range(5, 16))
@pytest.mark.parametrize("length", [0.3, 1.0, 3.0])
def test_the_defaults_suit_other_arms(dof, length, load_text):
    rng = np.random.default_rng([dof, int(10 * length)])
    robot = load_text(random_arm(rng, dof, length))
    assert count_solved(robot, random_q(robot, rng, 2000)) >= 1999


def test_goals_on_the_limits_are_solved(panda, rng):
    goals = np.clip(random_q(panda, rng, 1000, share=1.4), panda.lower, panda.upper)
    assert count_solved(panda, goals) >= 995


def test_a_failure_is_the_nearest_miss_with_its_reason(panda):
    target = qpik.pose([30, 0, 0.333], rpy=[0, math.pi / 2, 0])
    result = qpik.IK(panda).solve(target)
    assert (result.success, result.status) == (False, "out_of_reach")
    assert within_limits(panda, result.q)
    assert_allclose([result.position_error, result.rotation_error], pose_distance(target, panda.fk(result.q)))
    assert result.position_error < 29.2


def test_a_pose_that_the_limits_forbid_is_not_found(load_text):
    robot = load_text(chain({"limits": (-1, 1)}))
    result = qpik.IK(robot, max_searches=20).solve(robot.fk([1.5]))
    assert (result.status, result.searches) == ("not_found", 20)
    assert result.q[0] == pytest.approx(1)


@pytest.mark.parametrize("backend", ["native", "quadprog"])
def test_a_time_budget_ends_a_search_that_has_no_other_end(backend, load_text):
    robot = load_text(chain({"limits": (-1, 1)}))
    result = qpik.IK(robot, timeout=0.02, backend=backend).solve(robot.fk([1.5]))
    assert result.status == "timeout"
    assert within_limits(robot, result.q)


def test_a_start_that_is_an_answer_is_returned_as_it_is(panda, rng):
    q = random_q(panda, rng)
    result = qpik.IK(panda).solve(panda.fk(q), q)
    assert np.array_equal(result.q, q)
    assert result.iterations == 0


def test_a_start_outside_the_limits_gives_an_answer_within_them(panda):
    start = panda.upper + 0.05
    assert within_limits(panda, qpik.IK(panda).solve(panda.fk(start), start).q)


def test_the_same_query_always_gives_the_same_answer(panda, rng):
    ik, targets = qpik.IK(panda), panda.fk(random_q(panda, rng, 500))
    first = [ik.solve(target).q for target in targets]
    twin = pickle.loads(pickle.dumps(ik))
    assert np.array_equal([twin.solve(target).q for target in targets[::-1]], first[::-1])
    with ThreadPoolExecutor(8) as threads:
        assert np.array_equal([result.q for result in threads.map(ik.solve, targets)], first)
    reseeded = qpik.IK(panda, seed=1)
    assert not np.array_equal([reseeded.solve(target).q for target in targets], first)


@pytest.mark.parametrize(
    "options",
    [{"method": "newtn"}, {"position_tolerance": 0}, {"timeout": -1}, {"seed": 1.5}, {"max_searches": 0}],
    ids=str,
)
def test_a_bad_option_is_named(options, panda):
    with pytest.raises(qpik.InputError, match=next(iter(options))):
        qpik.IK(panda, **options)


@pytest.mark.parametrize("q0", [np.zeros(8), [math.nan] * 7, "home"])
def test_a_bad_start_is_named(q0, panda):
    with pytest.raises(qpik.InputError, match=r"^q0"):
        qpik.IK(panda).solve(np.eye(4), q0)


def test_a_far_target_on_long_rails_is_solved(load_text):
    rails = ({"kind": "prismatic", "axis": axis, "limits": (-300, 300)} for axis in np.eye(3))
    robot = load_text(chain(*rails, {}, {"axis": (0, 1, 0)}, {}))
    assert qpik.IK(robot).solve(robot.fk([150, -40, 7, 1, 1, 1])).success


def test_results_are_true_only_if_solved_and_can_be_sliced(panda):
    results = qpik.IK(panda).solve_batch([panda.fk(panda.home), qpik.pose([9, 0, 0])])
    assert [bool(each) for each in results] == [True, False]
    assert np.array_equal(results[results.success].q, results[:1].q)
    assert len(results[:1]) == 1


@pytest.mark.parametrize("name", ["panda", "ur5"])
def test_a_path_does_not_twitch_while_it_is_out_of_reach(name):
    robot = qpik.load(name)
    line = np.tile(robot.fk(robot.home), (200, 1, 1))
    line[:, 0, 3] += np.linspace(0, 0.8, 200)
    path = qpik.IK(robot).solve_path(line, robot.home)
    assert np.abs(np.diff(path.q[path.cuts[0].start :], axis=0)).max() <= 0.03 + 1e-9


def test_a_result_owns_its_fields_and_nothing_leaks(panda):
    ik, target = qpik.IK(panda), panda.fk(panda.home)
    result = ik.solve(target)
    watched = [result.status, np.dtype(float), qpik.IKResult, target]
    before = [sys.getrefcount(each) for each in watched]
    blocks = sys.getallocatedblocks()
    for _ in range(2000):
        ik.solve(target)
    assert sys.getallocatedblocks() - blocks < 200
    assert [sys.getrefcount(each) for each in watched] == before
    miss = ik.solve(qpik.pose([0.5, 0, 3]))
    assert (result.success, miss.success) == (True, False)
    assert result.task_errors.tolist() == [[result.position_error, result.rotation_error]]
    assert miss.position_error > 1


def test_solvers_for_different_scenes_each_keep_to_their_own(panda):
    target = panda.fk(panda.home)
    balls = [qpik.Sphere(center, 0.05) for center in (target[:3, 3], [2, 0, 0], [0, 2, 0])]
    solvers = [qpik.IK(panda, constraints=qpik.AvoidCollisions(ball), max_searches=100) for ball in balls]
    results = [ik.solve(target) for ik in solvers]
    assert [each.success for each in results] == [False, True, True]
    assert results[0].iterations > 256  # Counts this large take another way out.
    balls[1].center = target[:3, 3]
    assert [ik.solve(target).success for ik in solvers] == [False, False, True]
