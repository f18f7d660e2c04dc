"""In Servo, limbs that share no joint leave each other alone, and tasks in conflict rest at their fit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.bodies import COSTS, HANDS, body_tasks, humanoid, joints_of, perform, shifted, two_arms

TASKS = [qpik.PoseTask(hand) for hand in HANDS]
OPTIONS = {
    "plain": {},
    "smooth": {"constraints": [qpik.AccelerationLimit(8), qpik.JerkLimit(400)]},
    "tool": {"constraints": qpik.ToolSpeedLimit(linear=0.1, frame=HANDS[0])},
    "kept": {"keep_path": True, "constraints": qpik.AccelerationLimit(8)},
    "recover": {"recover": True},
}


def stir(robot, left, ticks=400, **options):
    """Return the joints and the statuses as the right hand circles, and the left one makes for `left`."""
    servo, q, steps = qpik.Servo(robot, dt=0.01, tasks=TASKS, **options), robot.home, []
    for t in 0.01 * np.arange(ticks):
        goal = shifted(robot, HANDS[1], [0.05 * np.sin(2 * t), 0.05 - 0.05 * np.cos(2 * t), 0])
        twist = [np.zeros(6), [0.1 * np.cos(2 * t), 0.1 * np.sin(2 * t), 0, 0, 0, 0]]
        steps.append(servo.step(q, [left, goal], twist=twist))
        q = steps[-1].q
    return np.array([step.q for step in steps]), steps


@pytest.mark.parametrize("name", OPTIONS)
def test_the_right_arm_moves_alike_whatever_the_left_is_asked(name):
    robot = two_arms()
    (held, _), (sent, steps) = (
        stir(robot, shifted(robot, HANDS[0], by), **OPTIONS[name]) for by in (0, [2, 1, 0])
    )
    right, left = joints_of(robot, "right"), joints_of(robot, "left")
    assert np.abs(sent - held)[:, left].max() > 0.3
    assert_allclose(sent[:, right], held[:, right], atol=1e-6)
    assert (sent[:, ~left & ~right] == robot.home[~left & ~right]).all()
    assert steps[-1].task_errors[1, 0] < 1e-3


def test_a_stalled_arm_rests_and_is_reported_once_the_other_has_arrived():
    robot = two_arms()
    servo, targets = (
        qpik.Servo(robot, dt=0.01, tasks=TASKS),
        [shifted(robot, HANDS[0], 2), shifted(robot, HANDS[1], 0.05)],
    )
    q = robot.home
    for _ in range(600):
        q = servo.step(q, targets).q
    assert servo.step(q, targets).status == "stalled"
    step = pickle.loads(pickle.dumps(servo)).step(q, [targets[0], shifted(robot, HANDS[1], 0)])
    assert step.status == "moving"
    assert np.abs(step.qd[joints_of(robot, "left")]).max() < 1e-9 < 0.1 < np.abs(step.qd).max()


@pytest.mark.parametrize("how", ["step", "recover", "move"])
def test_idle_joints_do_not_move(how, rng):
    robot = two_arms()
    servo = qpik.Servo(robot, dt=0.01, tasks=TASKS[0], recover=how == "recover")
    idle = ~joints_of(robot, "left")
    for goal in robot.fk(rng.uniform(robot.lower, robot.upper, (8, robot.dof)), HANDS[0]):
        servo.reset()
        assert (servo.run(robot.home, goal, move=how == "move").q[:, idle] == robot.home[idle]).all()


def test_a_jog_of_one_arm_does_not_change_the_others():
    robot, ends = two_arms(), []
    for left in (0.0, 0.5):
        servo, q = qpik.Servo(robot, dt=0.01, tasks=TASKS), robot.home
        for _ in range(200):
            q = servo.jog(q, [[left, 0, 0, 0, 0, 0], [0, 0.05, 0, 0, 0, 0]]).q
        ends.append(robot.fk(q, HANDS[1]))
    assert_allclose(*ends, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"max_linear_speed": 0.05, "angular_gain": 1.0}])
def test_a_servo_comes_to_rest_at_the_fit(options):
    robot, clip = humanoid(), perform(humanoid(1.08))
    ik = qpik.IK(robot, tasks=body_tasks())
    start = ik.fit(clip[0]).q
    servo, q = qpik.Servo(robot, dt=1 / 30, tasks=body_tasks(), **options), start
    for _ in range(900):
        step = servo.step(q, clip[4])
        q = step.q
    fit = ik.fit(clip[4], start)
    assert (step.status, np.abs(step.qd).max()) == ("stalled", 0)
    assert np.sum((step.task_errors * list(COSTS.values())) ** 2) == pytest.approx(fit.cost, rel=0.02)


def test_a_floating_base_does_not_draw_the_body_from_its_fit():
    body = two_arms("revolute")
    robot, frames = body.with_mobile_base("floating"), ["torso", "head", "left_3", "right_3", *HANDS]
    tasks, targets = (
        [qpik.PoseTask(frame) for frame in frames],
        [body.fk(body.home, frame) for frame in frames],
    )
    for target in targets:
        target[:3, 3] *= 1.08
    fit = qpik.IK(robot, tasks=tasks).fit(targets)
    servo, q = qpik.Servo(robot, dt=1 / 30, tasks=tasks), fit.q
    for _ in range(200):
        step = servo.step(q, targets)
        q = step.q
        assert step.position_error < 1.1 * fit.position_error


@pytest.mark.parametrize("options", [{}, {"latency": 0.02, "constraints": qpik.AccelerationLimit(20)}])
def test_feedback_whose_quaternion_flips_its_sign_changes_nothing(options, rng):
    robot, targets, runs = humanoid(), perform(humanoid())[66], []
    for chance in (0.0, 0.5):
        servo, q, poses = qpik.Servo(robot, dt=0.01, tasks=body_tasks(), **options), robot.home.copy(), []
        for tick in range(80):
            q[3:7] *= -1 if tick and rng.random() < chance else 1
            q = q + 0.01 * servo.step(q, targets).qd
            poses.append(robot.fk(q, "left_arm_end"))
        runs.append(poses)
    assert np.abs(runs[0][-1] - runs[0][0]).max() > 0.3
    assert_allclose(*runs, atol=1e-9)


def test_a_move_and_a_plan_to_the_other_sign_of_an_attitude_take_the_short_way():
    robot = humanoid()
    goal = robot.home.copy()
    goal[3:7] = -np.cos(0.2), 0, 0, -np.sin(0.2)
    motion = qpik.Servo(robot, dt=0.01, tasks=body_tasks()).run(robot.home, goal, move=True)
    plan = qpik.Planner(robot, tasks=body_tasks()).plan(robot.home, goal)
    assert motion.arrived
    assert plan.success
    for path in (motion.q, plan.q):
        assert path[:, 3].min() > 0.97
        assert_allclose(robot.fk(path[-1], "chest"), robot.fk(goal, "chest"), atol=1e-3)


@pytest.mark.parametrize("constraints", [(), qpik.AccelerationLimit(8)])
def test_one_arm_recovers_while_the_other_goes_on_with_its_task(constraints):
    robot, recovered = two_arms(), 0
    right, options = joints_of(robot, "right"), {"recover": True, "constraints": constraints}
    held = stir(robot, shifted(robot, HANDS[0], 0), 1200, **options)[0]
    for goal in robot.fk(
        np.random.default_rng(1).uniform(robot.lower, robot.upper, (12, robot.dof)), HANDS[0]
    ):
        sent, steps = stir(robot, goal, 1200, **options)
        assert_allclose(sent[:, right], held[:, right], atol=1e-5)
        recovered += "recovering" in {step.status for step in steps} and steps[-1].task_errors[0, 0] < 1e-3
    assert recovered >= 2


def test_an_arm_recovers_though_the_other_is_out_of_reach():
    robot = two_arms()
    goals = robot.fk(np.random.default_rng(1).uniform(robot.lower, robot.upper, (12, robot.dof)), HANDS[1])
    met = {}
    for recover in (False, True):
        servo = qpik.Servo(robot, dt=0.01, tasks=TASKS, recover=recover)
        targets = [[shifted(robot, HANDS[0], 2), goal] for goal in goals]
        ends = robot.fk([servo.run(robot.home, each, 30).q[-1] for each in targets], HANDS[1])
        met[recover] = (np.abs(ends - goals).max(axis=(1, 2)) < 2e-3).sum()
    assert met[False] < met[True] == len(goals)


def test_a_costly_orientation_does_not_hold_back_the_position(ur5):
    start = np.array([0, -1.2, 1.5, -0.3, 0.3, 0])
    target = qpik.pose([-0.1, 0, 0]) @ ur5.fk(start)
    motions = [
        qpik.Servo(ur5, 0.01, tasks=qpik.PoseTask(position_cost=1, orientation_cost=cost)).run(start, target)
        for cost in (1, 10)
    ]
    assert all(motion.arrived for motion in motions)
    assert motions[1].t[-1] < 1.2 * motions[0].t[-1]
