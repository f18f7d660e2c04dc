import pickle

import numpy as np
import pytest

import qpik
from tests.support import pose_distance, random_q
from tests.terms.support import X, Z, drive, nudged

STILL = ["waist", "lean", *(f"left{n}" for n in range(1, 8))]


def test_locked_joints_are_unchanged_to_the_bit(humanoid, rng):
    options = {"tasks": qpik.PoseTask("right"), "constraints": qpik.LockJoints(STILL)}
    ik, servo, restarted = qpik.IK(humanoid, **options), qpik.Servo(humanoid, 0.01, **options), 0
    for q0, q in random_q(humanoid, rng, 400).reshape(200, 2, -1):
        q[:9] = q0[:9]
        result = ik.solve(humanoid.fk(q, "right"), q0)
        assert result.success
        assert result.q[:9].tobytes() == q0[:9].tobytes()
        restarted += result.searches > 1
    assert restarted > 10
    assert ik.solve(qpik.pose([9, 0, 0]), q0).q[:9].tobytes() == q0[:9].tobytes()
    assert ik.solve(humanoid.fk(q, "right")).q[:9].tobytes() == humanoid.home[:9].tobytes()
    assert (drive(servo, q0, humanoid.fk(q, "right"), 1)[0][:, :9] == q0[:9]).all()
    assert not servo.jog(q0, [0.1] * 6).qd[:9].any()


def test_a_locked_continuous_joint_keeps_its_turn(rng):
    robot = qpik.load("gen3")
    ik = qpik.IK(robot, constraints=qpik.LockJoints(robot.joint_names[2]))
    for q in random_q(robot, rng, 50):
        q0, q[2] = robot.home + 7.1 * np.eye(7)[2], 7.1
        result = ik.solve(robot.fk(q), q0)
        assert result.success
        assert result.q[2] == 7.1


def test_narrower_limits_bind_ik_even_from_a_start_outside_them(panda, rng):
    limits = qpik.PositionLimits(
        lower={"panda_joint1": 0.5, "panda_joint4": -9}, upper={"panda_joint3": -0.2}
    )
    ik, narrow = (
        qpik.IK(panda, constraints=limits),
        panda.with_limits(lower={"panda_joint1": 0.5}, upper={"panda_joint3": -0.2}),
    )
    for target in [*panda.fk(random_q(narrow, rng, 200)), panda.fk(panda.home), qpik.pose([5, 0, 0])]:
        result = ik.solve(target, panda.home)
        assert (narrow.lower <= result.q).all()
        assert (result.q <= narrow.upper).all()
        assert result.success or target[0, 3] == 5 or np.array_equal(target, panda.fk(panda.home))


def test_narrower_limits_act_in_servo_as_the_robots_own(panda):
    lower, target = {"panda_joint1": 0.1, "panda_joint2": -0.9}, nudged(panda.fk(panda.home), (-0.2, -0.3, 0))
    path = drive(
        qpik.Servo(panda, 0.01, constraints=qpik.PositionLimits(lower=lower)), panda.home, target, 3
    )[0]
    own = drive(qpik.Servo(panda.with_limits(lower=lower), 0.01), panda.home, target, 3)[0]
    np.testing.assert_allclose(path, own, atol=1e-9)
    assert path[-1, 0] >= 0.1


def height_in(box, points):
    """How far the farthest point is outside a box. It is negative if all are inside."""
    return (np.abs((points - box.pose[:3, 3]) @ box.pose[:3, :3]) - box.size / 2).max()


def test_ik_keeps_the_elbow_in_a_box(panda, rng):
    solved = 0
    for q in random_q(panda, rng, 200):
        elbow = panda.fk(q, "panda_link4")[:3, 3]
        box = qpik.Box(
            qpik.pose(elbow + rng.uniform(-0.02, 0.02, 3), rpy=rng.normal(size=3)), [0.08, 0.1, 0.2]
        )
        ik = qpik.IK(panda, constraints=qpik.KeepInside(box, "panda_link4"))
        result = ik.solve(panda.fk(q))
        solved += result.success
        assert height_in(box, panda.fk(result.q, "panda_link4")[:3, 3]) <= 1e-9
    assert solved == 200


