"""`Planner.retime`, judged by differences, by Ruckig, by a linear program and by plain geometry."""

import pickle
import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import mujoco
import numpy as np
import pytest
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.optimize import linprog

import qpik
from tests.planning.support import (
    distance_from_lines,
    positions,
    random_problem,
    retime_problem,
    shares_used,
    time_by_ruckig,
)
from tests.support import chain, joint, random_q, urdf
from tests.terms import mechanisms

pytestmark = pytest.mark.filterwarnings("ignore::qpik.QpikWarning")

ARM = qpik.load("panda").with_limits(acceleration=[15, 7.5, 10, 12.5, 15, 20, 20])
SLIDER = {"kind": "prismatic", "xyz": (0, 0, 0), "limits": (-1.5, 1.5)}
GANTRY = qpik.load(chain(*({**SLIDER, "axis": axis} for axis in np.eye(3))), tip="l3").with_limits(
    acceleration=4
)
BALL = {"l3": qpik.Sphere([0, 0, 0], 0.05)}
CORNER = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0]])


def assert_within_limits(robot, trajectory, **limits):
    used = shares_used(robot, trajectory, **limits)
    assert max(used.values()) <= 1 + 1e-6, used
    return used


@pytest.mark.parametrize("seed", range(40))
def test_no_limit_is_broken_on_random_robots_and_paths(seed):
    robot, waypoints, tolerance, torque, tool = problem = random_problem(seed)
    trajectory = retime_problem(*problem)
    assert_within_limits(robot, trajectory, torque=torque, tool=tool)
    q, qd, _ = trajectory.at(np.linspace(0, trajectory.duration, 300))
    assert distance_from_lines(q, waypoints) <= tolerance
    np.testing.assert_allclose(q[[0, -1]], waypoints[[0, -1]], atol=1e-12)
    np.testing.assert_allclose(qd[[0, -1]], 0, atol=1e-8)


@pytest.mark.parametrize("jerk", [np.inf, 5000, 100, 10])
@pytest.mark.parametrize(("count", "noise"), [(2, 0), (60, 0), (5000, 0), (60, 6e-4), (5000, 9e-4)])
def test_a_straight_line_takes_ruckigs_time(rng, jerk, count, noise):
    robot = ARM.with_limits(jerk=jerk)
    planner = qpik.Planner(robot)
    for size in (0.02, 0.9):
        ends = random_q(robot, rng, 2, size)
        waypoints = np.linspace(*ends, count)
        offsets = rng.normal(size=(count - 2, 7))
        waypoints[1:-1] += noise * offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        trajectory = planner.retime(waypoints.repeat(rng.integers(1, 3, count), axis=0))
        assert trajectory.duration == pytest.approx(time_by_ruckig(robot, *ends), rel=0.01)


@pytest.mark.parametrize("jerk", [np.inf, 100])
def test_corners_and_reversals_are_visited_and_are_no_slower_than_stops(rng, jerk):
    robot = ARM.with_limits(jerk=jerk)
    a, b, c = random_q(robot, rng, 3, 0.6)
    waypoints = np.array([a, b, a + 0.3 * (b - a), a + 0.8 * (b - a), c, a])
    trajectory = qpik.Planner(robot).retime(waypoints)
    assert distance_from_lines(waypoints, positions(trajectory, 1e-3)) <= 1e-3
    assert trajectory.duration < 1.01 * sum(time_by_ruckig(robot, *line) for line in pairwise(waypoints))


def test_a_curve_takes_the_time_of_a_linear_program(rng):
    s = np.linspace(0, 1, 1001)
    path = CubicSpline(np.linspace(0, 1, 5), random_q(ARM, rng, 5, 0.5), bc_type="natural")
    step, middle = s[1], (s[1:] + s[:-1]) / 2
    slope, bend = path(middle, 1) / (2 * step), path(middle, 2) / 2
    rows = sparse.vstack(
        [
            sparse.diags([b - a, b + a], [0, 1], (1000, 1001)) / limit
            for a, b, limit in zip(slope.T, bend.T, ARM.acceleration_limit, strict=True)
        ]
    )
    caps = ((ARM.velocity_limit / path(s, 1)) ** 2).min(axis=1) * (s % 1 > 0)
    x = linprog(-np.ones(1001), sparse.vstack([rows, -rows]), np.ones(14000), bounds=np.c_[0 * s, caps]).x
    least = (2 * step / (np.sqrt(x[1:]) + np.sqrt(x[:-1]))).sum()
    assert qpik.Planner(ARM).retime(path(s)).duration == pytest.approx(least, rel=0.015)


