"""A robot's own limits, late and rough feedback, and uneven ticks."""

import pickle
import warnings

import mujoco
import numpy as np
import pytest

import qpik
from tests.servo import soak
from tests.servo.arms import Arm, broken_by_set_points, broken_limits
from tests.support import drive, pose_distance, random_q, within_limits

ACCELERATION = qpik.AccelerationLimit(8)


@pytest.fixture(scope="module")
def fr3():
    return qpik.load("fr3")


def shifted(robot, by=(0, 0.2, 0)):
    return qpik.pose(by) @ robot.fk(robot.home)


@pytest.mark.parametrize("seed", range(12))
def test_the_fr3_keeps_all_its_limits_unasked(seed, fr3):
    assert soak.fr3_run(qpik.Servo(fr3, 0.001, recover=True), seed, 4000)[1] == []


@pytest.mark.parametrize("seed", range(60))
def test_no_robot_mode_period_or_delay_breaks_a_limit(seed):
    assert soak.random_run(seed, 1500)[1] == []


@pytest.mark.parametrize("acceleration", [np.inf, 1, 20])
def test_a_joint_rides_an_envelope_to_its_end(acceleration, ur5):
    robot = ur5.with_limits(
        lower=-2, upper=2, acceleration=acceleration, envelope_deceleration=3, envelope_offset=0.3
    )
    servo, goal = qpik.Servo(robot), np.r_[2, robot.home[1:]]
    motion = servo.run(robot.home, goal, move=True)
    assert broken_limits(robot, motion.q, motion.qd, servo.dt) == []
    assert motion.q[-1, 0] == pytest.approx(2 - 0.3**2 / 6, abs=1e-3)
    assert motion.status == "stalled"


@pytest.mark.parametrize("positions", [False, True])
@pytest.mark.parametrize("error", [0.7, 1.3])
@pytest.mark.parametrize(("delay", "lag"), [(0.0, 0.08), (0.02, 0.0), (0.1, 0.05), (0.15, 0.0), (0.15, 0.08)])
@pytest.mark.parametrize("call", ["step", "move"])
def test_a_late_arm_settles_without_overshoot(call, delay, lag, error, positions, ur5):
    servo = qpik.Servo(ur5, 0.004, latency=error * (delay + lag), constraints=ACCELERATION)
    arm = Arm(ur5.home, 0.004, positions=positions, delay=delay, lag=lag, noise=2e-4, encoder=1.5e-3)
    target = shifted(ur5)
    path = ur5.fk(arm.drive(lambda q: getattr(servo, call)(q, target), 4)[1])
    assert (path[:, 1, 3] - target[1, 3]).max() < 5e-3
    assert np.linalg.norm(path[-250:, :3, 3] - target[:3, 3], axis=1).max() < 1.5e-3


def test_errors_and_arrival_are_those_of_the_measured_arm(ur5):
    servo, arm, target = qpik.Servo(ur5, 0.004, latency=0.1), Arm(ur5.home, 0.004, delay=0.1), shifted(ur5)
    steps, path = arm.drive(lambda q: servo.step(q, target), 1.5)
    errors = [pose_distance(target, ur5.fk(q))[0] for q in path[:-1]]
    assert [step.position_error for step in steps[1:]] == pytest.approx(errors, abs=1e-9)
    assert [step.arrived for step in steps[1:]] == [error <= 1e-4 for error in errors]
    assert steps[-1].arrived


def test_a_late_arm_tracks_on_time_and_stops_short_of_an_obstacle(panda):
    wall = qpik.HalfSpace([0, 0.25, 0], [0, -1, 0])
    avoid, arm = qpik.AvoidCollisions(wall, margin=0.005), Arm(panda.home, 0.004, delay=0.12)
    servo, ticks = qpik.Servo(panda, 0.004, latency=0.12, constraints=[avoid, ACCELERATION]), iter(range(999))
    twist = [0, 0.1, 0, 0, 0, 0]
    path = arm.drive(lambda q: servo.step(q, shifted(panda, (0, 0.0004 * next(ticks), 0)), twist=twist), 0.8)[
        1
    ]
    assert panda.fk(path[-1])[1, 3] == pytest.approx(0.08, abs=1e-3)
    path = arm.drive(lambda q: servo.jog(q, [0, 1, 0, 0, 0, 0]), 2)[1]
    assert 0 < min(avoid.clearance(panda, q).distance for q in path) < 0.02


