"""All that a servo remembers resets, copies and pickles."""

import copy
import pickle

import numpy as np
import pytest

import qpik
from tests.support import drive


def parking(panda):
    """Stop within the last centimetre, where only its memory keeps the manoeuvre going."""
    robot = panda.with_mobile_base("differential")
    servo = qpik.Servo(robot, 0.02, tasks=qpik.PoseTask("base_chassis", axes="x y rz"))
    return servo, qpik.pose([0.3, 0.4, 0], rpy=[0, 0, 1]), lambda step: step.position_error < 0.008


def priorities(panda):
    """Stop while the lower level rocks about a target that it cannot meet."""
    tasks = [qpik.PositionTask(priority=1), qpik.PositionTask("panda_link4")]
    servo = qpik.Servo(panda, 0.02, tasks=tasks)

    def damped(_):
        return servo.__getstate__()["memories"]["LevelDamping 0"]["factor"].max() > 5

    return servo, [[0.1, -0.2, 0], [-1, 0.6, 0.8]], damped


def recovering(panda):
    servo = qpik.Servo(panda, 0.02, recover=True, constraints=qpik.AccelerationLimit(8))
    target = panda.fk([2.5, 1, 2.5, -1, -2.5, 0.5, -2.5])
    return servo, target, lambda step: step.status == "recovering"


def pickled(servo):
    return pickle.loads(pickle.dumps(servo))


def halfway(case, panda):
    servo, target, there = case(panda)
    q = servo.robot.home
    for _ in range(2000):
        step = servo.step(q, target)
        q = step.q
        if there(step):
            return servo, target, q
    raise AssertionError("the manoeuvre never began")


def commands(servo, q, target):
    return np.array([step.qd for step in drive(q, (25, lambda q: servo.step(q, target)))])


@pytest.mark.parametrize("case", [parking, priorities, recovering])
@pytest.mark.parametrize("clone", [pickled, copy.copy, copy.deepcopy])
def test_a_copy_in_mid_manoeuvre_goes_on_as_the_original_does(case, clone, panda):
    servo, target, q = halfway(case, panda)
    twin = clone(servo)
    assert commands(twin, q, target) == pytest.approx(commands(servo, q, target), abs=1e-7)


@pytest.mark.parametrize("case", [parking, priorities, recovering])
def test_a_reset_servo_acts_as_a_new_one(case, panda):
    servo, target, q = halfway(case, panda)
    remembered = commands(copy.copy(servo), q, target)
    servo.reset()
    fresh = commands(case(panda)[0], q, target)
    assert commands(servo, q, target) == pytest.approx(fresh, abs=1e-7)
    assert remembered != pytest.approx(fresh, abs=1e-4)


def test_a_pickle_from_a_later_qpik_is_refused(panda):
    with pytest.raises(qpik.InputError, match="Upgrade qpik"):
        qpik.Servo(panda).__setstate__({"version": 99})


def test_the_costs_fade_whichever_task_comes_first(panda):
    given, automatic = qpik.AxisTask(slack=qpik.Slack(weight=1)), qpik.PositionTask()
    down, point = [0, 0, -1], [0.5, 0.2, 0.4]
    for tasks, target in (([given, automatic], [down, point]), ([automatic, given], [point, down])):
        servo = qpik.Servo(panda, 0.02, tasks=tasks, costs=qpik.Posture(panda.home, weight=0.02))
        steps = drive(panda.home, (1500, lambda q, servo=servo, target=target: servo.step(q, target)))
        assert steps[-1].arrived
        assert not servo.problem(steps[-1].q, target).q.any()