def test_a_target_beyond_a_wall_gets_the_nearest_miss_on_this_side(panda):
    floor = qpik.HalfSpace([0, 0, 0.3], Z)
    ik = qpik.IK(panda, tasks=qpik.PositionTask(), constraints=qpik.KeepInside(floor), max_searches=20)
    result = ik.solve([0.4, 0, 0.1])
    assert not result.success
    assert panda.fk(result.q)[2, 3] >= 0.3 - 1e-9
    assert result.position_error == pytest.approx(0.2, abs=2e-3)
    floor.point = [0, 0, 0.05]
    assert ik.solve([0.4, 0, 0.1]).success


@pytest.mark.parametrize("dt", [0.002, 0.02])
@pytest.mark.parametrize("backend", ["native", "quadprog"])
def test_servo_slides_along_the_walls_of_a_box(dt, backend, panda, rng):
    start = panda.fk(panda.home)
    box = qpik.Box(qpik.pose(start[:3, 3], rpy=[0.2, 0.3, 0.4]), [0.2, 0.3, 0.1])
    servo = pickle.loads(
        pickle.dumps(qpik.Servo(panda, dt, constraints=qpik.KeepInside(box), backend=backend))
    )
    q = panda.home
    for _ in range(6 if backend == "native" else 1):
        path = drive(servo, q, nudged(start, rng.normal(0, 0.3, 3), rng.normal(0, 0.4, 3)), 0.8)[0]
        q = path[-1]
        assert height_in(box, panda.fk(path)[:, :3, 3]) < 2 * dt**2  # What one sudden tick can curve by.
    assert servo.run(q, start).arrived


@pytest.mark.parametrize("jerk", [[], [qpik.JerkLimit(50.0)]])
def test_servo_brakes_in_time_for_a_wall(jerk, panda):
    start, smooth = panda.fk(panda.home), [qpik.AccelerationLimit(2.0), *jerk]
    floor, target = (
        qpik.KeepInside(qpik.HalfSpace(start[:3, 3] - 0.25 * Z, Z)),
        nudged(start, (0.1, 0.4, -0.5)),
    )
    path = drive(qpik.Servo(panda, 0.004, constraints=[floor, *smooth]), panda.home, target, 5)[0]
    assert -1e-5 < panda.fk(path)[:, 2, 3].min() - (start[2, 3] - 0.25) < 1e-3
    side = qpik.LinearConstraint({"panda_joint1": 1, "panda_joint3": 1}, upper=0.4)
    path = drive(qpik.Servo(panda, 0.004, constraints=[side, *smooth]), panda.home, target, 5)[0]
    assert 0.399 < (path[:, 0] + path[:, 2]).max() < 0.4 + 1e-6


def test_a_jog_is_slowed_only_toward_a_wall(panda):
    wall = qpik.HalfSpace(panda.fk(panda.home)[:3, 3], Z)
    for asked, given in (((0.1, 0, -0.1), (0.1, 0, 0)), ((0, 0.1, 0.1), (0, 0.1, 0.1))):
        servo = qpik.Servo(panda, costs=[], constraints=qpik.KeepInside(wall))
        twist = panda.jacobian(panda.home) @ servo.jog(panda.home, [*asked, 0, 0, 0]).qd
        np.testing.assert_allclose(twist[:3], given, atol=2e-3)


def test_a_frame_that_starts_outside_comes_back_against_its_task(panda):
    start = panda.fk(panda.home)
    servo = qpik.Servo(panda, 0.01, constraints=qpik.KeepInside(qpik.HalfSpace(start[:3, 3] + 0.2 * X, X)))
    depth = start[0, 3] + 0.2 - panda.fk(drive(servo, panda.home, start, 4)[0])[:, 0, 3]
    assert (np.diff(depth[depth > 1e-9]) < 0).all()
    assert np.abs(np.diff(depth)).max() < 0.26 * servo.dt
    assert -1e-3 < depth[-1] < 1e-6


@pytest.mark.parametrize("backend", ["native", "quadprog"])
def test_it_comes_back_under_smoothing_too_and_stays_tied(backend, panda):
    start, tie = (
        panda.fk(panda.home),
        qpik.LinearConstraint({"panda_joint1": 1, "panda_joint3": -1}, lower=0, upper=0),
    )
    wall = qpik.KeepInside(qpik.HalfSpace(start[:3, 3] + 0.05 * X, X))
    servo = qpik.Servo(
        panda, 0.01, constraints=[wall, tie, qpik.AccelerationLimit(2), qpik.JerkLimit(50)], backend=backend
    )
    path = drive(servo, panda.home, nudged(start, (0, 0.2, 0)), 3)[0]
    assert -1e-5 < panda.fk(path[-1])[0, 3] - start[0, 3] - 0.05 < 1e-3
    assert np.abs(path[:, 0] - path[:, 2]).max() < 1e-4


