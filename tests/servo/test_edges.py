"""Limits, singularities, poor feedback and conflicts."""

import collections
import itertools
import math

import numpy as np
import pytest

import qpik
from tests.support import chain, drive, within_limits

SMOOTH = [qpik.AccelerationLimit(10), qpik.JerkLimit(200)]
ARM = chain({"axis": (0, 1, 0)}, {"axis": (0, 1, 0), "limits": (-1, 1)})


@pytest.mark.parametrize("constraints", [[], SMOOTH])
@pytest.mark.parametrize("goal", [0.0, 0.3])
def test_a_joint_that_starts_past_its_limit_comes_back(constraints, goal, panda):
    servo, start = qpik.Servo(panda, constraints=constraints), panda.home.copy()
    start[3] = panda.upper[3] + 0.1
    target = panda.fk(start + goal * np.eye(7)[3])
    first = servo.step(start, target)
    assert "panda_joint4 is 0.1 rad past" in str(servo.explain())
    steps = [first, *drive(first.q, (1500, lambda q: servo.step(q, target)))]
    violation = np.maximum([step.q[3] - panda.upper[3] for step in steps], 0)
    assert (np.diff(violation, prepend=0.1 + 1e-12) <= 0).all()
    assert violation[-1] == 0
    assert all((np.abs(step.qd) <= panda.velocity_limit).all() for step in steps)


@pytest.mark.parametrize(
    ("backend", "damper"), [("native", {}), ("native", {"damper": None}), ("quadprog", {}), ("osqp", {})]
)
def test_pushing_into_a_limit_never_crosses_it(backend, damper, load_text):
    robot = load_text(ARM, base="l1", tip="tip")
    servo = qpik.Servo(robot, backend=backend, **damper)
    steps = drive(robot.home, (10_000, lambda q: servo.jog(q, robot.jacobian(q)[:, 0])))
    assert 0.99 < max(step.q[0] for step in steps) <= 1
    assert {step.status for step in steps} == {"moving"}


@pytest.mark.parametrize("dt", [0.002, 0.02])
@pytest.mark.parametrize("constraints", [[], SMOOTH])
def test_late_and_noisy_feedback_settles_at_a_limit(dt, constraints, ur5, rng):
    robot = ur5.with_limits(upper={"shoulder_pan_joint": 0.6})
    servo, target = qpik.Servo(robot, dt, constraints=constraints), ur5.fk(ur5.home + np.eye(6)[0])
    history, path = collections.deque([ur5.home] * 4, 4), []
    for _ in range(round(8 / dt)):
        command = servo.step(history[0] + 1e-3 * rng.normal(size=6), target).qd
        history.append(history[-1] + command * dt)
        path.append(history[-1])
    path = np.array(path)
    assert within_limits(robot, path)
    assert (np.maximum.accumulate(path[:, 0]) - path[:, 0]).max() < 2e-3
    assert np.ptp(path[-round(2 / dt) :], axis=0).max() < 5e-3


class Speed(qpik.Constraint):
    def __init__(self, name, row, **sides):
        self.name, self.limits = name, qpik.Rows(row, **sides) if np.ndim(row) else qpik.Bounds(**sides)

    def evaluate(self, state):
        return self.limits


@pytest.mark.parametrize("backend", ["native", "quadprog"])
@pytest.mark.parametrize("row", [np.ones(7), 1])
def test_a_conflict_is_named(backend, row, panda):
    harmless = [Speed(f"harmless {index}", np.eye(7)[index], upper=1) for index in range(5)]
    constraints = [
        *harmless[:2],
        Speed("hurry", row, lower=0.2),
        *harmless[2:],
        Speed("wait", row, upper=0.1),
    ]
    servo = qpik.Servo(panda, constraints=constraints, backend=backend)
    step = servo.step(panda.home, panda.fk(panda.home + 0.2))
    assert (step.status, step.qd.any()) == ("infeasible", False)
    assert [name.split(":")[0] for name in servo.explain().conflicting] == ["hurry", "wait"]


def test_explain_names_what_is_active_and_what_gave_way(panda):
    servo = qpik.Servo(panda, constraints=[Speed("slow wrist", np.eye(7)[6], lower=-0.01, upper=0.01)])
    assert servo.explain() == qpik.Explanation()
    step = servo.jog(panda.home, [0, 5, 0, 0, 0, 0])
    servo.problem(panda.home, panda.fk(panda.home))
    flat_out = np.array(panda.joint_names)[np.abs(step.qd) == panda.velocity_limit]
    assert set(servo.explain().active) == {"slow wrist", *(f"velocity limit: {name}" for name in flat_out)}
    assert servo.explain().relaxed == ("PoseTask",)
    servo = qpik.Servo(panda, constraints=[qpik.AccelerationLimit(1), qpik.ToolSpeedLimit(linear=0.1)])
    servo.jog(panda.home, [0, 5, 0, 0, 0, 0])
    assert {name.split(":")[0] for name in servo.explain().active} == {"AccelerationLimit", "ToolSpeedLimit"}


def degrees_off(robot, q, step, twist):
    delivered = robot.jacobian(q) @ step.qd
    return math.degrees(
        math.acos(min(delivered @ twist / np.linalg.norm(delivered) / np.linalg.norm(twist), 1))
    )


