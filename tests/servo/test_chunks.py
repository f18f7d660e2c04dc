"""Following a policy's chunks of actions, beside the motion that the policy meant."""

import pickle
import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qpik
from tests.bodies import HANDS, two_arms
from tests.servo import mixtures
from tests.servo.arms import broken_limits
from tests.support import chain

DT = 0.004
TIMES = np.arange(50) / 30


@pytest.fixture
def arm(panda):
    return panda.with_limits(acceleration=10, jerk=500)


def swaying(rest, rng, reach=0.35):
    pace = rng.uniform(1.3, 2.9, len(rest))
    return lambda t: rest + reach * np.sin(np.outer(t, pace)) * (1 - np.exp(-np.square(t)))[:, None]


def follow(servo, q, seconds, chunks, stream=None, start=0.0):
    """Push each (arrival, times, actions) in its time. Return the steps, and the positions at every tick."""
    stream = stream or qpik.ChunkStream()
    chunks = list(chunks)
    steps = []
    path = [q]
    for tick in range(round(seconds / servo.dt)):
        now = start + tick * servo.dt
        while chunks and chunks[0][0] <= now:
            stream.push(*chunks.pop(0)[1:])
        steps.append(servo.follow(path[-1], stream, t=now))
        path.append(steps[-1].q)
    return steps, np.array(path)


def policy(meant, rng, seconds, convert=lambda q: q, noise=1.0):
    """Yield chunks that come 0.1 s late, each with its own bias, and each action with its own noise."""
    for seen in np.arange(0, seconds, 0.3):
        clean = meant(seen + TIMES)
        noisy = clean + noise * (rng.normal(0, 0.01, clean.shape[1]) + rng.normal(0, 0.003, clean.shape))
        yield seen + 0.1, seen + TIMES, convert(noisy)


@pytest.mark.parametrize("poses", [False, True])
@pytest.mark.parametrize("limited", [False, True])
def test_noisy_late_chunks_give_the_motion_that_was_meant(panda, arm, rng, poses, limited):
    robot = arm if limited else panda
    meant = swaying(robot.home, rng)
    chunks = policy(meant, rng, 7, robot.fk if poses else np.array)
    steps, path = follow(qpik.Servo(robot, DT, costs=[]), robot.home, 7, chunks)
    truth = meant(DT * np.arange(len(path)))
    errors = np.linalg.norm((robot.fk(path) - robot.fk(truth))[250:, :3, 3], axis=1)
    assert np.sqrt(np.mean(errors**2)) < 0.0075
    assert np.diff(path, 2, axis=0).std() < 1.15 * np.diff(truth, 2, axis=0).std()
    assert broken_limits(robot, path[:-1], [step.qd for step in steps], DT) == []
    assert {step.status for step in steps[50:]} == {"moving"}


@pytest.mark.parametrize("poses", [False, True])
def test_an_arm_that_answers_late_does_not_lag(arm, rng, poses):
    meant = swaying(arm.home, rng)
    servo = qpik.Servo(arm, DT, latency=20 * DT)
    stream = qpik.ChunkStream()
    epoch = 1.8e9
    times = np.arange(0, 5, 1 / 30)
    stream.push(epoch + times, arm.fk(meant(times)) if poses else meant(times))
    path = [arm.home] * 21
    for tick in range(1000):
        path.append(servo.follow(path[tick], stream, t=epoch + tick * DT).set_point)
    assert_allclose(arm.fk(path[250:1000]), arm.fk(meant(DT * np.arange(250, 1000))), atol=3e-3)


@pytest.mark.parametrize("poses", [False, True])
@pytest.mark.parametrize("acceleration", [2, 10])
def test_when_chunks_run_out_the_arm_rests_on_their_path(panda, poses, acceleration):
    robot = panda.with_limits(acceleration=acceleration, jerk=100)
    direction = np.array([1, 0.2, 0, 0.3, 0, 0, 0])
    actions = robot.home + np.outer(0.3 * TIMES**2, direction)
    chunk = 0, TIMES, robot.fk(actions) if poses else actions
    steps, path = follow(qpik.Servo(robot, DT, costs=[]), robot.home, 3.5, [chunk])
    dense = robot.fk(robot.home + np.outer(np.linspace(0, 0.3 * TIMES[-1] ** 2, 2000), direction))[:, :3, 3]
    distances = np.linalg.norm(robot.fk(path)[:, None, :3, 3] - dense, axis=2).min(axis=1)
    assert distances.max() < (2.5e-3 if poses else 1e-3)
    assert steps[-1].status == "arrived"
    assert not any(step.arrived for step in steps[: round(TIMES[-1] / DT)])
    assert np.abs(steps[-1].qd).max() < 1e-4
    assert_allclose(robot.fk(path[-1]), robot.fk(actions[-1]), atol=1e-4)


