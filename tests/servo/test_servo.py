import math
import pickle

import numpy as np
import pytest
import qpsolvers
from numpy.testing import assert_allclose

import qpik
from tests.support import BUNDLED, chain, pose_distance, random_arm, random_q, within_limits


@pytest.mark.parametrize("name", BUNDLED)
def test_a_move_arrives(name):
    robot = qpik.load(name)
    target = robot.fk(robot.home + 0.2)
    motion = qpik.Servo(robot).run(robot.home, target)
    position, rotation = pose_distance(target, robot.fk(motion.q[-1]))
    assert (motion.arrived, motion.status) == (True, "arrived")
    assert position <= 1e-4
    assert rotation <= 1e-3
    assert_allclose([motion.position_error[-1], motion.rotation_error[-1]], [position, rotation], atol=1e-12)
    assert_allclose(np.diff(motion.q, axis=0), motion.qd[:-1] * np.diff(motion.t)[:, None], atol=1e-12)


def test_step_goes_on_refining_after_it_has_arrived(ur5):
    servo, target, q = qpik.Servo(ur5, 0.01), ur5.fk(ur5.home + 0.2), ur5.home
    for _ in range(1000):
        q = servo.step(q, target).q
    assert max(pose_distance(target, ur5.fk(q))) < 1e-8


@pytest.mark.parametrize("gain", [1, 100, 1e6])
@pytest.mark.parametrize("dt", [0.001, 0.1])
def test_no_gain_makes_the_loop_unstable(gain, dt, panda):
    target = qpik.pose([0.05, 0, 0]) @ panda.fk(panda.home)
    motion = qpik.Servo(panda, dt, gain=gain).run(panda.home, target)
    assert motion.arrived
    assert (np.diff(motion.position_error) < 0).all()


def test_the_speed_cap_keeps_the_direction(panda):
    target = qpik.pose([0.3, 0, -0.1]) @ panda.fk(panda.home) @ qpik.pose(rpy=[0, 0, 0.5])
    free = qpik.Servo(panda, gain=5, max_linear_speed=math.inf).problem(panda.home, target).b
    capped = qpik.Servo(panda, max_linear_speed=0.1).problem(panda.home, target).b
    assert_allclose(free[:3], [1.5, 0, -0.5], atol=1e-12)
    assert_allclose(capped, free * 0.1 / np.linalg.norm(free[:3]), atol=1e-12)


def test_jog_delivers_the_twist_less_the_slack(panda, rng):
    twist = 0.05 * rng.normal(size=6)
    step = qpik.Servo(panda).jog(panda.home, twist)
    assert_allclose(panda.jacobian(panda.home) @ step.qd + step.slack, twist, atol=1e-12)
    assert np.abs(step.slack).max() < 1e-3
    assert (step.arrived, step.status) == (False, "moving")