@pytest.mark.parametrize("positions", [False, True])
@pytest.mark.parametrize("constraints", [[], [ACCELERATION]])
@pytest.mark.parametrize("name", ["ur5", "panda"])
def test_a_loop_that_swings_says_so_once_and_calms_down(name, constraints, positions):
    robot = qpik.load(name)
    servo, target = qpik.Servo(robot, 0.004, constraints=constraints), shifted(robot)
    arm = Arm(robot.home, 0.004, positions=positions, delay=0.1, lag=0.05, noise=1e-5)
    with pytest.warns(qpik.QpikWarning, match=r"pass latency=0\.1[3-6]") as caught:
        path = robot.fk(arm.drive(lambda q: servo.step(q, target), 8)[1])
    assert [each.filename for each in caught] == [__file__]
    assert np.linalg.norm(path[-250:, :3, 3] - target[:3, 3], axis=1).max() < 5e-4


def test_a_target_that_swings_is_no_swing_of_the_loop(ur5):
    servo, arm, ticks = qpik.Servo(ur5, 0.004), Arm(ur5.home, 0.004, lag=0.05, noise=1e-4), iter(range(9999))
    with warnings.catch_warnings(record=True, action="always") as caught:
        arm.drive(lambda q: servo.step(q, shifted(ur5, (0, 0.05 * np.sin(0.02 * next(ticks)), 0))), 10)
    assert caught == []


@pytest.mark.parametrize("sent", ["qd", "set_point"])
@pytest.mark.parametrize(("delay", "lag"), [(0, 0), (0.1, 0), (0.04, 0.06)])
def test_latency_is_measured_from_a_move(delay, lag, sent, ur5):
    servo = qpik.Servo(ur5, 0.004, gain=2, constraints=ACCELERATION)
    arm, read = Arm(ur5.home, 0.004, positions=sent != "qd", delay=delay, lag=lag, noise=1e-4, sag=0.01), []
    steps, _ = arm.drive(lambda q: read.append(q) or servo.step(q, shifted(ur5)), 3)
    commands = {sent: [getattr(step, sent) for step in steps]}
    latency = qpik.measure_latency(1.7e9 + 0.004 * np.arange(len(read)), read, **commands)
    assert latency == pytest.approx(delay + lag, abs=0.006)
    with pytest.raises(qpik.InputError, match="one order"):
        qpik.measure_latency(np.arange(len(read)), np.fliplr(read), **commands)


def test_the_set_point_of_a_perfect_arm_is_its_next_position(fr3):
    servo = qpik.Servo(fr3)
    steps = drive(
        fr3.home, (200, lambda q: servo.step(q, shifted(fr3))), (300, lambda q: servo.move(q, fr3.home))
    )
    assert all((step.set_point == step.q).all() for step in steps)
    assert (pickle.loads(pickle.dumps(steps[9])).set_point == steps[9].q).all()


@pytest.mark.parametrize("latency", [0, 0.02])
def test_the_set_point_takes_up_sag_and_not_noise(latency, fr3):
    servo, target = qpik.Servo(fr3, 0.001, latency=latency, costs=[]), shifted(fr3)
    arm = Arm(fr3.home, 0.001, positions=True, lag=0.02, noise=3e-4, sag=0.03)
    read = []
    steps, path = arm.drive(lambda q: read.append(q) or servo.step(q, target), 4)
    assert pose_distance(target, fr3.fk(path[-1]))[0] < 2e-4
    assert np.std([step.set_point for step in steps[-1000:]], axis=0).max() < 1e-4
    assert broken_by_set_points(fr3, read[0], steps, 0.001) == []