def test_a_region_may_ride_on_another_frame(humanoid):
    apart = qpik.KeepInside(qpik.HalfSpace([0, -0.2, 0], [0, -1, 0]), "right", relative_to="left")
    start = np.clip(humanoid.home + 0.2, humanoid.lower + 0.1, humanoid.upper - 0.1)
    servo = qpik.Servo(
        humanoid, 0.01, tasks=qpik.PositionTask("right"), constraints=[apart, qpik.LockJoints(STILL)]
    )
    path = drive(servo, start, humanoid.fk(start, "left"), 2)[0]
    side = np.linalg.solve(humanoid.fk(path, "left"), humanoid.fk(path, "right"))[:, 1, 3]
    assert -0.21 < side.max() < -0.2 + 1e-6


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_ik_meets_linear_constraints_at_any_scale(scale, panda, rng):
    tie, cap = np.array([1, 0, -1, 0, 0, 0, 0]), np.array([0, 1, 0, 1, 0, 0, 0])
    both = qpik.LinearConstraint(scale * np.array([tie, cap]), lower=[0, -np.inf], upper=[0, -scale])
    ik, qs = qpik.IK(panda, constraints=both), random_q(panda, rng, 300)
    qs[:, 2] = qs[:, 0]
    for q in qs[qs @ cap <= -1]:
        result = ik.solve(panda.fk(q))
        assert result.success
        assert abs(result.q @ tie) < 2e-9
        assert result.q @ cap < -1 + 2e-9


def test_servo_keeps_joints_tied_and_stops_at_a_side(panda):
    rows = [{"panda_joint1": 1, "panda_joint3": -1}, {"panda_joint1": 1, "panda_joint3": 1}]
    servo = qpik.Servo(
        panda, 0.01, constraints=qpik.LinearConstraint(rows, lower=[0, -np.inf], upper=[0, 0.3])
    )
    path = drive(servo, panda.home, nudged(panda.fk(panda.home), (0, 0.4, 0)), 2)[0]
    assert np.abs(path[:, 0] - path[:, 2]).max() < 1e-9
    assert 0.299 < (path[:, 0] + path[:, 2]).max() <= 0.3 + 1e-9
    assert (
        max(
            pose_distance(
                panda.fk(panda.home), panda.fk(drive(servo, path[-1], panda.fk(panda.home), 4)[0][-1])
            )
        )
        < 1e-4
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qpik.LockJoints("panda_jiont1"), "Did you mean 'panda_joint1'"),
        (lambda: qpik.LockJoints([0, 1]), r"names\[0\] must be a str"),
        (lambda: qpik.PositionLimits(), "needs lower="),
        (lambda: qpik.PositionLimits(lower={"panda_joint4": 1}), "'panda_joint4' would have lower = 1"),
        (lambda: qpik.PositionLimits(upper=[1, 2]), "each of the 7 joints"),
        (lambda: qpik.KeepInside([0, 0, 1]), "must be a Box or a HalfSpace"),
        (lambda: qpik.LinearConstraint(np.ones(7)), "at least one finite side"),
        (lambda: qpik.LinearConstraint(np.ones(7), lower=1, upper=0), "lower at most upper"),
        (lambda: qpik.LinearConstraint(np.ones(7), lower=np.nan), "lower = nan"),
        (lambda: qpik.LinearConstraint(np.ones(6), upper=0), r"shape \(7,\)"),
        (lambda: qpik.LinearConstraint(np.zeros(7), upper=0), "all zeros"),
        (lambda: qpik.LinearConstraint([np.inf] * 7, upper=0), "must be finite"),
        (lambda: qpik.LinearConstraint({"elbow": 1}, upper=0), "Unknown joint"),
    ],
)
def test_bad_settings_are_named(make, message, panda):
    with pytest.raises(qpik.InputError, match=message):
        qpik.IK(panda, constraints=make())
