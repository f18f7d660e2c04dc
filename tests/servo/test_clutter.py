"""Moves and recovery among obstacles, and the guarantee that no command leads to contact."""

import pickle

import numpy as np
import pytest

import qpik
from qpik.servo.limits.braking_check import CHECKING_WORK
from tests.servo.arms import broken_limits, mixed_commands
from tests.servo.test_detour import trap
from tests.support import chain, drive, random_arm, random_q

ACCELERATION = qpik.AccelerationLimit(10)


@pytest.fixture(scope="module")
def gantry():
    slider = {"kind": "prismatic", "xyz": (0, 0, 0), "limits": (-1.5, 1.5)}
    return qpik.load(chain(*({**slider, "axis": axis} for axis in np.eye(3))), tip="l3").with_limits(
        acceleration=4
    )


def gaps_to_plates(centres, radius, plates):
    """The distances of spheres from boxes, by plain geometry."""
    local = [(centres - plate.pose[:3, 3]) @ plate.pose[:3, :3] for plate in plates]
    beyond = [np.maximum(np.abs(each) - plate.size / 2, 0) for each, plate in zip(local, plates, strict=True)]
    return np.linalg.norm(beyond, axis=-1) - radius


@pytest.mark.parametrize("seed", range(40))
def test_no_margin_period_or_limit_leads_to_contact(seed):
    rng = np.random.default_rng(seed)
    robot, radius = qpik.load(random_arm(rng, 6)), 0.02
    robot = robot.with_limits(
        velocity=rng.uniform(2, 8),
        acceleration=10 ** rng.uniform(0, 1.7, 6) if seed % 4 else np.inf,
        jerk=10 ** rng.uniform(0.7, 3.5, 6) if seed % 2 else np.inf,
    )
    links, start, plates = ["l3", "l5", "tip"], random_q(robot, rng), []

    def centres(q):
        return np.concatenate([robot.fk(np.atleast_2d(q), link)[:, :3, 3] for link in links])

    while len(plates) < 6:
        plate = qpik.Box(robot.fk(random_q(robot, rng)), [0.4, 0.4, 0.002])
        plates += [plate] * bool(gaps_to_plates(centres(start), radius, [plate]).min() > 0.01)
    shapes = dict.fromkeys(links, qpik.Sphere([0, 0, 0], radius))
    margin = rng.choice([0, 1e-4, 0.01])
    # Dampers this weak would let the arm through. Only the way to stop can hold it.
    weak = {"influence": margin + 1e-3, "gain": 100} if seed % 3 == 0 else {}
    avoid = qpik.AvoidCollisions(plates, margin=margin, self_collision=False, shapes=shapes, **weak)
    servo, path, commands = (
        qpik.Servo(robot, 10 ** rng.uniform(-2.4, -1), constraints=avoid, recover=True),
        [start],
        [],
    )
    for command in mixed_commands(servo, rng, random_q(robot, rng, 10), 10, 250):
        step = command(path[-1], None)
        path.append(step.q)
        commands.append(step.qd)
    between = np.linspace(path[:-1], path[1:], 8).reshape(-1, 6)
    assert gaps_to_plates(centres(between), radius, plates).min() > 0
    assert broken_limits(robot, path[:-1], commands, servo.dt) == []


@pytest.mark.parametrize("jerk", [np.inf, 100])
@pytest.mark.parametrize("goal", ["joints", "target", "plan"])
def test_a_move_gets_out_of_a_trap_without_stopping(goal, jerk, gantry):
    avoid, start, end = trap(0.8), np.array([0.3, 0, 0]), np.array([1.0, 0, 0])
    plan = qpik.Planner(gantry, constraints=[avoid]).plan(start, end)
    servo = qpik.Servo(gantry, 0.004, constraints=[avoid, qpik.JerkLimit(jerk)])
    motion = servo.run(start, {"joints": end, "target": gantry.fk(end), "plan": plan}[goal], move=True)
    speeds = np.linalg.norm(motion.qd, axis=1)
    under_way = np.flatnonzero(speeds > 0.3)
    assert motion.arrived
    assert speeds[under_way[0] : under_way[-1]].min() > 0.02
    assert motion.t[-1] < 4
    assert min(avoid.clearance(gantry, q).distance for q in motion.q) > avoid.margin - 1e-4


def test_a_plan_is_followed_closely_with_nothing_to_avoid(gantry):
    corners = np.array([[0, 0, 0], [0.5, 0, 0], [0.5, 0.5, 0], [0, 0.5, 0.2]])
    motion = qpik.Servo(gantry).run(corners[0], qpik.Plan(corners, True, qpik.Status.SOLVED), move=True)
    lines = np.linspace(corners[:-1], corners[1:], 500).reshape(-1, 3)
    assert motion.arrived
    assert max(np.linalg.norm(lines - q, axis=1).min() for q in motion.q) < 0.01


def test_a_move_plans_again_when_something_comes_in_the_way_and_a_copy_goes_on_alike(gantry):
    avoid = qpik.AvoidCollisions(shapes={"l3": qpik.Sphere([0, 0, 0], 0.05)})
    servo, goal = qpik.Servo(gantry, 0.004, constraints=avoid), np.array([1.4, 0, 0])
    q = drive(-goal, (100, lambda q: servo.move(q, goal)))[-1].q
    avoid.add(qpik.Box(qpik.pose([0.6, 0, 0]), [0.02, 1, 1]))
    q = drive(q, (3, lambda q: servo.move(q, goal)))[-1].q
    one, two = (
        drive(q, (1000, lambda q, each=each: each.move(q, goal)))
        for each in (pickle.loads(pickle.dumps(servo)), servo)
    )
    assert (one[-1].arrived, two[-1].arrived) == (True, True)
    assert {step.status for step in two} == {"moving", "arrived"}
    assert min(avoid.clearance(gantry, step.q).distance for step in one + two) > 0.019


