import math

import numpy as np
import pytest

import qpik
from tests.support import chain, drive, pose_distance, random_q


def settle(robot, costs, start, target, dt=0.02):
    servo = qpik.Servo(robot, dt, costs=costs)
    return drive(start, (round(120 / dt), lambda q: servo.step(q, target)))[-1]


@pytest.mark.parametrize("name", ["ur5", "panda"])
@pytest.mark.parametrize("weight", [0.1, 1, 100, None])
def test_no_cost_holds_the_tool_off_and_the_arm_comes_to_rest(name, weight, rng):
    robot = qpik.load(name)
    for far in random_q(robot, rng, 3):
        costs = (
            [qpik.Posture(far, weight=weight)] if weight else [qpik.JointCentering(), qpik.Manipulability()]
        )
        target = robot.fk(robot.home + rng.uniform(-0.3, 0.3, robot.dof))
        last = settle(robot, costs, robot.home, target)
        assert max(pose_distance(target, robot.fk(last.q))) < 1e-6
        assert np.abs(last.qd).max() < 1e-4


def test_each_cost_moves_its_own_measure(panda):
    start = panda.home + np.array([0.8, 0.3, -0.9, 0, 0, 0, 0])
    middle, travel = (panda.lower + panda.upper) / 2, panda.upper - panda.lower
    for cost, measure in [
        (qpik.Posture(panda.home), lambda q: np.linalg.norm(q - panda.home)),
        (qpik.Posture({"panda_joint3": 0.0}), lambda q: abs(q[2])),
        (qpik.JointCentering(), lambda q: np.linalg.norm((q - middle) / travel)),
        (qpik.Manipulability(), lambda q: -panda.manipulability(q)),
    ]:
        assert measure(settle(panda, [cost], start, panda.fk(start)).q) < measure(start) - 1e-3


def test_a_continuous_wrist_is_smooth_through_three_turns_with_a_posture(load_text):
    robot = load_text(chain({"kind": "continuous"}, {"kind": "continuous", "xyz": (0, 0, 0.1)}))
    servo = qpik.Servo(robot, 0.01, costs=[qpik.Posture([0, 0])])
    steps = drive(np.zeros(2), (2000, lambda q: servo.jog(q, robot.jacobian(q)[:, 1])))
    assert steps[-1].q.sum() > 3 * math.tau
    assert np.abs(np.diff([step.qd for step in steps], axis=0)).max() < 0.01


@pytest.mark.parametrize("name", ["ur5", "panda"])
@pytest.mark.parametrize(("dt", "weight"), [(0.02, 100), (0.002, 1000)])
def test_a_heavy_weight_on_one_joint_is_no_stall(name, dt, weight):
    robot = qpik.load(name)
    servo = qpik.Servo(robot, dt, costs=[qpik.Posture({robot.joint_names[1]: 0.0}, weight=weight)])
    assert servo.run(robot.home, robot.fk(robot.home + 0.1)).arrived
