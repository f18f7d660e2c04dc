"""Loops, tendons, cones and quaternions hold in IK and in Servo, by MuJoCo's own measure."""

import pickle

import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpik
from tests.formats.random_mjcf import Scene
from tests.support import drive, joint, pose_distance, urdf
from tests.terms import mechanisms
from tests.terms.mechanisms import violation

pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit:qpik.QpikWarning")

SMOOTH = [qpik.AccelerationLimit(20), qpik.JerkLimit(1000)]


def loaded(text, **options):
    model = mujoco.MjModel.from_xml_string(text)
    return model, qpik.load(model, **options)


def follow(servo, q, targets, settle=3.0):
    steps = []
    for target in [*targets, *[targets[-1]] * round(settle / servo.dt)]:
        steps.append(servo.step(q, target))
        q = steps[-1].q
    assert not {step.status for step in steps} & {"infeasible", "solver_failed"}
    return np.array([step.q for step in steps]), steps[-1]


def crank_poses(robot, count):
    return [robot.fk(np.eye(robot.dof)[0] * angle, "crank") for angle in np.linspace(0, 2 * np.pi, count)]


@pytest.mark.parametrize("text", [mechanisms.FOUR_BAR, mechanisms.SPHERICAL], ids=["flat", "spherical"])
def test_ik_takes_a_crank_through_a_full_turn(text):
    model, robot = loaded(text)
    path = qpik.IK(robot, tasks=qpik.PoseTask("crank")).solve_path(crank_poses(robot, 60), robot.home)
    assert path.success.all()
    assert path.q[-1, 0] == pytest.approx(2 * np.pi, abs=1e-5)
    assert violation(model, robot, path.q) < 1e-8


@pytest.mark.parametrize("text", [mechanisms.FOUR_BAR, mechanisms.SPHERICAL], ids=["flat", "spherical"])
@pytest.mark.parametrize(("dt", "limits"), [(0.002, []), (1 / 30, []), (0.004, SMOOTH)])
def test_servo_takes_a_crank_through_a_full_turn_and_stops(text, dt, limits):
    model, robot = loaded(text)
    servo = qpik.Servo(robot, dt, tasks=qpik.PoseTask("crank"), constraints=limits)
    path, last = follow(pickle.loads(pickle.dumps(servo)), robot.home, crank_poses(robot, round(3 / dt)))
    assert last.arrived
    assert path[-1, 0] == pytest.approx(2 * np.pi, abs=2e-3)
    assert violation(model, robot, path) < 1e-5

    target = crank_poses(robot, 4)[1]
    steps = drive(robot.home, (round(0.3 / dt), lambda q: servo.step(q, target)), (round(1 / dt), servo.stop))
    assert steps[-1].status == "stopped"
    assert violation(model, robot, [step.q for step in steps]) < 1e-5


@pytest.mark.parametrize("backend", ["native", "quadprog", "daqp"])
def test_a_delta_robot_keeps_its_platform_level_all_over_its_workspace(backend, rng):
    model, robot = loaded(mechanisms.DELTA)
    points, task = rng.uniform([-0.15, -0.15, -0.5], [0.15, 0.15, -0.33], (8, 3)), qpik.PositionTask("tip")
    ik = qpik.IK(robot, tasks=task, backend=backend)
    answers = [ik.solve(point, robot.home) for point in points]
    assert all(answer.success for answer in answers)
    assert violation(model, robot, [answer.q for answer in answers]) < 1e-8
    path, last = follow(
        qpik.Servo(robot, 0.02, tasks=task, backend=backend), robot.home, points.repeat(20, 0)
    )
    assert last.arrived
    assert violation(model, robot, path) < 1e-5
    assert np.abs(robot.fk(path, "tip")[:, :3, :3] - np.eye(3)).max() < 1e-4


def test_out_of_reach_the_loop_still_holds():
    model, robot = loaded(mechanisms.FOUR_BAR)
    task = qpik.PositionTask("tip")
    result = qpik.IK(robot, tasks=task, max_searches=10).solve([0.3, 0.3, 0.3], robot.home)
    path, last = follow(qpik.Servo(robot, 0.01, tasks=task), robot.home, [[0.3, 0.3, 0.3]], 5)
    assert (result.success, last.status, last.qd.any()) == (False, "stalled", False)
    assert violation(model, robot, [result.q, *path]) < 1e-5