def test_a_path_that_goes_nowhere_takes_no_time():
    for count in (1, 3):
        trajectory = qpik.Planner(ARM).retime([ARM.home] * count)
        assert (trajectory.success, trajectory.duration) == (True, 0)
        np.testing.assert_array_equal(trajectory.at(0), [ARM.home, np.zeros(7), np.zeros(7)])


@pytest.mark.parametrize("size", [1e-10, 1e-6, 1e4])
@pytest.mark.parametrize("jerk", [np.inf, 100])
def test_paths_of_any_size(size, jerk):
    robot = GANTRY.with_limits(lower=-np.inf, upper=np.inf, jerk=jerk)
    trajectory = qpik.Planner(robot).retime(size * CORNER)
    assert_within_limits(robot, trajectory)
    assert trajectory.duration < 2.02 * qpik.Planner(robot).retime(size * CORNER[:2]).duration


def test_a_robot_with_no_limit_on_acceleration_moves_at_its_speed_limit():
    robot = GANTRY.with_limits(acceleration=np.inf)
    assert qpik.Planner(robot).retime(CORNER[:2]).duration == pytest.approx(0.51, abs=1e-3)
    assert qpik.Planner(robot.with_limits(velocity=np.inf)).retime(CORNER[:2]).duration == pytest.approx(
        1.01, abs=1e-3
    )
    assert qpik.Planner(GANTRY.with_limits(velocity=np.inf)).retime(CORNER[:2]).duration == pytest.approx(
        1, abs=1e-3
    )


def test_limits_given_as_constraints_hold():
    constraints = [qpik.AccelerationLimit(2), qpik.JerkLimit({"j2": 5}), qpik.PositionLimits(upper=1)]
    trajectory = qpik.Planner(GANTRY, constraints=constraints).retime(CORNER, tolerance=0.05)
    used = assert_within_limits(GANTRY.with_limits(acceleration=2, jerk={"j2": 5}, upper=1), trajectory)
    assert min(used["acceleration"], used["jerk"]) > 0.99


def test_the_envelope_slows_a_joint_near_its_limit_and_forbids_the_last_of_its_range():
    robot = qpik.load("fr3").with_limits(acceleration=50, jerk=np.inf)
    goal = robot.home.copy()
    goal[0] = robot.upper[0] - 0.02
    planner = qpik.Planner(robot)
    assert assert_within_limits(robot, planner.retime([robot.home, goal]))["envelope"] > 0.97
    goal[0] = robot.upper[0] - 1e-3
    failure = planner.retime([robot.home, goal])
    assert failure.status == "at_limit"
    assert re.match(r"Between waypoints 0 and 1, .* 'fr3_joint1' comes within .* envelope", failure.reason)
    assert_within_limits(robot, planner.retime([goal, robot.home, robot.home + 0.2]))


@pytest.mark.parametrize("jerk", [np.inf, 300])
def test_torque_binds_under_a_payload(rng, jerk):
    robot = qpik.load("ur5").with_payload(5, center=[0, 0, 0.1]).with_limits(jerk=jerk)
    waypoints = CubicSpline([0, 1, 2, 3], robot.home + rng.uniform(-1, 1, (4, 6)))(np.linspace(0, 3, 300))
    trajectory = qpik.Planner(robot, constraints=[qpik.TorqueLimit(0.8)]).retime(waypoints)
    assert assert_within_limits(robot, trajectory, torque=0.8)["torque"] > 0.995