@pytest.mark.parametrize("latency", [0, 0.02])
@pytest.mark.parametrize("call", ["step", "move"])
def test_the_set_point_waits_for_a_blocked_arm(call, latency, fr3):
    servo, target = qpik.Servo(fr3, latency=latency), shifted(fr3, (0.1, 0.3, 0))
    arm, command = Arm(fr3.home, 0.002, positions=True, lag=0.02), getattr(servo, call)
    arm.blocked = True
    blocked = arm.drive(lambda q: command(q, target), 5)[0]
    arm.blocked = False
    freed, path = arm.drive(lambda q: command(q, target), 4)
    lead = np.abs([step.set_point - fr3.home for step in blocked]).max(axis=1)
    assert lead.max() < 0.25
    assert lead[-1500:].max() < 0.061
    assert np.diff(np.maximum(lead[lead.argmax() :], 0.061)).max() <= 1e-4
    assert broken_by_set_points(fr3, fr3.home, blocked + freed, 0.002) == []
    assert fr3.fk(path)[:, 1, 3].max() < target[1, 3] + 0.01
    assert freed[-1].arrived


@pytest.mark.parametrize("gap", [0.017, 0.1])
def test_limits_hold_in_real_time(gap, ur5, rng):
    robot = ur5.with_limits(upper=ur5.home + 0.8, acceleration=8, jerk=400)
    servo, q, path, commands = qpik.Servo(robot, 0.01, damper=None), robot.home, [], [np.zeros(6)]
    periods = rng.uniform(0.003, gap, 400)
    for period in periods:
        path.append(q := q + commands[-1] * period)
        commands.append(servo.jog(q, 3 * robot.jacobian(q)[:, 0], dt=period).qd)
    assert broken_limits(robot, path, commands[1:], periods) == []
    assert q[0] > robot.upper[0] - 0.01


@pytest.mark.parametrize("driver_stops", [False, True])
def test_after_a_long_gap_it_starts_again(driver_stops, ur5):
    servo, goal = qpik.Servo(ur5, 0.004, constraints=ACCELERATION), ur5.home + np.eye(6)[0] * 3.1
    last = drive(ur5.home, (100, lambda q: servo.move(q, goal, dt=0.004)))[-1]
    q = last.q + last.qd * (0.01 if driver_stops else 0.3)
    with pytest.raises(qpik.InputError, match="target"):
        servo.step(q, np.zeros((4, 4)), dt=0.3)
    step = servo.move(q, goal, dt=0.3)
    assert np.abs(step.qd - (0 if driver_stops else last.qd)).max() <= 8 * 0.004 * (1 + 1e-9)
    assert last.qd[0] > 3
    assert np.abs(step.set_point - q).max() < 0.04


@pytest.mark.parametrize("turns", [lambda q: q % (2 * np.pi), lambda q: (q + np.pi) % (2 * np.pi) - np.pi])
@pytest.mark.parametrize("name", ["gen3", "panda", "iiwa14"])
def test_wrapped_feedback_acts_as_unwrapped(name, turns, rng):
    robot = qpik.load(name)
    start = np.where(np.isinf(robot.upper), 3.0, random_q(robot, rng, share=0.9))
    target, paths = robot.fk(start + 0.4 * np.isinf(robot.upper)), []
    for read in (turns, np.copy):
        servo, q = qpik.Servo(robot, 0.01, costs=qpik.Posture(start + 0.3)), start
        paths.append([q := q + 0.01 * servo.step(read(q), target).qd for _ in range(200)])
    assert np.array(paths[0]) == pytest.approx(np.array(paths[1]), abs=1e-8)


@pytest.mark.parametrize("reading", [1.3, 90.0, -1e6])
def test_a_reading_that_cannot_be_right_brakes_and_is_named(reading, fr3):
    servo, target = qpik.Servo(fr3), shifted(fr3)
    good = drive(fr3.home, (60, lambda q: servo.step(q, target)))
    wrong = np.where(np.arange(7) == 3, reading, good[-1].q)
    bad = [servo.step(wrong, target) for _ in range(200)]
    assert {step.status for step in bad} == {"bad_feedback"}
    assert fr3.joint_names[3] in str(servo.explain())
    assert not bad[-1].qd.any()
    assert broken_by_set_points(fr3, fr3.home, good + bad, servo.dt) == []
    assert servo.step(bad[-1].set_point, target).status == "moving"


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda robot: qpik.Servo(robot, latency=-1), "latency must be"),
        (lambda robot: qpik.Servo(robot, latency=100), "not ms"),
        (lambda robot: qpik.Servo(robot).stop(robot.home, dt=0), "dt must be"),
        (lambda robot: qpik.Servo(robot).jog(robot.home, np.zeros(6), dt=np.nan), "dt must be"),
        (lambda robot: qpik.measure_latency(range(20), np.zeros((20, 6))), "either qd= or set_point="),
        (lambda robot: qpik.measure_latency(range(20), np.zeros((20, 6)), qd=np.zeros((20, 6))), "no motion"),
    ],
)
def test_bad_input_is_named(misuse, message, ur5):
    with pytest.raises(qpik.InputError, match=message):
        misuse(ur5)


