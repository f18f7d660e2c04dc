"""Constraints hold and every call ends, in features that were right alone and wrong in pairs."""

import array
import dataclasses

import numpy as np
import pytest

import qpik
from tests.bodies import HANDS, two_arms
from tests.servo import mixtures, promises
from tests.servo.arms import broken_limits
from tests.servo.mixtures import OutsideBall, five_bar, free_body
from tests.support import drive, random_q

ACCELERATION = qpik.AccelerationLimit(8)
DOWN = [np.pi, 0, 0]


def until_it_ends(q, command, ticks=15_000):
    steps = [command(q)]
    while steps[-1].status in ("moving", "recovering") and len(steps) < ticks:
        steps.append(command(steps[-1].q))
    return steps


@pytest.mark.parametrize("seed", range(40))
def test_no_mixture_of_features_breaks_a_promise(seed):
    outcome = promises.run(seed, phases=4, goals=2)
    assert outcome.faults == [], outcome.features


def test_the_soaks_judges_notice_a_servo_that_ignores_its_constraints(monkeypatch):
    real = qpik.Servo
    monkeypatch.setattr(qpik, "Servo", lambda *given, constraints, **options: real(*given, **options))
    faults = [fault for seed in range(12) for fault in promises.run(seed, phases=4, goals=1).faults]
    assert len({fault.split(" by ")[0] for fault in faults}) >= 3


def test_every_move_to_a_pose_arrives_under_an_acceleration_limit(panda, rng):
    servo = qpik.Servo(panda, 0.004, constraints=ACCELERATION)
    goals = [[2.2, 1.3, -0.1, -2.9, 1.4, 2.4, 2.7], *random_q(panda, rng, 60)]
    assert {servo.run(panda.home, panda.fk(goal), move=True).status for goal in goals} == {"arrived"}


@pytest.mark.parametrize("call", ["move", "stop", "jog"])
@pytest.mark.parametrize("jerk", [5000, 100, 30])
def test_the_tool_stays_in_its_box_under_any_jerk_limit(jerk, call, panda):
    box, goal = qpik.Box(qpik.pose([0.35, 0, 0.55]), [0.6, 0.8, 0.5]), [-2.6, -1, -2.6, -0.5, -1.4, 0.8, 0.4]
    servo = qpik.Servo(panda, 0.004, constraints=[qpik.KeepInside(box), ACCELERATION, qpik.JerkLimit(jerk)])
    calls = {
        "move": lambda q: servo.move(q, goal),
        "stop": servo.stop,
        "jog": lambda q: servo.jog(q, [2, -2, 2, 0, 0, 0]),
    }
    steps = drive(panda.home, (145, calls["move"]), (1500, calls[call]))
    offsets = panda.fk([step.q for step in steps])[:, :3, 3] - box.pose[:3, 3]
    assert (np.abs(offsets) - box.size / 2).max() < 5e-4
    assert steps[-1].status == {"move": "arrived", "stop": "stopped", "jog": "moving"}[call]


@pytest.mark.parametrize("jerk", [np.inf, 50])
def test_a_constraint_in_python_holds_whatever_its_horizon(jerk, panda):
    class Floor(qpik.Constraint):
        def evaluate(self, state):
            return qpik.Rows(state.jacobian()[2], lower=(0.3 - state.pose()[2, 3]) / state.dt)

    servo = qpik.Servo(panda, 0.004, constraints=[Floor(), ACCELERATION, qpik.JerkLimit(jerk)])
    heights = panda.fk(
        [step.q for step in drive(panda.home, (400, lambda q: servo.jog(q, [0, 0, -1, 0, 0, 0])))]
    )[:, 2, 3]
    assert 0.3 - 5e-4 < heights.min() < 0.31


@pytest.mark.parametrize("twist", [[0, -0.261, -0.15], [0, -0.087, 0.05]])
@pytest.mark.parametrize("jerk", [np.inf, 50])
def test_a_loop_stays_closed_at_the_edge_of_its_workspace(jerk, twist):
    legs = five_bar().with_limits(acceleration=8, jerk=jerk)
    servo = qpik.Servo(legs, 0.004, tasks=qpik.PositionTask())
    steps = drive(legs.home, (1200, lambda q: servo.jog(q, twist)), (400, servo.stop))
    path = np.array([step.q for step in steps])
    assert np.linalg.norm((legs.fk(path, "pen") - legs.fk(path, "eye"))[:, :3, 3], axis=1).max() < 2e-4
    assert np.linalg.norm((legs.fk(path[-1]) - legs.fk(legs.home))[:3, 3]) > 0.05
    assert steps[-1].status == "stopped"