def test_a_load_that_cannot_be_held_names_the_joint_and_the_place():
    robot = qpik.load("ur5").with_payload(12)
    upright, level = np.array([[0, -1.57, 0, -1.57, 0, 0], [0, 0, 0, -1.57, 0, 0]])
    waypoints = np.linspace(upright, level, 21)
    failure = qpik.Planner(robot, constraints=[qpik.TorqueLimit(0.8)]).retime(waypoints)
    first = np.argmax(abs(robot.inverse_dynamics(waypoints)[:, 1]) > 120)
    assert (bool(failure), failure.status) == (False, "infeasible")
    assert re.match(
        rf"Between waypoints {first - 1} and {first}, .*'shoulder_lift_joint'.* 120 N·m", failure.reason
    )
    np.testing.assert_array_equal(failure.at(1)[0], upright)


def test_a_robot_with_no_masses_cannot_have_a_torque_limit():
    with pytest.raises(qpik.InputError, match="no masses"):
        qpik.Planner(GANTRY, constraints=[qpik.TorqueLimit()]).retime(CORNER)


@pytest.mark.parametrize(("index", "status"), [(0, "invalid_start"), (1, "at_limit"), (2, "invalid_goal")])
def test_a_waypoint_past_a_limit_is_named(index, status):
    waypoints = CORNER.copy()
    waypoints[index, 2] = 2
    failure = qpik.Planner(GANTRY).retime(waypoints)
    assert (failure.status, failure.reason) == (
        status,
        f"At waypoint {index}, joint 'j3' is at 2, outside -1.5 to 1.5.",
    )


def test_a_locked_joint_stays_exactly_or_is_named():
    planner = qpik.Planner(GANTRY, constraints=[qpik.LockJoints(["j3"])])
    assert (positions(planner.retime(CORNER + 0.3, tolerance=0.1), 0.01)[:, 2] == 0.3).all()
    assert "waypoint 2, joint 'j3' has moved" in planner.retime(CORNER[:, [0, 2, 1]]).reason


def ball_gap(q, center, radius):
    return np.linalg.norm(q - center, axis=1).min() - radius - 0.05


@pytest.mark.parametrize("tolerance", [None, 0.3])
def test_a_corner_is_cut_only_as_far_as_the_margin(tolerance):
    center = [0.6, 0.4, 0]
    avoid = qpik.AvoidCollisions(qpik.Sphere(center, 0.3), shapes=BALL)
    planner = qpik.Planner(GANTRY, constraints=[avoid])
    trajectory = planner.retime(qpik.Plan(CORNER, True, qpik.Status.SOLVED), tolerance=tolerance)
    assert 0.02 <= ball_gap(positions(trajectory, 1e-4), center, 0.3) < 0.05
    assert trajectory.duration < 0.9 * planner.retime(CORNER).duration


def test_plans_in_clutter_keep_their_margins(rng):
    robot = GANTRY.with_limits(jerk=50)
    centers = rng.uniform(-0.8, 0.8, (40, 3))
    avoid = qpik.AvoidCollisions([qpik.Sphere(each, 0.15) for each in centers], shapes=BALL)
    planner = qpik.Planner(robot, constraints=[avoid])
    for start in rng.choice([-1.1, 1.1], (8, 3)) * rng.uniform(0.95, 1, (8, 3)):
        trajectory = planner.retime(planner.plan(start, -start))
        q = positions(trajectory, 2e-4)
        assert min(ball_gap(q, each, 0.15) for each in centers) >= 0.02
        assert_within_limits(robot, trajectory)
        assert planner.check(trajectory)


def test_a_corner_with_no_room_at_all_becomes_a_stop():
    def slab(center, size):
        return qpik.Box(qpik.pose(center), size)

    gap = 0.07 + 1e-6
    walls = [
        slab([0.4 - gap, 0.6 + gap, 0], [1.2, 1.2, 1]),
        slab([0.5, -0.1 - gap, 0], [2, 0.2, 1]),
        slab([1.1 + gap, 0.5, 0], [0.2, 2, 1]),
    ]
    planner = qpik.Planner(GANTRY, constraints=[qpik.AvoidCollisions(walls, shapes=BALL)])
    trajectory = planner.retime(CORNER, tolerance=0.01)
    assert planner.check(trajectory)
    assert trajectory.duration <= 1.01 * 2