@pytest.mark.parametrize("limits", [[], SMOOTH])
def test_a_biped_with_rods_does_a_backflip(limits):
    model, robot = loaded(mechanisms.BIPED)
    frames = ["pelvis", "left foot", "right foot"]
    tasks, stance = [qpik.PoseTask(frame) for frame in frames], [robot.fk(robot.home, f) for f in frames]
    clip = []
    for angle in np.linspace(0, 2 * np.pi, 300):
        tuck = qpik.pose([0, 0, 0.05 * np.sin(angle / 2)], rpy=[0, 0.3 * np.sin(angle), 0])
        flip = qpik.pose([0, 0, 0.6], rpy=[0, -angle, 0]) @ qpik.pose([0, 0, -0.6])
        clip.append([flip @ stance[0], flip @ stance[1] @ tuck, flip @ stance[2] @ tuck])
    solved = qpik.IK(robot, tasks=tasks).solve_path(clip, robot.home)
    assert solved.success.all()
    assert np.abs(np.diff(solved.q, axis=0)).max() < 0.03
    assert np.abs(np.linalg.norm(solved.q[:, 3:7], axis=1) - 1).max() < 1e-11
    assert violation(model, robot, solved.q) < 1e-8
    path, last = follow(qpik.Servo(robot, 0.01, tasks=tasks, constraints=limits), robot.home, clip, 3)
    assert last.arrived
    assert path[-1, 3] == pytest.approx(-1, abs=1e-4)
    assert np.abs(np.linalg.norm(path[:, 3:7], axis=1) - 1).max() < 1e-4
    assert violation(model, robot, path) < 1e-5


def test_ik_with_no_start_finds_a_floating_body_far_away_in_any_attitude(rng):
    model, robot = loaded(mechanisms.BIPED)
    ik = qpik.IK(robot, tasks=qpik.PoseTask("left foot"))
    for rotation in Rotation.random(10, rng):
        target = qpik.pose(rng.uniform(-20, 20, 3), rotation=rotation)
        result = ik.solve(target)
        assert result.success
        assert max(pose_distance(target, robot.fk(result.q, "left foot"))) <= 1e-6
        assert violation(model, robot, result.q) < 1e-8


@pytest.mark.parametrize("name", ["TENDON_RANGE", "TENDON_RULE", "CURVED_RULE", "SHOULDER"])
@pytest.mark.parametrize("limits", [[], SMOOTH])
def test_tendons_rules_and_cones_hold_wherever_the_target_is(name, limits, rng):
    model, robot = loaded(getattr(mechanisms, name))
    points, task = rng.uniform([-0.3, -0.3, 0.0], [0.3, 0.3, 0.3], (6, 3)), qpik.PositionTask("tip")
    ik = qpik.IK(robot, tasks=task, max_searches=5)
    assert violation(model, robot, [ik.solve(point).q for point in points]) < 1e-8
    path, _ = follow(
        qpik.Servo(robot, 0.005, tasks=task, constraints=limits), robot.home, points.repeat(150, 0)
    )
    assert violation(model, robot, path) < 1e-5
    assert np.ptp(robot.fk(path)[:, 0, 3]) > 0.1


@pytest.mark.parametrize(("degrees", "dt"), [(5, 0.002), (40, 0.02), (120, 0.005)])
def test_a_ball_that_is_pressed_on_its_cone_does_not_rock(degrees, dt, rng):
    model, robot = loaded(mechanisms.SHOULDER.replace("0 40", f"0 {degrees}"))
    points = rng.uniform([-0.3, -0.3, -0.5], [0.3, 0.3, 0.0], (5, 3)).repeat(round(1 / dt), 0)
    path, last = follow(qpik.Servo(robot, dt, tasks=qpik.PositionTask()), robot.home, points, 10)
    assert violation(model, robot, path) == 0
    assert np.abs(np.diff(path, axis=0)).max() / dt < 3  # The tool's 1 m/s is about 1.7 here.
    assert last.status == "stalled"