def test_a_free_joint_stops_at_length_one():
    robot = free_body().with_limits(acceleration=3, jerk=50)
    servo = qpik.Servo(robot, 0.004, tasks=qpik.PoseTask("trunk"))
    steps = drive(robot.home, (750, lambda q: servo.jog(q, [0, 0, 0, -0.6, -3, 1.8])), (500, servo.stop))
    assert np.linalg.norm(steps[749].qd[3:7]) > 0.5
    assert steps[-1].status == "stopped"
    assert np.linalg.norm([step.q[3:7] for step in steps], axis=1) == pytest.approx(1, abs=2e-4)


def test_a_quaternion_keeps_its_length_through_uneven_ticks():
    robot = free_body().with_limits(acceleration=10, jerk=50)
    servo, q, qd = qpik.Servo(robot, 0.02, tasks=qpik.PoseTask("trunk")), robot.home, 0
    for gap in [0.02, 0.02, 0.1, 0.01, 0.04, 0.02] * 300:
        q = q + qd * gap
        step = servo.move(q, qpik.pose([0.3, 0, 0.3], rpy=[2.1, -2.8, 1.4]), dt=gap)
        qd = step.qd
        assert np.linalg.norm(q[3:7]) == pytest.approx(1, abs=1e-3)
    assert step.arrived


@pytest.mark.parametrize("move", [False, True])
def test_a_hard_task_holds_in_recovery_and_in_a_move(move, panda):
    robot = panda.with_limits(acceleration=8, jerk=500)
    walls = [qpik.Box(qpik.pose([0.55, 0, 0.25]), [0.5, 0.04, 0.5]), qpik.HalfSpace([0, 0, 0], [0, 0, 1])]
    avoid = qpik.AvoidCollisions(walls)
    here, there = (qpik.pose([0.5, y, 0.25], rpy=DOWN) for y in (0.35, -0.35))
    tasks = [qpik.PositionTask(), qpik.AxisTask(slack=None, priority=1)]
    servo = qpik.Servo(robot, 0.004, tasks=tasks, constraints=avoid, recover=True)
    motion = servo.run(
        qpik.IK(robot, constraints=[avoid]).solve(here, robot.home).q, [there, there], 60, move=move
    )
    assert np.linalg.norm(robot.fk(motion.q)[:, :2, 2], axis=1).max() < 1e-3
    assert motion.status in ("arrived", "stalled")


def test_a_move_that_a_constraint_bars_rests_and_says_so(panda):
    near = qpik.LinearConstraint({"panda_joint1": 1, "panda_joint3": -1}, lower=-0.3, upper=0.3)
    servo, goal = (
        qpik.Servo(panda, 0.004, constraints=[near, ACCELERATION]),
        [-1.5, 0.6, 0.3, -2.8, -1.1, 3.3, 1.5],
    )
    motion = servo.run(panda.home, goal, 10, move=True)
    assert (motion.status, np.abs(motion.qd[-1]).max()) == ("stalled", 0)
    assert np.abs(motion.q[:, 0] - motion.q[:, 2]).max() == pytest.approx(0.3, abs=1e-3)


def test_two_arms_that_block_each_other_give_up():
    robot = two_arms(apart=0.3)
    shapes = {name: [] for name in robot.frame_names} | dict.fromkeys(HANDS, qpik.Sphere([0, 0, 0], 0.06))
    tasks, point = [qpik.PositionTask(hand) for hand in HANDS], [0.3, 0, 0.7]
    servo = qpik.Servo(
        robot,
        0.01,
        tasks=tasks,
        constraints=[qpik.AvoidCollisions(shapes=shapes), ACCELERATION],
        recover=True,
    )
    steps = until_it_ends(robot.home, lambda q: servo.step(q, [point, np.add(point, [0, 0.02, 0])]))
    assert steps[-1].status == "stalled"