def test_a_start_inside_a_margin_is_left_without_going_deeper():
    center = [0, 0.16, 0]
    planner = qpik.Planner(GANTRY, constraints=[qpik.AvoidCollisions(qpik.Sphere(center, 0.1), shapes=BALL)])
    trajectory = planner.retime(qpik.Plan(CORNER, True, qpik.Status.SOLVED))
    assert ball_gap(positions(trajectory, 1e-4), center, 0.1) > 0.01 - 1e-6
    assert planner.retime(CORNER[::-1]).status == "invalid_goal"


def test_a_line_through_an_obstacle_names_it_even_if_it_came_after_the_plan():
    avoid = qpik.AvoidCollisions(shapes=BALL)
    planner = qpik.Planner(GANTRY, constraints=[avoid])
    plan = planner.plan(CORNER[1], CORNER[2])
    assert planner.retime(plan)
    avoid.add(qpik.Sphere([1, 0.5, 0], 0.1, name="post"))
    assert "'post'" in planner.retime(plan).reason
    failure = planner.retime(CORNER[[0, 0, 1, 2]])
    assert failure.status == "infeasible"
    assert re.match(r"Between waypoints 2 and 3, [345]\d% of the way, 'l3' .* 'post'", failure.reason)


class OutsideCircle(qpik.Constraint):
    def evaluate(self, state):
        offset = (state.q - [0.7, 0.3, 0]) * [1, 1, 0]
        distance = np.linalg.norm(offset)
        return qpik.Rows(offset / distance, lower=(0.25 - distance) / state.horizon)


def test_other_constraints_hold_or_are_named():
    box = qpik.KeepInside(qpik.Box(qpik.pose([0.5, 0.5, 0]), [1.002, 1.002, 1]))
    planner = qpik.Planner(GANTRY, constraints=[box, OutsideCircle()])
    q = positions(planner.retime(CORNER, tolerance=0.3), 1e-3)
    assert np.linalg.norm(q - [0.7, 0.3, 0], axis=1).min() > 0.25 - 1e-5
    assert abs(q[:, :2] - 0.5).max() < 0.501 + 1e-5
    assert "OutsideCircle is broken" in planner.retime([[0, 0.3, 0], [1, 0.3, 0]]).reason
    assert "KeepInside is broken" in planner.retime([[0, 0, 0], [0, -1, 0]]).reason


def test_the_results_of_ik_are_paths():
    poses = np.repeat(ARM.fk(ARM.home)[None], 60, axis=0)
    poses[:, 1, 3] += np.linspace(0, 0.3, 60)
    ik, planner = qpik.IK(ARM), qpik.Planner(ARM)
    for path in (ik.solve_path(poses, ARM.home), ik.fit_path(poses, ARM.home)):
        assert distance_from_lines(positions(planner.retime(path), 0.004), path.q) <= 1e-3
    poses[40:, 0, 3] += 2
    failure = planner.retime(ik.solve_path(poses, ARM.home))
    assert not failure
    assert "IK missed target 40" in failure.reason
    plan = planner.plan(ARM.home, ARM.upper + 1)
    assert planner.retime(plan).status == plan.status == "invalid_goal"


def test_a_closed_loop_stays_closed():
    model = mujoco.MjModel.from_xml_string(mechanisms.FOUR_BAR)
    robot = qpik.load(model).with_limits(velocity=3, acceleration=20, jerk=500)
    task = qpik.PoseTask("crank")
    poses = [robot.fk(np.eye(robot.dof)[0] * angle, "crank") for angle in np.linspace(0, 2 * np.pi, 200)]
    path = qpik.IK(robot, tasks=task).solve_path(poses, robot.home)
    planner = qpik.Planner(robot, tasks=task)
    trajectory = planner.retime(path)
    assert_within_limits(robot, trajectory)
    assert mechanisms.violation(model, robot, positions(trajectory, 0.01)) < 5e-4
    assert "a closed loop of the robot is broken" in planner.retime(path.q[::50]).reason