@pytest.mark.parametrize("name", ["panda", "ur5"])
def test_keeping_the_path_slows_a_twist_that_is_too_fast(name, rng):
    robot = qpik.load(name)
    for twist in rng.normal(size=(10, 6)):
        twist *= 5 / np.abs(np.linalg.pinv(robot.jacobian(robot.home)) @ twist / robot.velocity_limit).max()
        step = qpik.Servo(robot, keep_path=True).jog(robot.home, twist)
        np.testing.assert_allclose(robot.jacobian(robot.home) @ step.qd, step.scale * twist, atol=1e-9)
        assert 0.199 < step.scale < 0.6
        assert degrees_off(robot, robot.home, qpik.Servo(robot).jog(robot.home, twist), twist) > 1


@pytest.mark.parametrize("constraints", [[], SMOOTH])
def test_a_kept_lift_stops_at_a_limit_and_resumes_in_reverse(constraints, ur5):
    robot, lift = ur5.with_limits(lower={"elbow_joint": 1.2}), np.array([0, 0, 0.2, 0, 0, 0])
    servo = qpik.Servo(robot, keep_path=True, constraints=constraints)
    steps = drive(robot.home, (2000, lambda q: servo.jog(q, lift)), (200, lambda q: servo.jog(q, -lift)))
    for before, step in itertools.pairwise(steps[:2000]):
        assert step.scale < 1e-3 or degrees_off(robot, before.q, step, lift) < 1
    assert steps[1999].scale < 1e-3
    assert steps[1999].q[2] < 1.21
    assert steps[-1].scale > 0.99


@pytest.mark.parametrize("costs", [None, []])
@pytest.mark.parametrize("dt", [0.002, 0.02])
def test_an_exactly_singular_start_is_left_at_once(costs, dt):
    robot = qpik.load("iiwa14")
    target = qpik.pose([0, 0, -0.2]) @ robot.fk(np.zeros(7))
    motion = qpik.Servo(robot, dt, costs=costs).run(np.zeros(7), target)
    assert motion.qd[0].any()
    assert motion.arrived


@pytest.mark.parametrize("costs", [None, []])
@pytest.mark.parametrize("constraints", [[], SMOOTH])
def test_a_jog_to_full_stretch_and_back(costs, constraints, ur5):
    servo, out = qpik.Servo(ur5, costs=costs, constraints=constraints), np.array([0, 0, 0.3, 0, 0, 0])
    steps = drive(ur5.home, (5000, lambda q: servo.jog(q, out)), (500, lambda q: servo.jog(q, -out)))
    commands = np.array([step.qd for step in steps])
    assert np.abs(np.diff(commands[1:5000], axis=0)).max() < 0.5
    assert 0 <= steps[4999].scale < 0.05
    assert ur5.fk(steps[4999].q)[2, 3] - ur5.fk(steps[-1].q)[2, 3] > 0.15


@pytest.mark.parametrize("name", ["panda", "ur5"])
@pytest.mark.parametrize("dt", [0.002, 0.02])
@pytest.mark.parametrize("options", [{}, {"recover": True}, {"constraints": SMOOTH}])
def test_a_target_out_of_reach_and_back(name, dt, options):
    robot = qpik.load(name)
    near = robot.fk(robot.home)
    far = near.copy()
    far[:2, 3] *= 1.15 / np.linalg.norm(near[:2, 3])
    servo, ticks = qpik.Servo(robot, dt, **options), round(5 / dt)
    steps = drive(robot.home, (ticks, lambda q: servo.step(q, far)), (ticks, lambda q: servo.step(q, near)))
    edge = steps[ticks - 1]
    assert (edge.status, edge.qd.any()) == ("stalled", False)
    assert edge.position_error == pytest.approx(np.linalg.norm(robot.fk(edge.q)[:3, 3] - far[:3, 3]))
    assert edge.position_error < 0.45
    assert np.abs(steps[ticks].qd).max() < robot.velocity_limit.max()
    assert steps[-1].arrived


def test_limits_written_as_a_million_do_not_count_as_the_robots_size(load_text):
    slider = {"kind": "prismatic", "axis": (1, 0, 0), "limits": (-999999, 999999)}
    robot = load_text(chain({}, slider, *({"axis": (0, index % 2, 1 - index % 2)} for index in range(7))))
    start = np.full(9, 0.5)
    servo = qpik.Servo(robot)
    assert (
        max(step.position_error for step in drive(start, (500, lambda q: servo.step(q, robot.fk(start)))))
        < 1e-4
    )
    assert qpik.IK(robot).solve(qpik.pose([3, 1, 1.2])).success


def test_a_singular_start_is_left_under_a_low_tool_speed_limit():
    robot = qpik.load("gen3")
    servo = qpik.Servo(robot, constraints=qpik.ToolSpeedLimit(linear=0.05))
    assert servo.run(np.zeros(7), qpik.pose([0, 0, -0.2]) @ robot.fk(np.zeros(7))).arrived


def test_an_arm_inside_an_obstacle_has_not_arrived(panda):
    ball = qpik.Sphere(panda.fk(panda.home, "panda_link4")[:3, 3] + [0, 0.13, 0], 0.06)
    avoid = qpik.AvoidCollisions([ball])
    assert avoid.clearance(panda, panda.home).distance < 0
    motion = qpik.Servo(panda, constraints=avoid).run(panda.home, panda.fk(panda.home))
    assert motion.arrived
    assert avoid.clearance(panda, motion.q[-1]).distance > 0
