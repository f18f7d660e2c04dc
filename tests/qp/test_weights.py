"""Tasks that are weighed anew, or switched off, from call to call: beside tasks that were built so."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qpik
from tests.bodies import HANDS, two_arms
from tests.servo.arms import broken_limits
from tests.support import drive

ELBOW = [0, 0.4, 0.7]
KINDS = {
    "weights": lambda hand, elbow: [
        qpik.PoseTask(weight=hand),
        qpik.PositionTask("panda_link4", weight=elbow),
    ],
    "costs": lambda hand, elbow: [
        qpik.PoseTask(position_cost=3 * hand**0.5, orientation_cost=hand**0.5),
        qpik.PositionTask("panda_link4", position_cost=elbow**0.5),
    ],
}


@pytest.mark.parametrize("kind", KINDS)
def test_weights_count_as_if_the_tasks_were_built_with_them(panda, kind):
    targets = [panda.fk(panda.home), ELBOW]
    ik = qpik.IK(panda, tasks=KINDS[kind](1, 1))
    plain = ik.fit(targets, panda.home)
    weighted = ik.fit(targets, panda.home, weights=[30, 0.5])
    built = qpik.IK(panda, tasks=KINDS[kind](30, 0.5)).fit(targets, panda.home)
    assert_allclose(weighted.q, built.q, atol=1e-6)
    assert weighted.cost == pytest.approx(built.cost)
    assert weighted.task_errors[0, 0] < plain.task_errors[0, 0] / 5
    assert_array_equal(ik.fit(targets, panda.home).q, plain.q)

    servo = qpik.Servo(panda, tasks=KINDS[kind](1, 1))
    twin = qpik.Servo(panda, tasks=KINDS[kind](30, 0.5))
    steps = drive(panda.home, (200, lambda q: servo.step(q, targets, weights=[30, 0.5])))
    assert_allclose(steps[-1].q, drive(panda.home, (200, lambda q: twin.step(q, targets)))[-1].q, atol=1e-6)


def test_each_row_of_a_path_has_its_own_weights_and_gaps(panda):
    hand = panda.fk(panda.home)
    ik = qpik.IK(panda, tasks=KINDS["weights"](1, 1))
    clip = [[hand, ELBOW], [hand, None], [None, ELBOW], [hand, [np.nan] * 3]]
    weights = [[100, 1], [1, 1], [1, 1], [1, 0]]
    path = ik.fit_path(clip, panda.home, weights=weights, smoothing=0)
    q = panda.home
    for row, targets, factors in zip(path, clip, weights, strict=True):
        q = ik.fit(targets, q, weights=factors).q
        assert_array_equal(row.q, q)
    assert_allclose(panda.fk(path.q[1]), hand, atol=1e-5)
    assert not path.task_errors[1, 1].any()
    assert_array_equal(ik.fit_paths([clip], panda.home, weights=[weights], smoothing=0)[0].q, path.q)
    assert ik.solve([hand, ELBOW], panda.home).task_errors.any(axis=1).all()


@pytest.mark.parametrize("call", ["step", "move"])
@pytest.mark.parametrize("slack", [qpik.Slack(), None])
def test_an_arm_that_is_switched_off_rests_and_switching_keeps_the_limits(call, slack):
    robot = two_arms().with_limits(acceleration=10, jerk=300)
    servo = qpik.Servo(robot, 0.01, tasks=[qpik.PoseTask(HANDS[0]), qpik.PoseTask(HANDS[1], slack=slack)])
    command = getattr(servo, call)
    left, right = (robot.fk(robot.home + 0.3, hand) for hand in HANDS)
    steps = drive(
        robot.home,
        (10, lambda q: command(q, [left, robot.fk(robot.home, HANDS[1])])),
        (300, lambda q: command(q, [left, None])),
        (10, lambda q: command(q, [None, None])),
        (400, lambda q: command(q, [left, right])),
    )
    off = np.array(["right" in name for name in robot.joint_names])
    assert steps[309].status == steps[-1].status == "arrived"
    assert not steps[309].task_errors[1].any()
    assert np.abs([step.qd[off] for step in steps[60:310]]).max() < 1e-6
    path = [robot.home, *(step.q for step in steps[:-1])]
    assert broken_limits(robot, path, [step.qd for step in steps], 0.01) == []


def test_a_stalled_compromise_moves_on_when_its_weights_change(panda):
    targets = [panda.fk(panda.home), ELBOW]
    servo = qpik.Servo(panda, 0.01, tasks=KINDS["weights"](1, 1))
    steps = drive(
        panda.home,
        (600, lambda q: servo.step(q, targets)),
        (600, lambda q: servo.step(q, targets, weights=[100, 1])),
    )
    assert steps[599].status == steps[-1].status == "stalled"
    assert steps[-1].task_errors[0, 0] < steps[599].task_errors[0, 0] / 10


def test_a_jog_leaves_a_task_with_no_twist_free(panda):
    servo = qpik.Servo(panda, tasks=KINDS["weights"](1, 1), costs=[])
    twist = [0, 0, 0.1, 0, 0, 0]
    assert_allclose(panda.jacobian(panda.home) @ servo.jog(panda.home, [twist, None]).qd, twist, atol=1e-3)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1], r"shape \(2,\)"),
        ([1, -1], r"weights\[1\] is -1"),
        ([np.nan, 1], "is nan"),
        ("ab", "real numbers"),
    ],
)
def test_wrong_weights_are_refused(panda, weights, message):
    tasks = KINDS["weights"](1, 1)
    with pytest.raises(qpik.InputError, match=message):
        qpik.Servo(panda, tasks=tasks).step(panda.home, [None, ELBOW], weights=weights)
    with pytest.raises(qpik.InputError, match=message):
        qpik.IK(panda, tasks=tasks).fit_path([[None, ELBOW]], weights=weights)


@pytest.mark.parametrize("name", ["position_cost", "orientation_cost"])
def test_a_cost_cannot_be_set_later_and_the_error_names_weights(name):
    with pytest.raises(AttributeError, match="weights="):
        setattr(qpik.PoseTask(position_cost=1), name, 100)