@pytest.mark.parametrize("lead", [-0.1, 0.0, 0.4])
def test_a_change_of_mind_is_followed_with_no_overshoot(arm, lead):
    here = np.tile(arm.home, (50, 1))
    chunks = [(0, TIMES, here), (0.5, 0.5 + lead + TIMES, here + 0.5)]
    steps, path = follow(qpik.Servo(arm, DT), arm.home, 2.4, chunks)
    assert_allclose(path[: round((0.4 + lead) / DT)], here[:1].repeat(round((0.4 + lead) / DT), 0), atol=0.02)
    assert_allclose(path[-1], arm.home + 0.5, atol=2e-3)
    assert (path - arm.home).max() < 0.53
    assert broken_limits(arm, path[:-1], [step.qd for step in steps], DT) == []


@pytest.mark.parametrize("poses", [False, True])
def test_one_wild_chunk_is_forgotten_when_the_next_comes(arm, poses):
    here = np.tile(arm.home, (50, 1))
    actions = [qpik.pose([far, 0, 0]) @ arm.fk(here) if poses else here + far for far in (0, 50, 0.1)]
    meant = actions[-1][0] if poses else arm.fk(actions[-1][0])
    chunks = [(0.3 * index, 0.3 * index + TIMES, each) for index, each in enumerate(actions)]
    steps, path = follow(qpik.Servo(arm, DT), arm.home, 2.6, chunks)
    assert_allclose(arm.fk(path[round(1.8 / DT)]), meant, atol=2e-3)
    assert steps[-1].arrived
    assert broken_limits(arm, path[:-1], [step.qd for step in steps], DT) == []


def test_actions_in_degrees_warn(arm):
    stream = qpik.ChunkStream()
    stream.push([0.5], [np.degrees(arm.home)])
    with pytest.warns(qpik.QpikWarning, match="far outside its limits.*np.radians") as caught:
        qpik.Servo(arm, DT).follow(arm.home, stream, t=0)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("length", [1, 2, 10])
def test_chunks_that_are_queued_end_to_end_are_one_motion(arm, rng, length):
    meant = swaying(arm.home, rng)
    times = np.arange(60).reshape(-1, length) / 20
    _, path = follow(qpik.Servo(arm, DT), arm.home, 2.5, [(0, each, meant(each)) for each in times])
    assert_allclose(path, meant(DT * np.arange(len(path))), atol=3e-3)


def test_a_chunk_for_the_same_times_replaces_one_that_was_never_followed(arm, rng):
    actions = swaying(arm.home, rng)(TIMES)
    paths = [
        follow(qpik.Servo(arm, DT), arm.home, 1, [*earlier, (0, TIMES, actions)])[1]
        for earlier in ([], [(0, TIMES, actions + 0.3)])
    ]
    assert_allclose(*paths, atol=1e-9)


def test_stale_and_bad_chunks_change_nothing(arm, rng):
    meant = swaying(arm.home, rng)
    stream = qpik.ChunkStream()
    servo = qpik.Servo(arm, DT)
    assert servo.follow(arm.home, stream, t=0.0).status == "stopped"
    _, path = follow(servo, arm.home, 1, [(0, 0.2 + TIMES, meant(TIMES))], stream)
    twin, twin_stream = pickle.loads(pickle.dumps((servo, stream)))

    actions = meant(TIMES)
    assert not stream.push(0.1 + TIMES, actions)
    assert not stream.push(0.3 + TIMES[:10], actions[:10])
    for times, bad, message in (
        (1 + TIMES, np.where(actions > 1, np.nan, actions), r"actions\[\d+, \d\] is nan"),
        (1 + TIMES, actions[:, :6], r"shape \(50, 7\), as this stream's others"),
        (1 + TIMES, actions[:9], r"one for each of the times; got \(9, 7\)"),
        (1 + TIMES, np.ones((50, 4, 4)), r"actions\[0\] is not a pose"),
        (2 - TIMES, actions, "times must rise"),
        (np.nan + TIMES, actions, r"times\[0\] is nan"),
        (1e6 + TIMES, actions, "all on one clock"),
    ):
        with pytest.raises(qpik.InputError, match=message):
            stream.push(times, bad)
    later = [(1.2, 1.1 + TIMES, actions)]
    expected = follow(twin, path[-1], 1, later, twin_stream, start=1)[1]
    assert_allclose(follow(servo, path[-1], 1, later, stream, start=1)[1], expected, rtol=0, atol=1e-12)


def test_a_wrong_call_is_refused(arm):
    stream = qpik.ChunkStream()
    stream.push([0.0], np.zeros((1, 6)))
    for options, message in (
        ({}, "t must be"),
        ({"t": 0, "speed": 0.5}, "no speed"),
        ({"t": 0}, r"\(7,\) joints"),
    ):
        with pytest.raises(qpik.InputError, match=message):
            qpik.Servo(arm).follow(arm.home, stream, **options)