def test_stop_rests_a_joint_that_is_past_its_limit(fr3):
    servo, q = qpik.Servo(fr3), np.where(np.arange(7) == 3, 0.0, fr3.home)
    assert {servo.stop(q).status for _ in range(5)} == {"stopped"}


PENDULUM = """<mujoco><compiler angle="radian"/><option integrator="implicitfast"/><worldbody><body>
<joint name="j" axis="0 1 0" range="-2 2"/><geom size=".03" pos=".3 0 0" mass="1"/>
<site name="tip" pos=".3 0 0"/></body></worldbody>
<actuator><position joint="j" kp="{}" kv="1"/></actuator></mujoco>"""


@pytest.mark.filterwarnings("ignore:.*no velocity limit:qpik.QpikWarning")
@pytest.mark.parametrize(
    ("stiffness", "most", "status"),
    [(25, None, "arrived"), (14, None, "arrived"), (25, 0.05, "blocked"), (6, None, "blocked")],
)
def test_the_set_point_carries_a_load_and_never_gives_way_to_it(stiffness, most, status):
    model = mujoco.MjModel.from_xml_string(PENDULUM.format(stiffness))
    robot, (data, alone) = (
        qpik.load(model, tip="tip").with_limits(velocity=3),
        (mujoco.MjData(model) for _ in "12"),
    )
    servo, points = qpik.Servo(robot, latency=0.04, gain=5, max_following_error=most), []
    for _ in range(5000):
        step = servo.step(robot.from_qpos(data.qpos), robot.fk([0.0]))
        points.append(step.set_point[0])
        data.ctrl[:] = step.set_point
        mujoco.mj_step(model, data)
    mujoco.mj_step(model, alone, 5000)
    assert step.status == status
    assert data.qpos[0] <= alone.qpos[0] + 1e-6 > 0.11
    assert max(points) <= 0


@pytest.mark.parametrize("most", [None, 0.02, 0.2])
@pytest.mark.parametrize("positions", [False, True])
def test_a_blocked_arm_says_so_until_it_is_let_go(positions, most, ur5):
    servo, target = qpik.Servo(ur5, 0.004, constraints=ACCELERATION, max_following_error=most), shifted(ur5)
    arm = Arm(ur5.home, 0.004, positions=True, lag=0.004)
    arm.blocked = True
    step = arm.drive(lambda q: (servo.move if positions else servo.step)(q, target), 4)[0][-1]
    assert step.status == "blocked"
    assert "following error" in str(servo.explain())
    assert np.abs(step.set_point - ur5.home).max() == pytest.approx(most or 0.06, abs=1e-3)
    arm.blocked = False
    assert arm.drive(lambda q: (servo.move if positions else servo.step)(q, target), 4)[0][-1].arrived


def test_a_first_reading_in_degrees_gives_no_set_point_outside_the_limits(panda):
    servo = qpik.Servo(panda)
    for _ in range(3):
        step = servo.step(np.degrees(panda.home), panda.fk(panda.home))
        assert (step.status, step.qd.any(), within_limits(panda, step.set_point)) == (
            "bad_feedback",
            False,
            True,
        )
    assert servo.stop(panda.home).set_point == pytest.approx(panda.home)


def test_sag_is_taken_up_though_the_spare_joints_drift(panda):
    servo, target = qpik.Servo(panda, 0.004, latency=0.14, constraints=ACCELERATION), shifted(panda)
    arm = Arm(panda.home, 0.004, positions=True, delay=0.1, lag=0.04)
    arm.sag = 0.002
    path = arm.drive(lambda q: servo.step(q, target), 6)[1]
    assert np.linalg.norm(panda.fk(path[500:])[:, :3, 3] - target[:3, 3], axis=1).max() < 3e-4
