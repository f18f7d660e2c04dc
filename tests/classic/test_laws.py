import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import qpik
from qpik import classic
from qpik.spatial.orientation_errors import KINDS
from tests.support import chain, pose_distance, pose_error, random_arm, random_q

LAWS = [
    classic.ResolvedRate,
    classic.Park,
    classic.Baur,
    classic.QuadraticRate,
    classic.JacobianTranspose,
    classic.SecondOrder,
]


def nearby(robot, rng, spread=0.2):
    q = robot.home + rng.uniform(-0.3, 0.3, robot.dof)
    return q, robot.fk(q + rng.uniform(-spread, spread, robot.dof))


def sweep(robot, start, rates):
    """A path that the robot can follow exactly, with its twist and acceleration."""

    def path(t):
        q, qd, qdd = (
            start + rates * (1 - math.cos(3 * t)),
            3 * rates * math.sin(3 * t),
            9 * rates * math.cos(3 * t),
        )
        return robot.fk(q), robot.jacobian(q) @ qd, robot.jacobian(q) @ qdd + robot.jacobian_dot(q, qd) @ qd

    return path


def hard_qp(robot, *costs):
    return qpik.Servo(robot, tasks=qpik.PoseTask(slack=None), costs=costs, damper=None, gain=1)


def test_the_qp_47_is_the_pseudo_inverse(panda, rng):
    weight = rng.uniform(0.5, 5, 7)
    plain, weighted = hard_qp(panda), hard_qp(panda, qpik.VelocityNorm(weight))
    for _ in range(20):
        q, target = nearby(panda, rng)
        expected = np.linalg.pinv(panda.jacobian(q)) @ pose_error(target, panda.fk(q))
        assert_allclose(classic.ResolvedRate(panda, gain=1).step(q, target).qd, expected, atol=1e-10)
        assert_allclose(plain.step(q, target).qd, expected, atol=1e-8)
        law = classic.ResolvedRate(panda, gain=1, weight=weight)
        assert_allclose(weighted.step(q, target).qd, law.step(q, target).qd, atol=1e-8)


@pytest.mark.parametrize("axes", ["all", "translation", "rotation"])
def test_the_qp_48_is_parks_law(axes, panda, rng):
    servo = hard_qp(panda, qpik.VelocityNorm(0.8), qpik.Manipulability(1, axes=axes))
    law = classic.Park(panda, gain=1, manipulability_gain=1 / 0.8, manipulability_axes=axes)
    for _ in range(20):
        q, target = nearby(panda, rng)
        inverse, slope = np.linalg.pinv(panda.jacobian(q)), panda.manipulability_jacobian(q, axes=axes)
        expected = (
            inverse @ pose_error(target, panda.fk(q)) + (slope - inverse @ panda.jacobian(q) @ slope) / 0.8
        )
        assert_allclose(law.step(q, target).qd, expected, atol=1e-10)
        assert_allclose(servo.step(q, target).qd, expected, atol=1e-8)


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize("name", ["ur5", "panda"])
def test_every_law_arrives_and_pickles(kind, name, rng):
    robot = qpik.load(name)
    law = kind(robot, 0.01, gain=40 if kind in LAWS[-2:] else 5, position_tolerance=1e-3)
    q, target = nearby(robot, rng)
    motion = law.run(q, target)
    assert motion.arrived
    assert np.all(np.array(pose_distance(target, robot.fk(motion.q[-1]))) <= 1e-3)
    assert_allclose(motion.q[1:], motion.q[:-1] + 0.01 * motion.qd[:-1])
    assert np.array_equal(pickle.loads(pickle.dumps(law)).step(q, target).qd, motion.qd[0])


@pytest.mark.parametrize("orientation", KINDS)
def test_the_error_of_a_moving_target_decays_as_designed(orientation, ur5, rng):
    start = ur5.home + np.array([0, 0, 0, 0.6, 0.5, 0.4])
    path, q, dt = sweep(ur5, start, rng.uniform(-0.2, 0.2, 6)), start + 0.15, 1e-6

    def error(t, q):
        wanted, actual = path(t)[0], ur5.fk(q)
        return np.r_[wanted[:3, 3] - actual[:3, 3], classic.orientation_error(wanted, actual, orientation)]

    if orientation in ("rotation_vector", "quaternion"):  # These hold in ω, and not in the error's rate.
        step = classic.ResolvedRate(ur5, dt, orientation=orientation).step(q, *path(0.4))
        assert_allclose(ur5.jacobian(q) @ step.qd, path(0.4)[1] + 5 * error(0.4, q), atol=1e-10)
        return
    qd = classic.ResolvedRate(ur5, dt, orientation=orientation).step(q, *path(0.4)).qd
    rate = (error(0.4 + dt, q + dt * qd) - error(0.4 - dt, q - dt * qd)) / (2 * dt)
    assert_allclose(rate, -5 * error(0.4, q), atol=1e-7)

    dt, qd = 1e-4, rng.normal(size=6)
    law = classic.SecondOrder(ur5, dt, orientation=orientation, gain=30, velocity_gain=7)
    law.reset(qd)
    qdd = (law.step(q, *path(0.4)).qd - qd) / dt
    before, now, after = (error(0.4 + h, q + h * qd + h * h / 2 * qdd) for h in (-dt, 0, dt))
    assert_allclose(
        (before - 2 * now + after) / dt**2 + 7 * (after - before) / (2 * dt) + 30 * now, 0, atol=1e-4
    )