def test_a_thread_may_push_while_another_follows(arm, rng):
    meant = swaying(arm.home, rng)
    stream = qpik.ChunkStream()
    servo = qpik.Servo(arm, DT)
    stream.push(np.arange(90) / 30, meant(np.arange(90) / 30))
    path = [arm.home]
    pushed = []

    def push():
        while len(path) < 500:
            times = len(path) * DT - 0.05 + np.arange(90) / 30
            pushed.append(stream.push(times, meant(times)))

    thread = threading.Thread(target=push, daemon=True)
    thread.start()
    for tick in range(500):
        path.append(servo.follow(path[-1], stream, t=tick * DT).q)
        while len(pushed) < tick // 20:
            thread.join(1e-4)
    thread.join()
    assert sum(pushed) >= 20
    assert_allclose(path, meant(DT * np.arange(501)), atol=3e-3)


def test_each_hand_follows_its_own_poses(rng):
    robot = two_arms()
    meant = swaying(robot.home, rng, 0.2)

    def poses(q):
        return np.stack([robot.fk(q, hand) for hand in HANDS], axis=1)

    servo = qpik.Servo(robot, DT, tasks=[qpik.PoseTask(HANDS[0]), qpik.PositionTask(HANDS[1])])
    _, path = follow(servo, robot.home, 2, policy(meant, rng, 2, poses, noise=0))
    assert_allclose(poses(path)[..., 3], poses(meant(DT * np.arange(len(path))))[..., 3], atol=2e-3)


def test_wrapped_angles_and_flipped_quaternions_go_the_short_way(load_text, rng):
    wheel = load_text(chain({"kind": "continuous"}, {}))
    angles = np.column_stack([2.8 + 0.3 * TIMES**2, 0 * TIMES])
    chunk = 0, TIMES, (angles + np.pi) % (2 * np.pi) - np.pi
    assert_allclose(follow(qpik.Servo(wheel, DT), angles[0], 2.5, [chunk])[1][-1], angles[-1], atol=1e-3)

    body = mixtures.free_body()
    actions = np.tile(body.home, (50, 1))
    actions[:, 3:7] = np.column_stack(
        [np.cos(0.3 * TIMES**2), np.outer(np.sin(0.3 * TIMES**2), [0.6, 0, 0.8])]
    )
    flipped = actions.copy()
    flipped[:, 3:7] *= rng.choice([-1, 1], (50, 1))
    path = follow(qpik.Servo(body, 1 / 300), body.home, 1.5, [(0, TIMES, flipped)])[1]
    assert_allclose(path[::10], actions[:46], atol=2e-3)


def follow_a_mixture(seed, dt=0.01):
    """Return what is broken by chunks that know nothing of the constraints, and the last status."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=qpik.QpikWarning):
        mixture = mixtures.draw(rng, mixtures.COMPILED_CHANCES)
    servo = qpik.Servo(mixture.robot, dt, tasks=mixture.tasks, constraints=mixture.constraints)
    stream = qpik.ChunkStream()
    poses = rng.random() < 0.5
    chunks = []
    start = mixture.start
    for seen in (0.0, 0.8, 1.6):
        end = mixture.configuration(rng)
        actions = np.linspace(start, end, 50)
        start = actions[24]
        chunks.append(
            (seen + 0.05, seen + TIMES, [mixture.targets(q) for q in actions] if poses else actions)
        )
    steps, path = follow(servo, mixture.start, 3.5, chunks, stream)
    path = list(path)
    while steps[-1].status == "moving" and len(steps) < 120 / dt:
        steps.append(servo.follow(path[-1], stream, t=len(steps) * dt))
        path.append(steps[-1].q)
    q = np.array(path[:-1])
    qd = np.array([step.qd for step in steps])
    qdd = np.diff(qd, axis=0, prepend=0) / dt
    judges = {name: judge for name, judge in mixture.judges.items() if poses or name != "hard task"}
    faults = [name for name, judge in judges.items() if judge(q, qd, qdd).max() > 1e-3]
    return faults + broken_limits(mixture.robot, q, qd, dt), steps[-1].status


@pytest.mark.parametrize("seed", range(8))
def test_constraints_hold_and_the_call_ends(seed):
    faults, status = follow_a_mixture(seed)
    assert faults == []
    assert status in ("arrived", "stalled")


def test_an_empty_stream_leaves_the_arm_where_it_is(arm):
    steps, path = follow(qpik.Servo(arm, DT), arm.home, 0.1, [])
    assert_array_equal(path[-1], arm.home)
    assert steps[-1].status == "stopped"