def test_a_ball_gets_to_the_side_of_its_cone():
    _, robot = loaded(mechanisms.SHOULDER)
    task, edge = qpik.PositionTask("tip"), 0.3 * np.cos(np.radians(40))
    ends = (
        qpik.IK(robot, tasks=task).solve([0.3, 0, 0]).q,
        qpik.Servo(robot, tasks=task).run(robot.home, [0.3, 0, 0]).q[-1],
    )
    assert robot.fk(ends)[:, 2, 3] == pytest.approx([edge, edge], abs=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_keep_their_loops(seed, tmp_path):
    rng = np.random.default_rng(seed)
    scene = Scene(rng, loops=2, sites=False)
    model = mujoco.MjModel.from_xml_path(scene.save(tmp_path))
    robot, task = qpik.load(model), qpik.PositionTask(scene.links[-1])
    target = robot.fk(robot.home, task.frame)[:3, 3] + rng.normal(0, 0.05, 3)
    result = qpik.IK(robot, tasks=task, max_searches=3).solve(target, robot.home)
    path, _ = follow(qpik.Servo(robot, 0.01, tasks=task), robot.home, [target], 0.5)
    assert violation(model, robot, result.q) < 1e-6
    assert violation(model, robot, path) < 1e-4


def palletiser(right=0.0):
    """A parallelogram on a turntable, left open. `right` tips one of its axes, as rounded angles do."""
    level = {"axis": (0, 1, 0), "limits": (-1.2, 1.2)}
    text = urdf(
        joint("yaw", "base", "turret"),
        joint("lift", "turret", "upper", xyz=(0, 0, 0), **level),
        joint("elbow", "upper", "fore", "continuous", (0, 0, 0.5), axis=(0, 1, 0), velocity=9),
        joint("crank", "turret", "lever", xyz=(0, 0, 0), **level),
        joint("pin", "lever", "rod", "continuous", (-0.15, 0, 0), axis=(right, 1, 0), velocity=9),
        joint("a", "rod", "A", "fixed", (0, 0, 0.5)),
        joint("b", "fore", "B", "fixed", (-0.15, 0, 0)),
        joint("t", "fore", "tip", "fixed", (0.6, 0, 0)),
    )
    angles = np.random.default_rng(0).uniform([-1, -0.3, -0.2], [1, 0.7, 0.7], (15, 3))
    whole = qpik.load(text)
    return text, [whole.fk([yaw, a, b - a, b, a - b], "tip")[:3, 3] for yaw, a, b in angles]


@pytest.mark.parametrize("right", [0.0, 4e-6])
def test_a_urdf_user_declares_a_loop(right):
    text, goals = palletiser(right)
    robot = qpik.load(text, tip="tip").with_loop("A", "B")
    assert robot.joint_names == ("yaw", "lift", "elbow", "crank", "pin")
    ik, servo = qpik.IK(robot, tasks=qpik.PositionTask()), qpik.Servo(robot, 0.01, tasks=qpik.PositionTask())
    for goal in goals:
        result, motion = ik.solve(goal, robot.home), servo.run(robot.home, goal)
        assert (result.success, motion.arrived) == (True, True)
        path = [result.q, *motion.q]
        assert np.abs(robot.fk(path, "A") - robot.fk(path, "B"))[:, :3, 3].max() < 1e-5


def test_an_open_loop_is_closed_and_one_that_cannot_be_is_no_answer():
    text, goals = palletiser()
    robot, start = qpik.load(text, tip="tip").with_loop("A", "B"), [0, 0.3, 0, 0, 0]
    end = qpik.Servo(robot, 0.01, tasks=qpik.PositionTask()).run(start, goals[0]).q[-1]
    assert pose_distance(robot.fk(end, "A"), robot.fk(end, "B"))[0] < 1e-4
    apart = robot.with_tool(qpik.pose([0, 0.01, 0]), parent="B", name="C").with_loop("A", "C")
    assert not qpik.IK(apart, tasks=qpik.PositionTask("tip"), max_searches=5).solve(goals[0]).success
    with pytest.raises(qpik.InputError, match="close no loop"):
        robot.with_loop("tip", "B")


@pytest.mark.parametrize("backend", ["native", "quadprog"])
def test_a_hard_tasks_row_of_rounding_noise_is_harmless(backend):
    text, goals = palletiser()
    robot = qpik.load(text)
    options = {"tasks": [qpik.PositionTask("A", relative_to="B", slack=None), qpik.PositionTask("tip")]}
    ik, servo = (
        qpik.IK(robot, backend=backend, **options),
        qpik.Servo(robot, 0.01, backend=backend, **options),
    )
    for goal in goals:
        assert ik.solve([[0, 0, 0], goal], robot.home).success
        assert servo.run(robot.home, [[0, 0, 0], goal]).arrived


def test_a_quaternion_of_zeros_is_no_turn_to_ik_and_an_error_to_servo():
    _, robot = loaded(mechanisms.SHOULDER)
    assert qpik.IK(robot).solve(robot.fk(robot.home), np.zeros(4)).q.tolist() == [1, 0, 0, 0]
    with pytest.raises(qpik.InputError, match="quaternion in q is about 0"):
        qpik.Servo(robot).step(np.zeros(4), robot.fk(robot.home))
