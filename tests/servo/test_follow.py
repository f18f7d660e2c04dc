"""`Servo.follow`."""

import pickle
import re

import numpy as np
import pytest
from scipy.spatial import KDTree

import qpik
from tests.servo.arms import Arm, broken_limits
from tests.servo.test_promises import until_it_ends
from tests.support import drive, random_q

DT = 0.004


@pytest.fixture(scope="module", params=[np.inf, 200], ids=["acceleration", "jerk"])
def timed(request, panda):
    """A robot, and a trajectory that takes all of its limits."""
    robot = panda.with_limits(acceleration=8, jerk=request.param)
    waypoints = random_q(robot, np.random.default_rng(4), 5, 0.6)
    return robot, qpik.Planner(robot).retime(waypoints, tolerance=0.2)


def off_path(trajectory, path):
    points = trajectory.at(np.linspace(0, trajectory.duration, 100_000))[0]
    return KDTree(points).query(path)[0].max()


def judged(robot, start, steps):
    path = np.array([start, *(step.q for step in steps)])
    assert broken_limits(robot, path[:-1], [step.qd for step in steps], DT) == []
    return path


def test_the_robot_is_where_the_trajectory_is_at_each_steps_time(timed):
    robot, trajectory = timed
    servo, start = qpik.Servo(robot, DT), trajectory.at(0)[0]
    steps = until_it_ends(start, lambda q: servo.follow(q, trajectory))
    path = judged(robot, start, steps)
    assert path[1:] == pytest.approx(trajectory.at([step.time for step in steps])[0], abs=1e-6)
    assert (steps[-1].status, steps[-1].time) == ("arrived", trajectory.duration)
    assert len(steps) * DT < 1.002 * trajectory.duration + 5 * DT
    assert servo.run(start, trajectory).q[-1] == pytest.approx(path[-1])


@pytest.mark.parametrize("seed", range(4))
def test_speed_slows_pauses_and_resumes_on_the_path(seed, timed):
    (robot, trajectory), rng = timed, np.random.default_rng(seed)
    servo, start = qpik.Servo(robot, DT), trajectory.at(0)[0]
    phases = [(rng.integers(20, 120), rng.choice([1, rng.random()])) for _ in range(3)] + [
        (300, 0.0),
        (250, 0.5),
    ]
    steps = drive(
        start,
        *(
            (ticks, lambda q, speed=speed: servo.follow(q, trajectory, speed=speed))
            for ticks, speed in phases
        ),
    )
    paused, halved = steps[-251], steps[-2:]
    steps += until_it_ends(steps[-1].q, lambda q: servo.follow(q, trajectory))
    assert (paused.status, np.abs(paused.qd).max() < 1e-9) == ("stopped", True)
    assert halved[1].time - halved[0].time == pytest.approx(DT / 2)
    assert off_path(trajectory, judged(robot, start, steps)) < 3e-4
    assert steps[-1].arrived


def test_a_pause_is_prompt_wherever_it_is_asked_for(timed):
    robot, trajectory = timed
    servo, times = qpik.Servo(robot, DT), []
    for ticks in range(10, round(trajectory.duration / DT) - 50, 90):
        servo.reset()
        q = drive(trajectory.at(0)[0], (ticks, lambda q: servo.follow(q, trajectory)))[-1].q
        times.append(DT * len(until_it_ends(q, lambda q: servo.follow(q, trajectory, speed=0))))
    # The joints take 0.33 s to stop from full speed, and the path may have no room to spare for a while.
    assert (np.median(times) < 0.5, max(times) < 1) == (True, True)


def test_an_arm_that_is_elsewhere_goes_to_the_start_first(timed):
    robot, trajectory = timed
    servo = qpik.Servo(robot, DT)
    steps = until_it_ends(robot.home, lambda q: servo.follow(q, trajectory))
    path, begun = judged(robot, robot.home, steps), np.argmax([step.time > 0 for step in steps])
    assert path[begun] == pytest.approx(trajectory.at(0)[0], abs=1e-4)
    assert off_path(trajectory, path[begun:]) < 2e-4
    assert steps[-1].arrived


def test_a_trajectory_that_is_too_quick_is_slowed_on_its_path(timed):
    robot, trajectory = timed
    weak, start = robot.with_limits(acceleration=2), trajectory.at(0)[0]
    servo = qpik.Servo(weak, DT)
    steps = until_it_ends(start, lambda q: servo.follow(q, trajectory))
    assert off_path(trajectory, judged(weak, start, steps)) < 2e-4
    assert len(steps) * DT == pytest.approx(2 * trajectory.duration, rel=0.02)


def test_a_trajectory_from_a_file_takes_its_own_time(timed, tmp_path):
    robot, trajectory = timed
    trajectory.save(tmp_path / "move.csv", dt=DT)
    loaded = qpik.JointTrajectory.load(tmp_path / "move.csv", robot)
    motion = qpik.Servo(robot, DT).run(trajectory.at(0)[0], loaded)
    assert (motion.arrived, motion.t[-1] < 1.01 * trajectory.duration + 6 * DT) == (True, True)


