from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.support import (
    BUNDLED,
    Pinocchio,
    central_difference,
    chain,
    pose_error,
    random_arm,
    random_q,
    random_tree,
)

ROWS = {"all": slice(6), "translation": slice(3), "rotation": slice(3, 6)}


def assert_matches_pinocchio(robot, text, q):
    reference = Pinocchio(text, robot.joint_names)
    for frame in robot.frame_names:
        assert_allclose(robot.fk(q, frame), reference.fk(q, frame), atol=1e-12)
        assert_allclose(robot.jacobian(q, frame), reference.jacobian(q, frame), atol=1e-12)


def assert_derivatives_hold(robot, q, frame=None):
    here = robot.fk(q, frame)
    slopes = central_difference(lambda x: pose_error(robot.fk(x, frame), here), q)
    assert_allclose(robot.jacobian(q, frame), slopes.T, atol=1e-7)
    assert_allclose(
        robot.hessian(q, frame), central_difference(lambda x: robot.jacobian(x, frame), q), atol=1e-7
    )
    for axes, rows in ROWS.items():
        jacobian = robot.jacobian(q, frame)[rows]
        expected = np.linalg.svd(jacobian, compute_uv=False).prod() * (len(jacobian) <= robot.dof)
        assert robot.manipulability(q, frame, axes) == pytest.approx(expected, abs=1e-11)
        slopes = central_difference(lambda x, axes=axes: robot.manipulability(x, frame, axes), q)
        assert_allclose(robot.manipulability_jacobian(q, frame, axes), slopes, atol=1e-6)


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_robots(name, rng):
    robot = qpik.load(name)
    text = (Path(qpik.__file__).parent / "formats" / "robots" / f"{name}.urdf").read_text()
    for q in random_q(robot, rng, 3):
        assert_matches_pinocchio(robot, text, q)
        assert_derivatives_hold(robot, q)


@pytest.mark.parametrize("seed", range(20))
def test_random_trees_from_any_base(seed, load_text):
    rng = np.random.default_rng(seed)
    text = random_tree(rng)
    robot = load_text(text)
    q = random_q(robot, rng)
    assert_matches_pinocchio(robot, text, q)
    assert_derivatives_hold(robot, q, "l12")

    base = f"l{rng.integers(1, 12)}"
    rerooted = load_text(text, base=base)
    same_q = q[[robot.joint_names.index(name) for name in rerooted.joint_names]]
    for frame in robot.frame_names:
        assert_allclose(robot.fk(q, base) @ rerooted.fk(same_q, frame), robot.fk(q, frame), atol=1e-12)
    assert_derivatives_hold(rerooted, same_q, "l0")


@pytest.mark.parametrize("kind", ["revolute", "prismatic"])
@pytest.mark.parametrize("axis", [(0, 0, -1), (0.6, 0, -0.8), (0, 1.5, 0), None])
def test_any_axis(kind, axis, load_text, rng):
    text = chain({"axis": (0, 1, 0)}, {"axis": axis, "kind": kind, "rpy": (0.3, 0, 1)}, {"axis": axis})
    assert_matches_pinocchio(load_text(text), text, rng.uniform(-2, 2, 3))


def test_a_mimic_in_mid_chain(load_text, rng):
    follower = {"axis": (1, 0, 0), "mimic": ("j2", -1, 0.2), "limits": (-0.5, 1.0), "velocity": 0.7}
    text = chain({}, {"axis": (0, 1, 0)}, follower, {"axis": (0, 1, 0)})
    robot = load_text(text)
    assert robot.joint_names == ("j1", "j2", "j4")
    assert_allclose([robot.lower[1], robot.upper[1], robot.velocity_limit[1]], [-0.8, 0.7, 0.7])
    assert_matches_pinocchio(robot, text, random_q(robot, rng))
    assert_derivatives_hold(robot, random_q(robot, rng))


@pytest.mark.parametrize("dof", [1, 4, 6, 15])
def test_random_arms(dof, load_text, rng):
    robot = load_text(random_arm(rng, dof))
    assert_derivatives_hold(robot, random_q(robot, rng))


@pytest.mark.parametrize("name", ["ur5", "iiwa14"])
@pytest.mark.parametrize("offset", [0, 1e-15, 1e-12, 1e-8])
def test_all_is_finite_at_a_singularity(name, offset):
    robot = qpik.load(name)
    q = np.full(robot.dof, offset)
    assert 0 <= robot.manipulability(q) < 1e-9
    assert np.isfinite(robot.hessian(q)).all()
    for axes in ROWS:
        assert np.abs(robot.manipulability_jacobian(q, axes=axes)).max() < 10


def test_a_batch_equals_single_calls(panda, rng):
    batch = random_q(panda, rng, 5)
    assert np.array_equal(panda.fk(batch), [panda.fk(q) for q in batch])
    assert np.array_equal(panda.fk(np.asfortranarray(batch)), panda.fk(batch.tolist()))
    assert panda.fk(batch[:0]).shape == (0, 4, 4)


def test_rounding_does_not_build_up_along_a_long_chain(load_text, rng):
    text = random_arm(rng, 150, sliders=0)
    robot = load_text(text, tip="tip")
    goals, reference = random_q(robot, rng, 5), Pinocchio(text, robot.joint_names)
    poses = np.array([reference.fk(q, "tip") for q in goals])
    assert_allclose(robot.fk(goals), poses, atol=1e-12)
    answers = qpik.IK(robot, max_searches=20).solve_batch(poses)
    assert_allclose([reference.fk(q, "tip") for q in answers.q], poses, atol=2e-6)


def test_many_jacobians_are_found_at_once(panda, rng):
    q = random_q(panda, rng, 5)
    assert np.array_equal(panda.jacobian(q, "panda_link5"), [panda.jacobian(row, "panda_link5") for row in q])
    q[3, 1] = np.nan
    with pytest.raises(qpik.InputError, match=r"q\[3, 1\] is nan"):
        panda.jacobian(q)
