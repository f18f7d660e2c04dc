"""`ServoBatch`, beside a `Servo` for each robot."""

import collections
import dataclasses
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qpik
from tests.bodies import HANDS, two_arms
from tests.servo import mixtures
from tests.servo.arms import broken_limits
from tests.support import random_q


class Tensor:
    """As a CPU tensor is to NumPy: it has `__array__` and a length, and refuses if it has a gradient."""

    def __init__(self, values, requires_grad=False):
        self.values = np.float32(values)
        self.requires_grad = requires_grad

    def __len__(self):
        return len(self.values)

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad. Use tensor.detach().numpy()")
        return self.values


def assert_same(steps, singles):
    for field in dataclasses.fields(qpik.Step):
        assert_array_equal(
            getattr(steps, field.name), [getattr(each, field.name) for each in singles], field.name
        )


def compare_with_servos(seed, count=3, ticks=60):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=qpik.QpikWarning):
        mixture = mixtures.draw(rng, mixtures.COMPILED_CHANCES)
    options = {"tasks": mixture.tasks, "constraints": mixture.constraints, "latency": rng.choice([0, 0.04])}
    options |= {"recover": rng.random() < 0.5, "keep_path": rng.random() < 0.2}
    batch = qpik.ServoBatch(mixture.robot, count, 0.02, workers=2, **options)
    servos = [qpik.Servo(mixture.robot, 0.02, **options) for _ in range(count)]
    q = np.tile(mixture.start, (count, 1))
    for call in ("step", "jog", "step", "stop"):
        goals = [mixture.targets(mixture.configuration(rng)) for _ in servos]
        twists = rng.normal(0, 0.2, (count, len(mixture.tasks), 6)).squeeze()
        given = {"step": [goals], "jog": [twists], "stop": []}[call]
        for _ in range(ticks):
            steps = getattr(batch, call)(q, *given)
            assert_same(
                steps, [getattr(servo, call)(*own) for servo, *own in zip(servos, q, *given, strict=True)]
            )
            q = steps.q
        chosen = rng.integers(count)
        batch.reset(np.arange(count) == chosen)
        servos[chosen].reset()
    return mixture.names


@pytest.mark.parametrize("seed", range(6))
def test_each_robot_gets_the_commands_of_a_servo_of_its_own(seed):
    compare_with_servos(seed)


def test_threads_and_pickling_change_nothing(panda, rng):
    robot = panda.with_limits(acceleration=10, jerk=500)
    batches = [qpik.ServoBatch(robot, 70, 0.01, workers=workers) for workers in (1, 3)]
    q = random_q(robot, rng, 70, 0.8)
    targets = robot.fk(random_q(robot, rng, 70))
    for tick in range(60):
        if tick == 30:
            batches[1] = pickle.loads(pickle.dumps(batches[1]))
        one, two = (batch.step(q, targets) for batch in batches)
        assert_allclose(one.qd, two.qd, rtol=0, atol=1e-9 * (tick >= 30))
        q = one.q


@pytest.mark.parametrize(
    ("spoilt", "status"), [("q", "bad_feedback"), ("targets", "invalid_goal"), ("weights", "invalid_goal")]
)
def test_a_robot_with_bad_input_brakes_and_the_others_go_on(panda, spoilt, status):
    robot = panda.with_limits(acceleration=10, jerk=500)
    batch = qpik.ServoBatch(robot, 3, 0.01)
    q = np.tile(robot.home, (3, 1))
    log = []
    for tick in range(300):
        given = {
            "q": q.copy(),
            "targets": robot.fk(np.tile(robot.home + 0.4, (3, 1))),
            "weights": np.ones((3, 1)),
        }
        if is_bad := tick == 0 or 20 <= tick < 60:
            given[spoilt][1].flat[0] = np.nan
        steps = batch.step(**given)
        assert (steps.status == status).tolist() == [False, is_bad, False]
        assert_array_equal(steps.qd[0], steps.qd[2])
        log.append((q[1], steps.qd[1]))
        q = steps.q
    positions, velocities = map(np.array, zip(*log, strict=True))
    assert velocities[19].any()
    assert not velocities[59].any()
    assert broken_limits(robot, positions, velocities, 0.01) == []
    assert steps.arrived.all()