@pytest.mark.parametrize("kind", ["obstacle", "region"])
@pytest.mark.parametrize("ticks", [0, 30])
def test_it_brakes_on_the_path_for_what_comes_in_the_way_and_then_goes_on(ticks, kind, timed):
    robot, trajectory = timed
    start, times = trajectory.at(0)[0], np.linspace(0, trajectory.duration, 500)
    tips = robot.fk(trajectory.at(times)[0])[:, :3, 3]
    way = tips[np.linalg.norm(tips - tips[0], axis=1).argmax()] - tips[0]
    near, way = tips[0] + 0.8 * way, way / np.linalg.norm(way)
    wall = qpik.HalfSpace(near + 9 * way, -way)
    shapes = {name: [] for name in robot.frame_names} | {robot.tip: qpik.Sphere([0, 0, 0], 1e-3)}
    constraint = (
        qpik.KeepInside(wall) if kind == "region" else qpik.AvoidCollisions(wall, margin=0.002, shapes=shapes)
    )
    servo, steps = qpik.Servo(robot, DT, constraints=constraint), []
    for count, point in ((ticks, near + 9 * way), (1500, near), (1500, near + 9 * way)):
        wall.point = point
        steps += drive(steps[-1].q if steps else start, (count, lambda q: servo.follow(q, trajectory)))
        if point is near:
            assert (steps[-1].status, np.abs(steps[-1].qd).max() < 1e-9) == ("blocked", True)
            assert ((robot.fk([step.q for step in steps])[:, :3, 3] - near) @ way).max() < 4e-4
            cause = "for KeepInside" if kind == "region" else f"where {robot.tip!r}"
            assert re.search(f"the path is blocked at .* s, {cause}", str(servo.explain()))
    assert off_path(trajectory, judged(robot, start, steps)) < 3e-4
    assert steps[-1].arrived


def test_after_a_stop_it_goes_on_and_after_its_end_it_starts_again(timed):
    robot, trajectory = timed
    servo, start = qpik.Servo(robot, DT), trajectory.at(0)[0]
    steps = drive(start, (150, lambda q: servo.follow(q, trajectory)), (200, servo.stop))
    rest = until_it_ends(steps[-1].q, lambda q: servo.follow(q, trajectory))
    assert min(step.time for step in rest) >= steps[149].time
    assert rest[-1].arrived
    judged(robot, start, steps + rest)
    servo.stop(rest[-1].q)
    assert servo.follow(rest[-1].q, trajectory).time == 0


def test_a_copy_goes_on_alike_with_a_copy_of_the_trajectory(timed):
    robot, trajectory = timed
    servo = qpik.Servo(robot, DT, constraints=qpik.ToolSpeedLimit(linear=0.5))
    q = drive(trajectory.at(0)[0], (200, lambda q: servo.follow(q, trajectory, speed=0.7)))[-1].q
    twin, copy = pickle.loads(pickle.dumps(servo)), pickle.loads(pickle.dumps(trajectory))
    one, two = (
        drive(q, (100, lambda q, s=s, t=t: s.follow(q, t)))[-1]
        for s, t in ((servo, trajectory), (twin, copy))
    )
    assert (one.q, one.time) == (pytest.approx(two.q, abs=1e-12), two.time)


@pytest.mark.parametrize("positions", [False, True])
def test_a_late_and_noisy_arm_follows(positions, timed):
    robot, trajectory = timed
    arm = Arm(trajectory.at(0)[0], DT, positions=positions, delay=0.04, noise=2e-4)
    servo = qpik.Servo(robot, DT, latency=0.04)
    steps, path = arm.drive(lambda q: servo.follow(q, trajectory), trajectory.duration + 0.5)
    assert off_path(trajectory, path) < 2e-3
    assert "arrived" in {step.status for step in steps}


def test_a_trajectory_past_a_limit_is_not_begun(panda):
    beyond = qpik.JointTrajectory(panda, [0, 2], [panda.home, panda.upper + 0.1])
    motion = qpik.Servo(panda, DT).run(panda.home, beyond)
    assert (motion.status, motion.qd.any()) == ("blocked", False)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda servo, q, good: servo.follow(q, good, speed=1.5), "from 0 to 1"),
        (lambda servo, q, good: servo.follow(q, good, speed=np.nan), "speed must be"),
        (lambda servo, q, good: servo.follow(q, [q, q]), "must be a JointTrajectory"),
        (
            lambda servo, q, good: servo.follow(q, qpik.JointTrajectory(qpik.load("fr3"), [0], [q])),
            "for the joints",
        ),
        (lambda servo, q, good: servo.follow(q, qpik.Planner(servo.robot).retime([q, q + 9])), "no motion"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(misuse, message, panda):
    good = qpik.JointTrajectory(panda, [0, 1], [panda.home, panda.home + 0.3])
    servo = qpik.Servo(panda, DT)
    before = drive(panda.home, (20, lambda q: servo.follow(q, good)))[-1]
    with pytest.raises(qpik.InputError, match=message):
        misuse(servo, before.q, good)
    assert servo.follow(before.q, good).time == pytest.approx(before.time + DT)


def test_a_move_names_the_joint_that_sets_its_time(panda):
    robot = panda.with_limits(acceleration=8)
    servo = qpik.Servo(robot, 0.004)
    goal = robot.home + 2.5 * np.eye(7)[0]
    step = servo.move(robot.home, goal)
    named = []
    while step.status == "moving":
        named += servo.explain().active
        step = servo.move(step.q, goal)
    assert set(named) == {
        f"{kind}: {robot.joint_names[0]}" for kind in ("AccelerationLimit", "velocity limit")
    }
