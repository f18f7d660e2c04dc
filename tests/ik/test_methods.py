import math
import pickle

import numpy as np
import pytest
import qpsolvers
from numpy.testing import assert_allclose

import qpik
from qpik.classic import LevenbergMarquardt, NewtonRaphson, OptimalTranspose, PaperQP, TransposeNewton
from qpik.classic.ik_names import METHODS
from tests.support import chain, pose_distance, pose_error, random_arm, random_q, within_limits


def first_step(robot, method, target, q, **options):
    """The step from q, which is the nearest miss of a search that may take only one."""
    result = qpik.IK(robot, method=method, max_searches=1, **options).solve(target, q)
    assert result.iterations == 1
    return result.q - q


def null_space(jacobian):
    return np.eye(jacobian.shape[1]) - np.linalg.pinv(jacobian) @ jacobian


@pytest.fixture
def near(panda, rng):
    """A start, a target near it, and the Jacobian and error there."""
    q = panda.home + rng.uniform(-0.3, 0.3, 7)
    target = panda.fk(q + rng.uniform(-0.2, 0.2, 7))
    return q, target, panda.jacobian(q), pose_error(target, panda.fk(q))


def test_newtons_step_is_the_pseudo_inverse_plus_the_null_space_terms(panda, near):
    q, target, jacobian, error = near
    offset = (q - (panda.lower + panda.upper) / 2) / ((panda.upper - panda.lower) / 2 - 0.001)
    pull = -0.5 * offset * abs(offset) + 0.1 * panda.manipulability_jacobian(q)
    method = NewtonRaphson(steps=1, limit_gain=0.5, manipulability_gain=0.1)
    expected = np.linalg.pinv(jacobian) @ error + null_space(jacobian) @ pull
    assert_allclose(first_step(panda, method, target, q), expected, atol=1e-9)


@pytest.mark.parametrize("dof", [2, 4, 6])
def test_newtons_step_is_the_least_squares_one_on_short_arms(dof, load_text, rng):
    robot = load_text(random_arm(rng, dof))
    q = random_q(robot, rng, share=0.3)
    target = robot.fk(q + 0.01)
    expected = np.linalg.pinv(robot.jacobian(q)) @ pose_error(target, robot.fk(q))
    assert_allclose(first_step(robot, NewtonRaphson(steps=1), target, q), expected, atol=1e-6)


@pytest.mark.parametrize("backend", ["native", "quadprog"])
@pytest.mark.parametrize("rule", ["wampler", "chan", "sugihara"])
def test_each_rule_damps_as_published(rule, backend, panda, near):
    q, target, jacobian, error = near
    weight = np.diag([1, 2, 3, 0.5, 0.5, 1])
    energy = error @ weight @ error / 2
    damping = {"wampler": 0.2, "chan": 0.2 * energy, "sugihara": energy + 0.2}[rule]
    expected = np.linalg.solve(
        jacobian.T @ weight @ jacobian + damping * np.eye(7), jacobian.T @ weight @ error
    )
    options = {"tasks": qpik.PoseTask(weight=weight.diagonal()), "backend": backend}
    step = first_step(panda, LevenbergMarquardt(rule, damping=0.2, steps=1), target, q, **options)
    assert_allclose(step, expected, atol=1e-9)


def test_the_papers_qp_is_the_one_printed(panda, near):
    q, target, jacobian, error = near
    half = (panda.upper - panda.lower) / 2
    down, up = (
        np.where(gap < half, 0.05 * (gap - 0.001) / (half - 0.001), 99)
        for gap in (q - panda.lower, panda.upper - q)
    )
    expected = qpsolvers.solve_qp(
        np.diag([0.01] * 7 + [1 / abs(error).sum()] * 6),
        np.r_[-0.01 * panda.manipulability_jacobian(q), np.zeros(6)],
        A=np.c_[jacobian, np.eye(6)],
        b=error,
        lb=np.r_[-down, [-99] * 6],
        ub=np.r_[up, [99] * 6],
        solver="quadprog",
    )[:7]
    assert np.isclose(expected, up).any() or np.isclose(expected, -down).any()
    assert_allclose(first_step(panda, PaperQP(steps=1, limit_gain=0.05), target, q), expected, atol=1e-8)


def test_the_transpose_takes_the_best_multiple_and_drifts_in_the_null_space(panda, near):
    q, target, jacobian, error = near
    torque, point = jacobian.T @ error, np.array([0.3, 0.2, 0.5])
    (alpha,) = np.linalg.lstsq((jacobian @ torque)[:, None], error, rcond=None)[0]
    pull = 0.05 * (panda.home - q)
    for frame in (f"panda_link{n}" for n in range(1, 8)):
        away = panda.fk(q, frame)[:3, 3] - point
        pull += 0.01 * panda.jacobian(q, frame)[:3].T @ away / (away @ away)
    method = OptimalTranspose(steps=1, posture_gain=0.05, obstacles=[point], obstacle_gain=0.01)
    assert_allclose(
        first_step(panda, method, target, q), alpha * torque + null_space(jacobian) @ pull, atol=1e-9
    )