def test_a_move_arrives_though_a_locked_joint_reads_a_little_off():
    robot = qpik.from_ets("ty(rail) Rz(shoulder) tx(0.4) Rz(elbow) tx(0.3)")
    robot = robot.with_limits(lower=[0, -3, -2.5], upper=[4, 3, 2.5], velocity=[0.5, 2, 2], acceleration=8)
    servo = qpik.Servo(robot, 0.004, constraints=qpik.LockJoints("rail"))
    near, far = (servo.run([rail, 0.2, 0.4], [1.5, 1.2, 0.9], move=True) for rail in (1.50001, 1.6))
    assert (near.status, far.status) == ("arrived", "stalled")
    assert near.t[-1] < 0.77


def test_a_move_finds_its_way_along_a_corridor(panda):
    first, last = (qpik.pose([0.45, y, 0.35], rpy=DOWN) for y in (-0.25, 0.25))
    corridor = qpik.KeepInside(qpik.Box(qpik.pose([0.45, 0, 0.35]), [0.02, 0.6, 0.02]))
    servo = qpik.Servo(panda, 0.004, constraints=[corridor, ACCELERATION])
    motion = servo.run(qpik.IK(panda).solve(first, panda.home).q, last, move=True)
    assert motion.arrived
    assert np.abs(panda.fk(motion.q)[:, [0, 2], 3] - [0.45, 0.35]).max() < 0.0105


def test_a_move_goes_round_a_constraint_in_python():
    gantry = qpik.from_ets("tx(x) ty(y) tz(z)").with_limits(lower=-1.5, upper=1.5, velocity=2, acceleration=5)
    servo = qpik.Servo(gantry, 0.01, constraints=OutsideBall(gantry.tip, np.array([0.5, 0, 0]), 0.3))
    motion = servo.run(np.zeros(3), [1, 0, 0], move=True)
    assert motion.arrived
    assert np.linalg.norm(motion.q - [0.5, 0, 0], axis=1).min() > 0.2995


def test_a_move_backs_out_of_an_obstacle(panda):
    ball = qpik.Sphere(panda.fk(panda.home, "panda_link4")[:3, 3] + [0, 0.13, 0], 0.06)
    avoid = qpik.AvoidCollisions(ball, self_collision=False)
    goal = panda.home + np.array([0.3, 1.1, 0, 0.7, 0, 0, 0])
    assert avoid.clearance(panda, panda.home).distance < 0 < avoid.clearance(panda, goal).distance - 0.02
    assert (
        qpik.Servo(panda, 0.004, constraints=[avoid, ACCELERATION])
        .run(panda.home, goal, 5, move=True)
        .arrived
    )


def test_an_obstacle_that_appears_too_near_to_brake_for_is_reported():
    gantry = qpik.from_ets("tx(x) ty(y) tz(z)").with_limits(lower=-9, upper=9, velocity=2, acceleration=2)
    avoid = qpik.AvoidCollisions(shapes={gantry.tip: qpik.Sphere([0, 0, 0], 0.05)})
    servo = qpik.Servo(gantry, 0.004, constraints=avoid)
    q = drive(np.zeros(3), (300, lambda q: servo.jog(q, [2, 0, 0, 0, 0, 0])))[-1].q
    avoid.add(qpik.HalfSpace(q + np.array([0.4, 0, 0]), [-1, 0, 0]))
    assert servo.jog(q, [2, 0, 0, 0, 0, 0]).status == "blocked"
    assert "too near to brake" in str(servo.explain())


def test_stop_ends_while_the_feedback_stays_bad(panda):
    servo = qpik.Servo(panda, constraints=ACCELERATION)
    drive(panda.home, (100, lambda q: servo.move(q, panda.home + 0.5)))
    statuses = [servo.stop(np.degrees(panda.home)).status for _ in range(200)]
    assert list(dict.fromkeys(statuses)) == ["bad_feedback", "stopped"]


