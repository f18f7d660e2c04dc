"""`fit_path(dt=)`: limits on speed and acceleration between rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qpik
from tests.bodies import body_tasks, humanoid, perform
from tests.support import random_arm, random_q, within_limits

DT = 1 / 30


def keeps_rates(robot, q):
    speeds = np.abs(np.diff(q, axis=0)) / DT
    accelerations = np.abs(np.diff(q, 2, axis=0)) / DT**2
    return (
        within_limits(robot, q)
        and (speeds <= robot.velocity_limit).all()
        and (accelerations <= robot.acceleration_limit).all()
    )


def test_a_humanoid_keeps_its_rates_through_a_clip_that_is_too_quick():
    robot = humanoid()
    robot = robot.with_limits(acceleration=dict.fromkeys(robot.joint_names[7:], 20))
    clip = perform(humanoid(1.1))
    ik = qpik.IK(robot, tasks=body_tasks())
    free = ik.fit_path(clip)
    path = ik.fit_path(clip, dt=DT)
    assert not keeps_rates(robot, free.q)
    assert keeps_rates(robot, path.q)
    assert path.success.all()
    assert path.cost.mean() < 1.2 * free.cost.mean()
    assert_array_equal(ik.fit_paths([clip], dt=DT)[0].q, path.q)
    assert_array_equal(ik.fit_path(clip).q, free.q)


def test_a_path_that_keeps_the_limits_is_left_as_it_is(panda):
    clip = panda.fk(panda.home + 0.4 * np.sin(np.outer(np.arange(90) * DT, np.linspace(1, 2.5, 7))))
    ik = qpik.IK(panda.with_limits(acceleration=10))
    assert_array_equal(ik.fit_path(clip, dt=DT).q, ik.fit_path(clip).q)


@pytest.mark.parametrize("limit", ["robot", "constraint"])
def test_a_leap_is_followed_with_no_overshoot(panda, limit):
    robot = panda.with_limits(acceleration=5)
    options = (
        {"robot": robot} if limit == "robot" else {"robot": panda, "constraints": [qpik.AccelerationLimit(5)]}
    )
    clip = [panda.home] * 5 + [panda.home + 0.7] * 40
    q = qpik.IK(**options, tasks=[qpik.JointTask(panda)]).fit_path(clip, dt=DT).q
    assert keeps_rates(robot, q)
    assert (q <= clip[-1] + 1e-5).all()
    assert_allclose(q[30:], clip[30:], atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_any_targets_keep_the_rates_also_when_they_come_live(load_text, seed):
    rng = np.random.default_rng(seed)
    robot = load_text(random_arm(rng, 6)).with_limits(acceleration=rng.uniform(2, 30, 6))
    clip = robot.fk(random_q(robot, rng, 6, share=1.3)).repeat(15, axis=0)
    ik = qpik.IK(robot)
    assert keeps_rates(robot, ik.fit_path(clip, dt=DT).q)
    rows = [robot.home]
    for target in clip:
        rows.append(ik.fit_path([target], rows[-2:], dt=DT, continues=True).q[0])
    assert keeps_rates(robot, np.array([robot.home, *rows]))


def test_the_tool_brakes_in_time_for_a_constraint(panda):
    robot = panda.with_limits(acceleration=8)
    start = robot.fk(robot.home)[:3, 3]
    floor = qpik.KeepInside(qpik.HalfSpace([0, 0, 0.3], [0, 0, 1]))
    clip = start - np.outer(np.arange(50) * DT, [0, 0, 0.5])
    path = qpik.IK(robot, tasks=[qpik.PositionTask()], constraints=[floor]).fit_path(clip, dt=DT)
    assert keeps_rates(robot, path.q)
    assert robot.fk(path.q)[:, 2, 3].min() == pytest.approx(0.3, abs=1e-6)