def test_second_order_tracks_and_climbs_in_the_null_space(panda, rng):
    path = sweep(panda, panda.home, rng.uniform(-0.2, 0.2, 7))
    posture = panda.home + np.eye(7)[0]
    plain, drawn = (
        classic.SecondOrder(panda, 0.004, gain=400, objectives=objectives).track(panda.home, path, 1.5)
        for objectives in ([], classic.HoldPosture(posture, gain=5))
    )
    assert max(plain.position_error.max(), drawn.position_error.max()) < 5e-4
    assert len(plain.t) == 376
    assert np.linalg.norm(drawn.q[-1] - posture) < np.linalg.norm(plain.q[-1] - posture) - 0.1


def test_half_a_turn_is_no_arrival_though_its_sine_is_zero(ur5):
    target = ur5.fk(ur5.home) @ qpik.pose(rpy=[0, 0, math.pi])
    step = classic.ResolvedRate(ur5, orientation="angle_axis").step(ur5.home, target)
    assert not step.arrived
    assert step.rotation_error == pytest.approx(math.pi)


def test_free_axes_do_not_count(load_text, rng):
    robot = load_text(random_arm(rng, 4))
    q = random_q(robot, rng, share=0.5)
    target = qpik.pose(robot.fk(q + 0.1)[:3, 3], rpy=[1, 2, 3])
    motion = classic.Park(robot, 0.01, axes="translation", orientation="zyz").run(q, target)
    assert motion.arrived
    assert not motion.rotation_error.any()


def test_one_factor_caps_both_speeds(panda, rng):
    q, target = nearby(panda, rng)
    law = classic.ResolvedRate(panda, gain=100, max_linear_speed=0.1, max_angular_speed=50)
    error = pose_error(target, panda.fk(q))
    assert_allclose(panda.jacobian(q) @ law.step(q, target).qd, 0.1 * error / np.linalg.norm(error[:3]))


def test_quadratic_rate_is_accurate_to_third_order(panda, rng):
    q, direction = panda.home, rng.normal(size=6)
    misses = []
    for size in (0.01, 0.005):
        here = panda.fk(q)
        turn = Rotation.from_rotvec(size * direction[3:]).as_matrix()
        target = qpik.pose(here[:3, 3] + size * direction[:3], rotation=turn @ here[:3, :3])
        step = classic.QuadraticRate(panda, 1.0, gain=1).step(q, target)
        misses.append(np.linalg.norm(pose_error(target, panda.fk(step.q))))
    assert misses[0] / misses[1] == pytest.approx(8, rel=0.1)


def test_only_quadratic_rate_leaves_an_exact_singularity(load_text):
    arm = load_text(chain(*[{"axis": (0, 1, 0), "xyz": (0.3, 0, 0)}] * 3))
    options = {"frame": "l3", "axes": ["x", "z"]}
    inward, outward = qpik.pose([0.7, 0, 0]), qpik.pose([1.2, 0, 0])
    assert not classic.ResolvedRate(arm, 0.02, **options).run([0, 0, 0], inward, 3).qd.any()
    law = classic.QuadraticRate(arm, 0.02, **options)
    assert law.run([0, 0, 0], inward, 3).arrived
    assert np.abs(law.run([0, 0, 0], outward, 0.1).qd).max() < 1e-6


def test_slack_and_scale_tell_what_is_not_delivered(load_text):
    slider = load_text(chain({"kind": "prismatic"}))
    step = classic.ResolvedRate(slider, gain=1).step([0], slider.fk([0]) @ qpik.pose([0.3, 0, 0.4]))
    assert_allclose(step.slack, [0.3, 0, 0, 0, 0, 0], atol=1e-12)
    assert step.scale == pytest.approx(0.64)


def test_a_law_that_diverges_stops(load_text):
    slider = load_text(chain({"kind": "prismatic"}))
    motion = classic.ResolvedRate(slider, 0.1, gain=100, axes=["z"]).run([0], qpik.pose([0, 0, 1]))
    assert motion.status == "solver_failed"
    assert np.isfinite(motion.q).all()


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (classic.ResolvedRate, {"dt": 0}, "dt"),
        (classic.ResolvedRate, {"gain": [1, 2]}, "6 controlled axes"),
        (classic.ResolvedRate, {"gain": -1}, "gain"),
        (classic.ResolvedRate, {"axes": ["x", "w"]}, "'w'"),
        (classic.ResolvedRate, {"frame": "hand"}, "frame"),
        (classic.ResolvedRate, {"orientation": "euler"}, "zyz"),
        (classic.ResolvedRate, {"weight": [1, 2]}, "weight"),
        (classic.ResolvedRate, {"objectives": [qpik.Manipulability()]}, "Objective"),
        (classic.Baur, {"limit_gain": math.nan}, "limit_gain"),
        (classic.QuadraticRate, {"orientation": "zyz"}, "geometric"),
        (classic.SecondOrder, {"velocity_gain": "fast"}, "velocity_gain"),
    ],
)
def test_bad_options(kind, options, message, panda):
    with pytest.raises(qpik.InputError, match=message):
        kind(panda, **options)


def test_bad_input_changes_nothing(panda, rng):
    law, (q, target) = classic.SecondOrder(panda), nearby(panda, rng)
    for arguments in ((q[:6], target), (q * math.nan, target), (q, 2 * target), (q, target, [1, 2])):
        with pytest.raises(qpik.InputError):
            law.step(*arguments)
    with pytest.raises(qpik.InputError, match="pose, twist"):
        law.track(q, lambda _: target, 1)
    law.run(q, target, 0.1)
    assert np.array_equal(law.step(q, target).qd, classic.SecondOrder(panda).step(q, target).qd)