def test_problem_is_what_step_solves(panda, rng):
    servo = qpik.Servo(panda)
    for q, goal in random_q(panda, rng, 40).reshape(20, 2, 7):
        x = qpsolvers.solve_problem(servo.problem(q, panda.fk(goal)), "quadprog").x
        step = servo.step(q, panda.fk(goal))
        assert_allclose([*step.qd, *step.slack], x, atol=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_no_robot_target_or_time_step_breaks_a_limit(seed, load_text):
    rng = np.random.default_rng(seed)
    length = rng.uniform(0.3, 3)
    robot = load_text(random_arm(rng, rng.integers(2, 16), length))
    damper = {"damper": None} if seed % 2 else {}
    servo = qpik.Servo(robot, 10 ** rng.uniform(-3, -0.5), gain=10 ** rng.uniform(0, 3), **damper)
    q = random_q(robot, rng)
    for _ in range(5):
        target = qpik.pose(length * rng.normal(size=3), rpy=rng.uniform(-3, 3, 3))
        for _ in range(100):
            step = servo.step(q, target)
            assert step.status in ("moving", "arrived", "stalled")
            assert (np.abs(step.qd) <= robot.velocity_limit).all()
            assert within_limits(robot, step.q)
            assert within_limits(robot, q + step.qd * servo.dt)
            q = step.q


def test_a_continuous_wrist_is_smooth_through_three_turns(load_text):
    robot = load_text(chain({"axis": (0, 1, 0)}, {"kind": "continuous"}))
    servo, q = qpik.Servo(robot, 0.01), np.zeros(2)
    for angle in np.arange(0, 3 * math.tau, 0.01):
        step = servo.step(q, robot.fk([0, angle]))
        assert 0 <= step.q[1] - q[1] + 1e-9 < 0.011
        q = step.q
    assert q[1] == pytest.approx(3 * math.tau, abs=0.3)


def test_results_are_the_callers_own(panda):
    servo, target = qpik.Servo(panda), panda.fk(panda.home + 0.2).round(4)
    first, typed = servo.step(panda.home, target), target.copy()
    kept = first.qd.copy(), first.q.copy(), first.slack.copy()
    servo.step(first.q, np.eye(4))
    assert all(map(np.array_equal, kept, (first.qd, first.q, first.slack)))
    assert np.array_equal(target, typed)


def test_a_servo_pickles(panda):
    servo, target = qpik.Servo(panda, 0.01, gain=2, backend="quadprog"), panda.fk(panda.home + 0.2)
    twin = pickle.loads(pickle.dumps(servo))
    assert np.array_equal(twin.step(panda.home, target).qd, servo.step(panda.home, target).qd)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda servo, q: servo.step(q[:6], np.eye(4)), r"q must have shape \(7,\)"),
        (lambda servo, q: servo.step(q * math.nan, np.eye(4)), r"q\[0\] is nan"),
        (lambda servo, q: servo.step(q, np.eye(4) * math.nan), r"target\[0, 0\] is nan"),
        (lambda servo, q: servo.step(q, np.diag([1, math.nan, 1, 1])), r"target\[1, 1\] is nan"),
        (lambda servo, q: servo.step(q, np.diag([1, 1, -1, 1])), "target is not a pose"),
        (lambda servo, q: servo.step(q, [0.3, 0, 0.4]), r"target must have shape \(4, 4\)"),
        (lambda servo, q: servo.problem(q, np.zeros((4, 4))), "target is not a pose"),
        (lambda servo, q: servo.jog(q, [0] * 5), r"twist must have shape \(6,\)"),
        (lambda servo, q: servo.jog(q, [math.inf] * 6), r"twist\[0\] is inf"),
        (lambda servo, q: servo.run(q[:2], np.eye(4)), "q0 must have shape"),
        (lambda servo, q: servo.run(q, np.eye(4), timeout=math.inf), "timeout"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(misuse, message, panda):
    servo, twin, target = qpik.Servo(panda), qpik.Servo(panda), panda.fk(panda.home + 0.5)
    q = servo.step(panda.home, target).q
    twin.step(panda.home, target)
    with pytest.raises(qpik.InputError, match=message):
        misuse(servo, q)
    assert np.array_equal(servo.step(q, target).qd, twin.step(q, target).qd)


@pytest.mark.parametrize(
    "options",
    [
        *({"dt": value} for value in (0, -1, math.nan, math.inf, "fast", True, 1e-300)),
        {"gain": 0},
        {"max_linear_speed": -1},
        {"tasks": []},
        {"tasks": [qpik.PoseTask]},
        {"costs": [qpik.JointDamper()]},
        {"constraints": "none"},
        {"damper": 1},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_bad_option_is_named(options, panda):
    with pytest.raises(qpik.InputError, match=next(iter(options))):
        qpik.Servo(panda, **options)


def test_strided_and_unpickled_arrays_give_the_same_command(panda):
    target = panda.fk(panda.home + 0.2)
    expected = qpik.Servo(panda).step(panda.home, target).qd
    for q, pose in [
        (np.repeat(panda.home, 2)[::2], target.T.copy().T),
        pickle.loads(pickle.dumps((panda.home, target))),
        (panda.home.astype(">f8"), target.astype(">f8")),
    ]:
        assert np.array_equal(qpik.Servo(panda).step(q, pose).qd, expected)