@pytest.mark.parametrize("jerk", [np.inf, 40])
def test_a_free_joint_keeps_a_unit_quaternion_and_turns_the_short_way(rng, jerk):
    robot = qpik.load(
        urdf(joint("free", "world", "box", "floating", axis=None), joint("hinge", "box", "tip"))
    )
    robot = robot.with_limits(velocity=1, acceleration=3, jerk=jerk)
    tool = qpik.ToolSpeedLimit(linear=1, angular=1.5, frame="tip")
    waypoints = rng.uniform(-1, 1, (4, 8))
    trajectory = qpik.Planner(robot, constraints=[tool]).retime(waypoints)
    assert_within_limits(robot, trajectory, tool=tool)
    q = positions(trajectory, 1e-3)
    np.testing.assert_allclose(np.linalg.norm(q[:, 3:7], axis=1), 1)
    units = waypoints[:, 3:7] / np.linalg.norm(waypoints[:, 3:7], axis=1, keepdims=True)
    shortest = np.arccos(abs((units[1:] * units[:-1]).sum(axis=1))).sum()
    assert np.linalg.norm(np.diff(q[:, 3:7], axis=0), axis=1).sum() == pytest.approx(shortest, rel=0.01)
    np.testing.assert_allclose(robot.fk(q[-1]), robot.fk(waypoints[-1]), atol=1e-12)


def test_a_mimic_joints_limits_hold():
    follower = joint("follower", "l1", "tip", velocity=1.0, mimic=("leader", -2, 0))
    robot = qpik.load(urdf(joint("leader", "l0", "l1"), follower))
    q = positions(qpik.Planner(robot).retime([[0], [1]]), 1e-3)
    assert abs(np.diff(-2 * q[:, 0]) / 1e-3).max() == pytest.approx(1)


@pytest.mark.parametrize("kind", ["omnidirectional", "differential"])
def test_a_base_keeps_to_its_speed_along_its_own_axes(kind):
    robot = ARM.with_mobile_base(kind)
    turn = np.linspace(0, 2, 200)
    waypoints = np.tile(robot.home, (200, 1))
    waypoints[:, :3] = np.column_stack([np.sin(turn), 1 - np.cos(turn), turn])
    planner = qpik.Planner(robot, constraints=[qpik.AccelerationLimit(1)])
    trajectory = planner.retime(waypoints)
    q, qd, _ = trajectory.at(np.linspace(0, trajectory.duration, 1000))
    local = (qd[:, 0] + 1j * qd[:, 1]) * np.exp(-1j * q[:, 2])
    assert 0.499 < local.real.max() <= 0.5
    assert abs(local.imag).max() < 0.005
    assert planner.check(trajectory)
    waypoints[:, 2] = 0
    sideways = planner.retime(waypoints)
    assert sideways.success == (kind == "omnidirectional")
    assert sideways.success or "slide sideways" in sideways.reason


@pytest.mark.parametrize("jerk", [np.inf, 500])
def test_memory_grows_in_step_with_the_path(rng, jerk):
    robot = GANTRY.with_limits(jerk=jerk)
    qpik.Planner(robot).retime(CORNER)
    peaks = []
    for count in (30, 300):
        planner = qpik.Planner(robot)
        tracemalloc.start()
        trajectory = planner.retime(rng.uniform(-1, 1, (count, 3)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert planner.check(trajectory, dt=0.01)
    assert peaks[1] < 15 * peaks[0]


def test_answers_do_not_depend_on_earlier_calls_threads_or_pickling(rng):
    planner = qpik.Planner(ARM.with_limits(jerk=200))
    paths = [random_q(ARM, rng, count, 0.8) for count in (3, 30, 2, 8)]
    fresh = [pickle.loads(pickle.dumps(planner)).retime(path).duration for path in paths]
    with ThreadPoolExecutor(3) as pool:
        assert [each.duration for each in pool.map(planner.retime, paths * 2)] == fresh * 2


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (np.zeros(3), {}, r"path must be \(N, 3\) waypoints.* got shape \(3,\)"),
        (np.zeros((0, 3)), {}, "N at least 1"),
        ("plan.csv", {}, "path must be real numbers"),
        ([[0, 0, 0], [0, np.nan, 0]], {}, r"path\[1, 1\] is nan"),
        (CORNER, {"tolerance": 0}, "tolerance must be a number above 0"),
        (CORNER, {"tolerance": 1e-12}, "tolerance must be at least"),
    ],
)
def test_bad_input_is_an_error(path, options, message):
    with pytest.raises(qpik.InputError, match=message):
        qpik.Planner(GANTRY).retime(path, **options)