@pytest.mark.parametrize("call", ["step", "move", "jog"])
@pytest.mark.parametrize("limits", [{}, {"acceleration": 20, "jerk": 500}])
def test_a_torque_limit_holds_with_a_load(limits, call, ur5):
    robot = ur5.with_payload(5.0).with_limits(**limits)
    start, goal = np.array([0, -0.3, 0.4, -1.5, -1.5, 0]), np.array([1.5, -1.6, 1, -1, -1, 1])
    servo = qpik.Servo(robot, 0.004, constraints=qpik.TorqueLimit(0.8))
    calls = {
        "step": lambda q: servo.step(q, robot.fk(goal)),
        "move": lambda q: servo.move(q, goal),
        "jog": lambda q: servo.jog(q, [-0.5, 1, 1, 0, 0, 0]),
    }
    steps = drive(start, (60, calls[call]), (200, servo.stop), (1200, calls[call]))
    q, qd = np.array([start, *(step.q for step in steps[:-1])]), np.array([step.qd for step in steps])
    shares = (
        np.abs(robot.inverse_dynamics(q, qd, np.diff(qd, axis=0, prepend=0) / 0.004)) / robot.effort_limit
    )
    assert (0.76 if call == "move" else 0.6) < shares.max() < 0.805
    assert broken_limits(robot, q, qd, 0.004) == []
    assert call == "jog" or steps[-1].arrived


def test_a_plan_is_followed_each_time_that_it_is_given(ur5):
    corners = ur5.home + np.array([[0] * 6, [1, 0, 0, 0, 0, 0], [1, 0.8, 0, 0, 0, 0]])
    plan, servo, q = (
        qpik.Plan(corners, True, qpik.Status.SOLVED),
        qpik.Servo(ur5, 0.004, constraints=ACCELERATION),
        ur5.home,
    )
    for goal in (plan, ur5.home, plan):
        path = np.array([step.q for step in until_it_ends(q, lambda q, goal=goal: servo.move(q, goal))])
        assert goal is not plan or np.linalg.norm(path - corners[1], axis=1).min() < 0.02
        q = path[-1]
    assert q == pytest.approx(corners[-1])


@pytest.mark.parametrize("count", [2, 60, 1000])
def test_a_line_takes_its_own_time_however_many_waypoints_it_has(count, ur5):
    robot, start = ur5.with_limits(acceleration=8), np.array([0, -1.2, 1.4, -1.5, -1.5, 0])
    plan = qpik.Plan(
        np.linspace(start, start + np.array([1, -0.3, 0, 0, 0, 0]), count), True, qpik.Status.SOLVED
    )
    motion = qpik.Servo(robot, 0.002).run(start, plan, move=True)
    assert motion.arrived
    assert motion.t[-1] < 1.04 * 2 * np.sqrt(1 / 8)


def test_an_obstacle_that_is_far_away_costs_a_move_no_time(panda):
    far = qpik.AvoidCollisions(qpik.Sphere([15, 0, 0], 0.1))
    free, wary = (
        qpik.Servo(panda, 0.004, constraints=[ACCELERATION, *extra]).run(
            panda.home, panda.home + 0.8, move=True
        )
        for extra in ([], [far])
    )
    assert wary.t[-1] <= free.t[-1] + 0.0041


@pytest.mark.parametrize("kind", ["joints", "plan", "trajectory"])
def test_goals_are_unwrapped_as_the_readings_are(kind):
    robot = qpik.load("gen3")
    servo, q = (
        qpik.Servo(robot, 0.004, constraints=qpik.AccelerationLimit(5)),
        np.array([0, 0.4, 0, 1.5, 0, 1, 3]),
    )

    def read(q):
        return (q + np.pi) % (2 * np.pi) - np.pi

    for tick in range(250):
        q = (
            q
            + 0.004
            * (
                servo.jog(read(q), [0, 0, 0, 0, 0, -0.8], along="tool") if tick < 150 else servo.stop(read(q))
            ).qd
        )
    ends, before = read(q) + np.array([[0] * 7, [0.1] * 7]), q
    goal = {
        "joints": ends[1],
        "plan": qpik.Plan(ends, True, qpik.Status.SOLVED),
        "trajectory": qpik.JointTrajectory(robot, [0, 1], ends),
    }[kind]
    while (step := servo.move(read(q), goal)).status == "moving":
        q = q + 0.004 * step.qd
    assert before[6] > np.pi
    assert q == pytest.approx(before + 0.1, abs=1e-3)