def test_several_tasks_are_given_in_any_form(rng):
    robot = two_arms()
    tasks = [qpik.PoseTask(HANDS[0]), qpik.PositionTask(HANDS[1])]
    q = random_q(robot, rng, 2, 0.5)
    left, right = (robot.fk(q + 0.1, hand) for hand in HANDS)
    twist = rng.normal(0, 0.1, (2, 6))
    weights = [[1, 5], [2, 0]]
    batch = qpik.ServoBatch(robot, 2, tasks=tasks)
    for targets, rows in (
        ([left, right[:, :3, 3]], [[left[n], right[n]] for n in range(2)]),
        (np.stack([left, right], axis=1), [[left[n], right[n]] for n in range(2)]),
        ([left[0], None], [[left[0], None]] * 2),
        ([[left[0], None], [None, right[1]]],) * 2,
    ):
        batch.reset()
        singles = [
            qpik.Servo(robot, tasks=tasks).step(
                q[n], rows[n], twist=[twist[n], None], along="tool", weights=weights[n]
            )
            for n in range(2)
        ]
        assert_same(batch.step(q, targets, twist=[twist, None], along="tool", weights=weights), singles)


def test_a_task_in_python_gets_each_robots_target(panda):
    class Height(qpik.Task):
        units = ("m",)

        def error(self, state, target):
            return target - state.pose()[2, 3]

    batch = qpik.ServoBatch(panda, 2, 0.02, tasks=[Height()])
    q = np.tile(panda.home, (2, 1))
    for _ in range(100):
        q = batch.step(q, [0.4, 0.6]).q
    assert_allclose(panda.fk(q)[:, 2, 3], [0.4, 0.6], atol=1e-3)


def test_tensors_are_taken_and_the_answers_are_the_callers_own(panda, rng):
    q = np.float32(random_q(panda, rng, 4, 0.5))
    targets = np.float32(panda.fk(q + 0.1))
    batch = qpik.ServoBatch(panda, 4)
    steps = batch.step(Tensor(q), Tensor(targets))
    kept = steps.qd.copy()
    batch.stop(q.tolist())
    assert_array_equal(steps.qd, kept)
    assert_same(steps, [qpik.Servo(panda).step(*own) for own in zip(q, targets, strict=True)])
    assert_same(steps, list(steps))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda batch, q: batch.stop(q[:2]), r"q must have shape \(3, 7\); got \(2, 7\)"),
        (lambda batch, q: batch.step(q, np.zeros((2, 4, 4))), r"targets must have shape \(3, 4, 4\)"),
        (lambda batch, q: batch.jog(q, np.zeros((3, 5))), "twist must have shape"),
        (lambda batch, q: batch.stop(Tensor(q, requires_grad=True)), "detach"),
        (lambda batch, q: batch.stop(q, dt=5), "Call reset"),
        (lambda batch, q: batch.reset([True, False]), r"mask of shape \(3,\)"),
        (lambda batch, q: batch.reset(qd=np.full(7, 9.0)), "beyond its velocity limit"),
    ],
)
def test_a_wrong_call_is_refused(panda, call, message):
    with pytest.raises(qpik.InputError, match=message):
        call(qpik.ServoBatch(panda, 3), np.tile(panda.home, (3, 1)))


@pytest.mark.parametrize(
    "done", [[False, True, True], [0, 1, 1], Tensor([0, 1, 1]), [2, 1], np.array([-1, 1])]
)
def test_reset_takes_a_mask_or_indices(panda, done):
    batch = qpik.ServoBatch(panda.with_limits(acceleration=10), 3)
    batch.reset(done, qd=np.full(7, 0.5))
    assert batch.stop(np.tile(panda.home, (3, 1))).status.tolist() == ["stopped", "moving", "moving"]


def test_only_the_robot_that_swings_has_its_gain_lowered(panda):
    batch = qpik.ServoBatch(panda, 2, 0.004)
    target = panda.fk(panda.home + 0.05)
    q = np.tile(panda.home, (2, 1))
    in_flight = collections.deque([np.zeros(7)] * 22)

    def run():
        for _ in range(2000):
            steps = batch.step(q, target)
            in_flight.append(steps.qd[1])
            q[:] += np.array([steps.qd[0], in_flight.popleft()]) * 0.004
        return steps

    with pytest.warns(qpik.QpikWarning, match="Robot 1 of the batch swings"):
        assert run().arrived.all()


def test_a_thousand_pandas_take_30_mb(panda):
    qpik.ServoBatch(panda, 2)
    tracemalloc.start()
    batch = qpik.ServoBatch(panda, 1024, workers=1)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(batch) == 1024
    assert size < 30e6
