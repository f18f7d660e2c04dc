"""A second solver is a copy of the first one's workspace, and must owe nothing to it."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import qpik
from qpik.qp.formulation import Formulation
from tests.bodies import HANDS, two_arms
from tests.support import drive


@pytest.fixture
def builds(monkeypatch):
    """Has an entry for each formulation that is built."""
    built = []
    build = Formulation.__init__
    monkeypatch.setattr(Formulation, "__init__", lambda *given, **named: built.append(build(*given, **named)))
    return built


def options():
    tasks = [qpik.PoseTask(HANDS[0], priority=1), qpik.PositionTask(HANDS[1])]
    return {"tasks": tasks, "costs": [qpik.Posture(np.zeros(17))], "constraints": [qpik.LockJoints(["neck"])]}


def test_a_copied_servo_does_as_the_first_did_and_outlives_it(builds):
    robot = two_arms().with_limits(acceleration=10, jerk=300)
    targets = [robot.fk(robot.home + 0.2, hand) for hand in HANDS]

    def run(servo):
        calls = [lambda q: servo.step(q, targets), lambda q: servo.move(q, robot.home), servo.stop]
        steps = drive(robot.home, *((30, call) for call in calls))
        assert servo.explain() is not None
        return [step.qd for step in steps]

    first = qpik.Servo(robot, 0.01, **options())
    expected = run(first)
    count = len(builds)
    copies = [qpik.Servo(robot, 0.01, **options()) for _ in range(2)]
    assert len(builds) == count
    del first
    gc.collect()
    for servo in copies:
        assert_array_equal(run(servo), expected)
    copies[0].reset()
    assert_array_equal(run(copies[0]), expected)


def test_a_copied_ik_answers_as_the_first_did_and_keeps_its_own_time(builds):
    robot = qpik.load("panda")
    target = robot.fk(robot.home + 0.5)
    first = qpik.IK(robot, timeout=0.01)
    count = len(builds)
    second = qpik.IK(robot, timeout=0.01)
    assert len(builds) == count
    assert_array_equal(second.fit(target).q, first.fit(target).q)
    assert (
        second.solve(qpik.pose([0, 0, 0.3], rpy=[0, 0, 0]), max_move=0.1, q0=robot.home).status == "timeout"
    )


def test_other_settings_and_live_terms_get_workspaces_of_their_own(panda):
    target = panda.fk(panda.home + 0.01)
    task = qpik.PoseTask()
    speeds = [qpik.Servo(panda, tasks=[task], gain=gain).step(panda.home, target).qd for gain in (5, 10)]
    task.frame = "panda_link5"
    speeds.append(qpik.Servo(panda, tasks=[task], gain=10).step(panda.home, target).qd)
    assert len({each.tobytes() for each in speeds}) == 3

    floors = [qpik.HalfSpace([0, 0, 0], [0, 0, 1]) for _ in range(2)]
    solvers = [qpik.IK(panda, constraints=[qpik.KeepInside(floor)], max_searches=3) for floor in floors]
    floors[1].point = [0, 0, 0.8]
    assert [ik.solve(target, panda.home).success for ik in solvers] == [True, False]