@pytest.mark.parametrize("form", [lambda q: array.array("d", q), tuple, lambda q: q.astype(np.float32)])
def test_servo_and_planner_read_goals_alike(form, panda):
    for goal in (form(panda.home + 0.25), dict(zip(panda.joint_names, panda.home + 0.25, strict=True))):
        assert qpik.Planner(panda).plan(panda.home, goal).q[-1] == pytest.approx(panda.home + 0.25)
        assert qpik.Servo(panda).run(panda.home, goal, move=True).q[-1] == pytest.approx(panda.home + 0.25)


def test_a_step_can_be_replaced_as_other_results_can(panda):
    step = qpik.Servo(panda).step(panda.home, panda.fk(panda.home + 0.2))
    copy = dataclasses.replace(step, scale=0.5)
    assert (copy.scale, copy.position_error, copy.status) == (0.5, step.position_error, step.status)
    assert dataclasses.asdict(step)["set_point"] == pytest.approx(step.q)


@pytest.mark.parametrize("jerk", [20, 50])
def test_slowing_for_a_constraint_that_is_kept_is_not_called_infeasible(panda, jerk):
    class Wall(qpik.Constraint):
        def evaluate(self, state):
            return qpik.Rows(state.jacobian()[1], upper=(0.2 - state.pose()[1, 3]) / state.horizon)

    limits = [Wall(), qpik.AccelerationLimit(8), qpik.JerkLimit(jerk)]
    servo = qpik.Servo(panda, dt=0.01, constraints=limits)
    target = panda.fk(panda.home)
    target[:3, 3] += [0.1, 0.19, 0]
    step = servo.step(panda.home, target)
    while step.status == "moving":
        assert panda.fk(step.q)[1, 3] < 0.201
        step = servo.step(step.q, target)
    assert step.arrived


@pytest.mark.parametrize(
    ("seed", "goals", "feature"),
    [
        pytest.param(100_218, 0, "free", id="a move sets out too fast for its path"),
        pytest.param(100_030, 0, "uneven", id="the stop curves toward a wall between uneven ticks"),
        pytest.param(201_220, 3, "uneven", id="the tool speeds up within a late tick"),
        pytest.param(100_294, 0, "hard task", id="a stop ends past a joint's limit"),
        pytest.param(100_335, 0, "hard task", id="dependent joints lead a stop into an obstacle"),
        pytest.param(201_320, 0, "hard task", id="an envelope brakes a dependent joint"),
        pytest.param(202_027, 4, "free", id="a dependent joint cannot follow the stop's first jerk"),
        pytest.param(100_318, 3, "keep_path", id="a wall pushes across a kept path"),
    ],
)
def test_the_promises_hold_in_mixtures_that_are_hard_to_draw(seed, goals, feature):
    chances = {add: chance for add, chance in mixtures.COMPILED_CHANCES.items() if add != mixtures.add_cone}
    outcome = promises.run(seed, goals=goals, chances=chances)
    assert (feature in outcome.features, outcome.faults) == (True, [])


def test_a_goal_is_not_taken_on_a_turn_that_a_constraint_forbids(ur5):
    start = np.array([0, -1.2, 1.4, -1, -1.5, 2.9])
    goal = np.array([0, -1.2, 1.4, -1, -1.5, 3.4 - 2 * np.pi])
    wall = qpik.LinearConstraint([0.01, 0, 0, 0, 0, 1], upper=3.0)
    motion = qpik.Servo(ur5, 0.004, constraints=[wall, ACCELERATION]).run(start, ur5.fk(goal), move=True)
    assert motion.arrived
    assert (motion.q @ [0.01, 0, 0, 0, 0, 1]).max() < 3.001


def test_a_goal_outside_a_region_is_approached_whether_or_not_there_are_obstacles(panda):
    region = qpik.KeepInside(qpik.HalfSpace([0, 0.1, 0], [0, -1, 0]))
    far = qpik.AvoidCollisions([qpik.Sphere([5, 0, 0], 0.1)], self_collision=False)
    goal = np.r_[1.0, panda.home[1:]]
    for constraints in ([region], [region, far]):
        motion = qpik.Servo(panda, 0.004, constraints=[*constraints, ACCELERATION]).run(
            panda.home, goal, move=True
        )
        assert motion.status == "stalled"
        assert panda.fk(motion.q[-1])[1, 3] == pytest.approx(0.1, abs=2e-3)