def test_a_goal_in_an_obstacle_is_refused_until_that_is_gone(gantry):
    ball = qpik.Sphere([1, 0, 0], 0.2)
    servo = qpik.Servo(
        gantry, 0.01, constraints=qpik.AvoidCollisions(ball, shapes={"l3": qpik.Sphere([0, 0, 0], 0.05)})
    )
    refused = drive(np.zeros(3), (5, lambda q: servo.move(q, [1, 0, 0])))[-1]
    assert (refused.status, refused.qd.any(), refused.position_error) == ("invalid_goal", False, 1)
    ball.center = [1, 1, 0]
    assert drive(np.zeros(3), (200, lambda q: servo.move(q, [1, 0, 0])))[-1].arrived


def test_a_goal_that_drifts_is_met_among_obstacles(gantry):
    servo, q = qpik.Servo(gantry, 0.004, constraints=trap(0.8)), np.array([0.3, 0, 0])
    for tick in range(1500):
        step = servo.move(q, [1, 0.001 * min(tick, 400), 0])
        q = step.q
    assert step.arrived


def test_recovery_does_not_set_out_for_a_goal_that_is_no_nearer(ur5):
    goal = np.array([np.pi - 0.002, -1.2, 1.4, -1.5, -1.4, 0.3])
    robot = ur5.with_limits(lower={"shoulder_pan_joint": 2})
    servo, start, target = (
        qpik.Servo(robot, 0.004, constraints=ACCELERATION, recover=True),
        goal - 0.3,
        robot.fk(goal),
    )
    steps = drive(start, (750, lambda q: servo.step(q, target)))
    assert (steps[-1].status, steps[-1].qd.any()) == ("stalled", False)
    assert steps[-1].position_error < 0.003
    assert max(np.abs(step.q - goal).max() for step in steps) < 0.31
    assert "JointDamper: shoulder_pan_joint" in servo.explain().active


@pytest.mark.parametrize("call", ["move", "recover"])
def test_a_differential_drive_drives_when_its_arm_cannot_reach(call, panda):
    robot = panda.with_mobile_base("differential").with_limits(acceleration=5)
    goal = np.r_[0.5, 2, 1, panda.home]
    # So heavy a base gets nowhere by the tasks alone.
    servo = qpik.Servo(robot, 0.02, recover=True, costs=qpik.VelocityNorm(np.r_[[1e6] * 3, np.ones(7)]))
    motion = servo.run(robot.home, goal if call == "move" else robot.fk(goal), 60, move=call == "move")
    sideways = motion.qd[:, 1] * np.cos(motion.q[:, 2]) - motion.qd[:, 0] * np.sin(motion.q[:, 2])
    assert motion.arrived
    assert np.abs(sideways).max() < 1e-6
    assert call == "move" or "recovering" in {servo.step(q, robot.fk(goal)).status for q in motion.q}


@pytest.mark.parametrize("limits", [[], [ACCELERATION]], ids=["unsmoothed", "smoothed"])
def test_a_wrist_that_starts_with_its_covers_overlapping_gets_out(limits, ur5):
    start, avoid = np.array([1.312, -1.615, 1.852, 2.511, 2.066, -1.927]), qpik.AvoidCollisions()
    goal = start + np.array([0.5, 0.3, -0.3, 0.6, -0.6, 0])
    assert avoid.clearance(ur5, start).distance < -0.005
    assert qpik.Servo(ur5, 0.002, constraints=[avoid, *limits]).run(start, ur5.fk(goal), 5).arrived


def test_a_proof_that_is_too_long_leads_to_a_shorter_step(ur5):
    q, servo = (
        np.array([1.312, -1.615, 1.852, 2.511, 2.066, -1.927]),
        qpik.Servo(ur5, 0.002, constraints=[qpik.AvoidCollisions()]),
    )
    target = ur5.fk(q + np.array([0.5, 0.3, -0.3, 0.6, -0.6, 0]))
    validator = servo._binding.assembly.validator
    work = [0]
    while not (step := servo.step(q, target)).arrived and len(work) < 2500:
        q, work = step.q, [*work, validator.batch.work]
    assert step.arrived
    assert CHECKING_WORK < np.diff(work).max() < 1.5 * CHECKING_WORK  # The last batch may overrun.


def test_a_plan_that_failed_is_refused(gantry):
    with pytest.raises(qpik.InputError, match="no way to follow: not_found"):
        qpik.Servo(gantry).move(np.zeros(3), qpik.Plan(np.zeros((1, 3)), False, qpik.Status.NOT_FOUND))


@pytest.mark.parametrize(("move", "status"), [(True, "not_found"), (False, "stalled")])
def test_a_target_inside_an_obstacle_is_soon_reported(move, status, panda):
    target = qpik.pose([0.5, 0.2, 0.3], rpy=[np.pi, 0, 0])
    avoid = qpik.AvoidCollisions(qpik.Sphere(target[:3, 3], 0.08))
    assert (
        qpik.Servo(panda, 0.004, constraints=avoid, recover=True).run(panda.home, target, move=move).status
        == status
    )
