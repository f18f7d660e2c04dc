"""Searches in lanes, beside the same searches through quadprog, which run one at a time."""

import numpy as np
import pytest
import quadprog

import qpik
from qpik.compiled import compile_kernel
from qpik.compiled.four_lanes import LANES
from qpik.ik.search.lanes import bounded_step
from qpik.ik.search.lanes.bounded_step import BoundedStep, new_bounded_step, solve_bounded

# A slider, an endless hinge, a joint that mimics another, and a finger that does not move the tip.
JOINTS = [
    ("prismatic", "0 0 1", -0.2, 0.3, ""),
    ("continuous", "0 0 1", 0, 0, ""),
    ("revolute", "0 1 0", -1.5, 1, ""),
    ("revolute", "0 1 0", -9, 9, '<mimic joint="j2" multiplier="-0.5" offset="0.1"/>'),
    ("revolute", "1 0 0", -2, 2, ""),
    ("revolute", "0 1 0", -4, 4, ""),
    ("revolute", "0 0 1", -0.5, 2.5, ""),
    ("revolute", "1 0 0", -2, 2, ""),
    ("revolute", "1 0 0", 0.1, 1, ""),
]


@pytest.fixture(params=["panda", "ur5", "odd"])
def arm(request, tmp_path):
    if request.param != "odd":
        return qpik.load(request.param), None
    parts = (
        f'<link name="l{n + 1}"/><joint name="j{n}" type="{kind}"><parent link="l{n}"/>'
        f'<child link="l{n + 1}"/><origin xyz="0.03 0.01 0.15" rpy="0.1 0 0.2"/><axis xyz="{axis}"/>'
        f'<limit lower="{lower}" upper="{upper}" velocity="1" effort="1"/>{more}</joint>'
        for n, (kind, axis, lower, upper, more) in enumerate(JOINTS)
    )
    (tmp_path / "odd.urdf").write_text(f'<robot name="odd"><link name="l0"/>{"".join(parts)}</robot>')
    return qpik.load(tmp_path / "odd.urdf"), "l8"


def configurations(robot, rng, count):
    return rng.uniform(np.maximum(robot.lower, -3), np.minimum(robot.upper, 3), (count, robot.dof))


def uses_lanes(ik):
    return ik._workspaces.take().lockstep is not None


@pytest.mark.parametrize("seeded", [False, True])
def test_lanes_take_the_steps_of_an_outside_solver(arm, seeded, rng):
    robot, frame = arm
    terms = {
        "tasks": qpik.PoseTask(frame, weight=[1, 2, 3, 0.5, 0.5, 0.5]),
        "costs": qpik.VelocityNorm(np.linspace(0.5, 2, robot.dof)),
    }
    lanes, single = qpik.IK(robot, **terms), qpik.IK(robot, backend="quadprog", **terms)
    assert uses_lanes(lanes)
    assert not uses_lanes(single)
    goals = configurations(robot, rng, 100)
    starts = configurations(robot, rng, 100) if seeded else None
    ours, theirs = (ik.solve_batch(robot.fk(goals, frame), starts) for ik in (lanes, single))
    assert ours.success.all()
    assert (ours.searches > 1).any()
    assert np.abs(robot.fk(ours.q, frame) - robot.fk(goals, frame)).max() < 2e-6
    assert ((robot.lower <= ours.q) & (ours.q <= robot.upper)).all()
    # Rounding can part two long searches.
    same = (ours.iterations == theirs.iterations) & (np.abs(ours.q - theirs.q).max(axis=1) < 1e-5)
    assert same.mean() >= 0.95


def test_an_answer_does_not_depend_on_its_neighbours_in_the_lanes(arm, rng):
    robot, frame = arm
    ik, targets = (
        qpik.IK(robot, tasks=qpik.PoseTask(frame), max_searches=11),
        robot.fk(configurations(robot, rng, 150), frame),
    )
    targets[::7, :3, 3] *= 1.6
    for starts in None, configurations(robot, rng, 150):
        batch = ik.solve_batch(targets, starts, workers=1)
        assert 0 < batch.success.sum() < 150
        for index in rng.permutation(150):
            one, other = ik.solve(targets[index], None if starts is None else starts[index]), batch[index]
            assert one.q.tolist() == other.q.tolist()
            assert one.task_errors.tolist() == other.task_errors.tolist()
            assert (one.status, one.iterations, one.searches) == (
                other.status,
                other.iterations,
                other.searches,
            )


def test_half_a_turn_is_not_taken_for_none():
    robot = qpik.load("ur5")
    for flip in [1, -1, -1, 1], [-1, 1, -1, 1], [-1, -1, 1, 1]:
        target = robot.fk(robot.home) * flip
        result = qpik.IK(robot).solve(target, robot.home)
        assert result.success
        assert np.abs(robot.fk(result.q) - target).max() < 2e-6


def solve_every_lane(step: BoundedStep) -> None:
    solve_bounded(step, 2**LANES - 1)


@pytest.mark.parametrize("dof", [2, 6, 7, 20])
def test_the_bounded_step_is_the_minimum_of_its_qp(dof, rng):
    weight = rng.uniform(0.2, 5, dof)
    step = new_bounded_step(weight)
    for _ in range(100):
        step.joints[:, :6] = rng.normal(size=(dof, 6, LANES))
        step.joints[:, bounded_step.LOWER] = -rng.choice([0, 0.05, 0.5, np.inf], (dof, LANES))
        step.joints[:, bounded_step.UPPER] = rng.choice([0.01, 0.1, 1], (dof, LANES))
        step.joints[:, bounded_step.SIDE] = rng.integers(0, 2, (dof, LANES))
        step.rows[:, bounded_step.ERROR] = rng.normal(size=(6, LANES))
        step.rows[:, bounded_step.COMPLIANCE] = 10 ** rng.uniform(-5, 0, LANES)
        compile_kernel(solve_every_lane)(step)
        for joints, rows in zip(step.joints.T, step.rows.T, strict=True):
            weighed = joints[:6].T / rows[bounded_step.COMPLIANCE]
            sides = np.r_[np.maximum(joints[bounded_step.LOWER], -1e6), -joints[bounded_step.UPPER]]
            hessian, pull = np.diag(weight) + weighed @ joints[:6], weighed @ rows[bounded_step.ERROR]
            wanted = quadprog.solve_qp(hessian, pull, np.c_[np.eye(dof), -np.eye(dof)], sides)[0]
            assert joints[bounded_step.SOLUTION] == pytest.approx(wanted, abs=1e-7)