def test_the_scaling_slows_hinges_and_leaves_the_work_to_sliders(load_text):
    robot = load_text(chain({"kind": "prismatic", "axis": (0, 1, 0)}, {}, {"xyz": (1, 0, 0)}))
    q, target = np.zeros(3), [1.05, 0.8, 0.7]
    free, scaled = (
        first_step(robot, OptimalTranspose(steps=1, max_step=cap), target, q, tasks=qpik.PositionTask())
        for cap in (math.inf, 0.05)
    )
    assert np.linalg.norm(free[1:]) > 0.3
    assert np.linalg.norm(scaled[1:]) == pytest.approx(0.05)
    assert scaled[0] == pytest.approx(free[0])


def test_the_hybrid_is_newton_unless_that_step_is_long(panda, near):
    q, target, jacobian, error = near
    newton = np.linalg.pinv(jacobian) @ error
    length = np.linalg.norm(newton)
    bold, wary = (TransposeNewton(steps=1, newton_within=share * length) for share in (1.01, 0.99))
    assert_allclose(first_step(panda, bold, target, q), newton, atol=1e-9)
    assert_allclose(
        first_step(panda, wary, target, q), first_step(panda, OptimalTranspose(steps=1), target, q)
    )


@pytest.mark.parametrize("name", METHODS)
def test_every_named_method_solves_within_the_limits(name, panda, rng):
    goals = random_q(panda, rng, 50, share=0.8)
    targets = panda.fk(goals)
    ik = pickle.loads(pickle.dumps(qpik.IK(panda, method=name)))
    results = ik.solve_batch(targets)
    # Fixed damping, and the transpose, slow down with the condition of J Jᵀ. So a method may run out of
    # steps at a goal that is all but singular, as two of these are, and it must then have come close.
    missed = goals[~results.success]
    assert len(missed) <= 2
    assert all(np.linalg.cond(panda.jacobian(q)) > 1000 for q in missed)
    assert results.position_error.max() < 2e-4
    assert within_limits(panda, results.q)
    for target, result in zip(targets, results, strict=True):
        errors = pose_distance(target, panda.fk(result.q))
        assert_allclose(errors, [result.position_error, result.rotation_error], atol=1e-12)
        assert result.success == (max(errors) <= 1e-6)


@pytest.mark.parametrize("kind", [NewtonRaphson, LevenbergMarquardt, TransposeNewton])
def test_limits_are_ignored_rejected_or_clamped(kind, load_text):
    robot = load_text(chain({"limits": (-1, 1)}))
    ignored, rejected, clamped = (
        qpik.IK(robot, method=kind(limits=limits)).solve(robot.fk([1.5]))
        for limits in ("ignore", "reject", "clamp")
    )
    assert (ignored.status, rejected.status, clamped.status) == ("solved", "not_found", "not_found")
    assert_allclose([ignored.q, clamped.q], [[1.5], [1]], atol=1e-5)
    assert within_limits(robot, rejected.q)


def test_the_damped_methods_keep_locks_and_a_cap(panda, rng):
    ik = qpik.IK(panda, method="lm", constraints=qpik.LockJoints("panda_joint3"))
    for goal in random_q(panda, rng, 20, share=0.6):
        q0 = goal + 0.2 * (np.arange(7) != 2)
        result = ik.solve(panda.fk(goal), q0, max_move=0.3)
        assert result.success
        assert result.q[2] == q0[2]
        assert np.abs(result.q - q0).max() <= 0.3 + 1e-12


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: NewtonRaphson(limits="clip"), "limits"),
        (lambda: NewtonRaphson(steps=0), "steps"),
        (lambda: NewtonRaphson, r"Call it: NewtonRaphson\(\)"),
        (lambda: LevenbergMarquardt("chen"), "Did you mean 'chan'"),
        (lambda: LevenbergMarquardt(damping=-1), "damping"),
        (lambda: OptimalTranspose(obstacles=[1, 2]), "obstacles"),
        (lambda: OptimalTranspose(posture=[0, 0]), "posture"),
    ],
)
def test_a_bad_setting_is_named(make, name, panda):
    with pytest.raises(qpik.InputError, match=name):
        qpik.IK(panda, method=make())


def test_a_method_refuses_what_it_cannot_keep(panda):
    with pytest.raises(qpik.InputError, match="cannot keep the constraint LockJoints"):
        qpik.IK(panda, method="transpose", constraints=qpik.LockJoints("panda_joint1"))
    with pytest.raises(qpik.InputError, match="priorit"):
        qpik.IK(panda, method="nr", tasks=[qpik.PositionTask(), qpik.PositionTask("panda_link4", priority=1)])
