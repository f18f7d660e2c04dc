"""`TargetStream`."""

import itertools
import pickle

import numpy as np
import pytest

import qpik
from tests.support import pose_distance, pose_error


def eight(t):
    """A figure of eight at up to 0.4 m/s, with a wrist that rocks."""
    return qpik.pose(
        [0.45 + 0.07 * np.sin(4 * t), 0.14 * np.sin(2 * t), 0.4], rpy=[np.pi, 0.3 * np.sin(2 * t), 0]
    )


def play(source, seconds, rate=60, noise=0.0, delay=0.0, stream=None):
    """Yield the time, the pose and the twist at 500 Hz. `source` gives a pose, or None for no sample."""
    stream, rng, pushed = stream or qpik.TargetStream(), np.random.default_rng(0), 0
    for t in np.arange(delay, seconds, 0.002):
        while pushed / rate <= t - delay:
            if (pose := source(pushed / rate)) is not None:
                stream.push(
                    pushed / rate,
                    pose @ qpik.pose(noise * rng.normal(size=3), rpy=noise * rng.normal(size=3)),
                )
            pushed += 1
        yield t, *stream.at(t)


def test_a_noisy_figure_of_eight_is_followed(panda):
    servo, errors = qpik.Servo(panda, constraints=qpik.AccelerationLimit(10)), []
    q = qpik.IK(panda).solve(eight(0), panda.home).q
    for t, pose, twist in play(eight, 5, noise=5e-4):
        errors.append(pose_distance(eight(t), panda.fk(q))[0])
        q = servo.step(q, pose, twist=twist).q
    assert np.sqrt(np.mean(np.square(errors[500:]))) < 2e-3


@pytest.mark.parametrize(("rate", "bound"), [(10, 0.02), (30, 3e-3), (120, 2e-3)])
@pytest.mark.parametrize("delay", [0, 0.02])
def test_the_output_is_smooth_and_its_twist_is_its_derivative(rate, bound, delay):
    times, poses, twists = zip(*play(eight, 3, rate, 3e-4, delay), strict=True)
    rates = np.array([pose_error(after, before) for before, after in itertools.pairwise(poses)]) / 0.002
    assert np.abs(rates - (np.array(twists[1:]) + twists[:-1]) / 2).max() < 0.02
    assert np.abs(np.diff(twists, axis=0)[500:, :3]).max() / 0.002 < 12
    assert max(
        pose_distance(eight(t), pose)[0] for t, pose in zip(times[500:], poses[500:], strict=True)
    ) < bound * (1 + 50 * delay)


@pytest.mark.parametrize(
    "leap", [qpik.pose([0.3, 0, 0]), qpik.pose([0, 0.08, 0]), qpik.pose(rpy=[0, 0, 1.5])]
)
@pytest.mark.parametrize("rate", [30, 90])
def test_a_leap_is_not_followed(leap, rate):
    poses = [pose for _, pose, _ in play(lambda t: eight(0) @ leap if 1 <= t < 1.2 else eight(0), 2, rate)]
    assert max(max(pose_distance(eight(0), pose)) for pose in poses) < 1e-9


def test_a_leap_that_lasts_is_approached_slowly():
    away = qpik.pose([0.4, 0, 0]) @ eight(0)
    _, poses, twists = zip(*play(lambda t: away if t >= 1 else eight(0), 5), strict=True)
    assert np.abs(twists).max() < 0.55
    assert pose_distance(away, poses[-1])[0] < 1e-4


def test_it_comes_to_rest_at_the_last_pose_when_samples_stop():
    last = 94 / 60
    rest = [
        each[1:] for each in play(lambda t: eight(t) if t <= last else None, 2.5) if each[0] > last + 0.252
    ]
    assert max(pose_distance(eight(last), pose)[0] for pose, _ in rest) < 1e-3
    assert not np.any([twist for _, twist in rest])


def test_old_and_bad_samples_change_nothing():
    stream = qpik.TargetStream()
    with pytest.raises(qpik.InputError, match="no pose yet"):
        stream.at(0)
    assert [stream.push(t, eight(t)) for t in (1.0, 1.0, 0.5)] == [True, False, False]
    for t, pose in ((np.nan, eight(0)), (2, np.full((4, 4), np.nan))):
        with pytest.raises(qpik.InputError):
            stream.push(t, pose)
    assert stream.at(1.1)[0] == pytest.approx(eight(1))
    assert stream.push(1.5, eight(1))


def swing(t):
    return qpik.pose([0.5, 0.2 * np.sin(2 * t), 0.4], rpy=[0, 0, np.sin(t)])


def test_samples_of_the_future_are_read_at_their_own_times():
    stream = qpik.TargetStream()
    assert all(stream.push(t, swing(t)) for t in np.arange(50) / 30)
    for t in (*np.arange(0, 1.5, 0.01), 0.7):
        pose, twist = stream.at(t)
        np.testing.assert_allclose(pose, swing(t), atol=1e-3)
        np.testing.assert_allclose(twist, [0, 0.4 * np.cos(2 * t), 0, 0, 0, np.cos(t)], atol=0.01)
    np.testing.assert_allclose(stream.at(3)[0], swing(49 / 30), atol=1e-6)


def test_live_samples_and_those_of_the_future_join_with_no_break():
    stream = qpik.TargetStream()
    poses = []
    sample = 0
    for tick in range(1500):
        if tick == 700:
            stream = pickle.loads(pickle.dumps(stream))
        while sample / 30 <= tick * 0.002 + 0.3 * (500 <= tick < 900):
            stream.push(sample / 30, swing(sample / 30))
            sample += 1
        poses.append(stream.at(tick * 0.002)[0])
    errors = np.array(poses) - [swing(tick * 0.002) for tick in range(1500)]
    assert np.abs(errors[250:, :3, 3]).max() < 0.01
    assert np.abs(np.diff(errors[250:, :3, 3], 2, axis=0)).max() / 0.002**2 < 25
