import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import qpik
from qpik.scenario.reader import read_scenario
from tests.support import chain, random_q

MARGIN = 0.02
FAST = {"gain": 50, "max_linear_speed": np.inf, "max_angular_speed": np.inf}
GENTLE = [qpik.AccelerationLimit(2)]
SMOOTH = [qpik.AccelerationLimit(5), qpik.JerkLimit(30)]


def shifted(robot, offset):
    return qpik.pose(offset) @ robot.fk(robot.home)


def gaps(robot, obstacles, path):
    avoid = qpik.AvoidCollisions(obstacles, self_collision=False)
    return np.array([avoid.clearance(robot, q).distance for q in path])


def drive(servo, q, target, seconds):
    steps = []
    for _ in range(round(seconds / servo.dt)):
        steps.append(servo.step(q, target))
        q = steps[-1].q
    assert not {step.status for step in steps} & {"infeasible", "solver_failed"}
    return np.array([step.q for step in steps])


def ball_at(robot, gap, offset=(0.2, 0, 0)):
    ball = qpik.Sphere(shifted(robot, offset)[:3, 3], 0.0)
    ball.radius = gaps(robot, ball, [robot.home])[0] - gap
    return ball


@pytest.fixture
def gantry(load_text):
    """Three sliders, along x, y and z."""
    slider = {"kind": "prismatic", "xyz": (0, 0, 0), "limits": (-2, 2)}
    return load_text(chain(*({**slider, "axis": axis} for axis in np.eye(3))), tip="l3")


@pytest.mark.parametrize("limits", [[], GENTLE, SMOOTH])
def test_from_inside_an_obstacle_the_depth_never_grows_and_the_arm_gets_out(limits, panda):
    ball = ball_at(panda, -0.005)
    servo = qpik.Servo(panda, constraints=[qpik.AvoidCollisions(ball), *limits])
    distances = gaps(panda, ball, [panda.home, *drive(servo, panda.home, shifted(panda, (0.2, 0, 0)), 1.5)])
    assert np.diff(distances)[distances[:-1] < 0].min() >= -1e-9
    assert distances[-1] > MARGIN - 1e-3


@pytest.mark.parametrize(("direction", "delivered"), [(-1, -1), (0, 0), (1, 0)])
def test_at_the_margin_only_the_approach_is_limited(direction, delivered, panda):
    avoid = qpik.AvoidCollisions(ball_at(panda, MARGIN), self_collision=False)
    nearest = avoid.clearance(panda, panda.home)
    toward = (nearest.other_point - nearest.point) / nearest.distance
    along = np.cross(toward, [0, 0, 1])
    twist = [*(0.1 * direction * toward + 0.1 * along), 0, 0, 0]
    step = qpik.Servo(panda, constraints=[avoid]).jog(panda.home, twist)
    assert -nearest.gradient @ step.qd == pytest.approx(0.1 * delivered, abs=1e-3)
    assert panda.jacobian(panda.home)[:3] @ step.qd @ along == pytest.approx(0.1 * along @ along, abs=1e-3)


@pytest.mark.parametrize("dt", [0.001, 0.01, 0.1])
@pytest.mark.parametrize("speed", [None, np.inf])
@pytest.mark.parametrize("margin", [MARGIN, 0.002])
def test_a_thin_wall_is_not_crossed_even_between_ticks(dt, speed, margin, panda):
    robot, wall = panda.with_limits(velocity=speed), qpik.Box(qpik.pose([0.55, 0, 0.5]), [0.002, 3, 3])
    servo = qpik.Servo(robot, dt, constraints=[qpik.AvoidCollisions(wall, margin=margin)], **FAST)
    path = np.array([robot.home, *drive(servo, robot.home, shifted(robot, (0.45, 0.1, 0)), 0.8 + 30 * dt)])
    shares = np.linspace(0, 1, 8 if dt > 0.001 else 1)[:, None, None]
    between = (path[:-1] + shares * np.diff(path, axis=0)).reshape(-1, robot.dof)
    assert 0 < gaps(robot, wall, between).min() < margin + 0.002
    assert robot.fk(path)[:, 0, 3].max() < 0.55


@pytest.mark.parametrize("limits", [GENTLE, SMOOTH])
@pytest.mark.parametrize("offset", [(0.5, 0, 0), (0.4, 0.5, -0.3)])
def test_it_brakes_in_time_and_within_the_limits(limits, offset, panda):
    wall = qpik.Box(qpik.pose([0.65, 0, 0.5]), [0.002, 3, 3])
    servo = qpik.Servo(panda, 0.004, constraints=[qpik.AvoidCollisions(wall), *limits], **FAST)
    path = drive(servo, panda.home, shifted(panda, offset), 4.0)
    assert gaps(panda, wall, path).min() == pytest.approx(MARGIN, abs=0.004)
    assert np.abs(np.diff(path, 2, axis=0)).max() / servo.dt**2 <= limits[0].limit * (1 + 1e-6)


def test_under_a_jerk_limit_it_looks_far_enough_ahead(gantry):
    """The slider is still speeding up when the wall comes within the damper's influence."""
    wall = qpik.Box(qpik.pose([0.5, 0, 0]), [0.002, 1, 1])
    avoid = qpik.AvoidCollisions(wall, influence=0.03, gain=1, shapes={"l3": qpik.Sphere([0, 0, 0], 0.02)})
    sluggish = [qpik.AccelerationLimit(10), qpik.JerkLimit(10)]
    for limits, short in ((SMOOTH, 0.003), (sluggish, 0.007), ([qpik.JerkLimit(100)], 0.002)):
        servo = qpik.Servo(gantry, 0.01, constraints=[avoid, *limits], **FAST)
        path = drive(servo, np.zeros(3), qpik.pose([1.9, 0, 0]), 8)
        # It never enters the margin. It creeps toward it, the slower for a lower jerk, until that is a stall.
        assert MARGIN <= 0.499 - 0.02 - path[:, 0].max() < MARGIN + short


def test_links_that_always_touch_and_a_far_obstacle_cost_no_accuracy(load_text, rng):
    axes = [(0, 0, 1), (0, 1, 0), (0, 1, 0), (0, 0, 1), (0, 1, 0), (0, 0, 1)]
    robot = load_text(chain(*({"axis": axis, "xyz": (0, 0, 0.3 * (n < 4))} for n, axis in enumerate(axes))))
    shapes = {link: qpik.Sphere([0, 0, 0], 0.05) for link in ("l4", "l5", "l6")}
    avoid = qpik.AvoidCollisions(qpik.Sphere([5, 0, 0], 0.1), shapes=shapes)
    for start, goal in random_q(robot, rng, 6, 0.5).reshape(3, 2, -1):
        for solve in (
            lambda terms: qpik.IK(robot, constraints=terms).solve(robot.fk(goal), start).q,  # noqa: B023
            lambda terms: qpik.Servo(robot, constraints=terms).run(start, robot.fk(goal), 2).q,  # noqa: B023
        ):
            assert solve([avoid]) == pytest.approx(solve([]), abs=1e-12)


@pytest.mark.parametrize("name", ["iiwa14", "panda", "ur5", "ur5e"])
def test_the_floor_that_a_robot_stands_on_stops_only_what_could_hit_it(name):
    robot = qpik.load(name)
    avoid = qpik.AvoidCollisions(
        [qpik.HalfSpace([0, 0, 0], [0, 0, 1]), qpik.Sphere([5, 0, 0], 0.1)], margin=0.05
    )
    servo, ik = qpik.Servo(robot, constraints=[avoid]), qpik.IK(robot, constraints=[avoid])
    above, below = shifted(robot, (0.05, 0.2, -0.1)), shifted(robot, (0.1, 0, 0))
    below[2, 3] = -0.1
    assert (servo.run(robot.home, above).arrived, ik.solve(above).success) == (True, True)
    assert not ik.solve(below).success
    assert 0.05 < robot.fk(servo.run(robot.home, below, 3).q)[:, 2, 3].min() < 0.15


def test_the_arm_keeps_clear_of_itself(panda):
    target, avoid = panda.fk([0, 0.6, 0, -3.05, 0, 2.0, 0]), qpik.AvoidCollisions()
    least = [
        min(
            avoid.clearance(panda, q).distance
            for q in qpik.Servo(panda, constraints=terms).run(panda.home, target, 3).q
        )
        for terms in ([qpik.AvoidCollisions(self_collision=False)], [avoid])
    ]
    assert least[0] < -0.02 < 0 < least[1]


@pytest.mark.parametrize("kind", ["block", "pipe", "rails", "corner"])
def test_flat_contacts_and_corners_do_not_let_a_shape_creep_in(kind, load_text, rng):
    sliders = [{"kind": "prismatic", "xyz": (0, 0, 0), "axis": axis} for axis in ((1, 0, 0), (0, 0, 1))]
    robot = load_text(chain(*sliders, {"xyz": (0, 0, 0), "axis": (0, 1, 0)}), tip="l3")
    x, y = rng.uniform(-0.3, 0.3, (2, 20_000))
    obstacle = {
        "block": qpik.Box(qpik.pose([0, 0, -0.2]), [0.2, 0.2, 0.1]),
        "pipe": qpik.Capsule([-0.1, 0, -0.2], [0.1, 0, -0.2], 0.05),
        "rails": qpik.PointCloud(np.column_stack([0.1 * np.sign(x), y, np.full_like(x, -0.15)])),
        "corner": qpik.PointCloud(np.column_stack([x, y, np.abs(x) - 0.3])),
    }[kind]
    bar = qpik.Sphere([0, 0, 0], 0.03) if kind == "corner" else qpik.Capsule([-0.3, 0, 0], [0.3, 0, 0], 0.03)
    avoid = qpik.AvoidCollisions(obstacle, shapes={"l3": bar})
    servo, q = qpik.Servo(robot, constraints=[avoid], tasks=qpik.PositionTask()), np.array([0.01, 0, 0.05])
    for _ in range(1500):
        q = servo.jog(q, [0, 0, -1]).q
    assert avoid.clearance(robot, q).distance == pytest.approx(MARGIN, abs=0.002)


def test_more_near_pairs_than_rows_are_still_held_off(gantry):
    """Hundreds of nearer balls fill the rows, but it is the wall that is in the way."""
    crowd = [qpik.Sphere([x, 0.071, 0], 0.0) for x in np.linspace(-0.01, 0.01, 300)]
    wall = qpik.Box(qpik.pose([0, -0.1, 0]), [1, 0.002, 1])
    avoid = qpik.AvoidCollisions([*crowd, wall], shapes={"l3": qpik.Sphere([0, 0, 0], 0.05)})
    servo = qpik.Servo(gantry, 0.02, constraints=[avoid], **FAST)
    path = drive(servo, np.zeros(3), qpik.pose([0, -1, 0]), 3)
    assert path[:, 1].min() == pytest.approx(-0.099 + 0.05 + MARGIN, abs=1e-3)


@pytest.mark.parametrize("limits", [[], [qpik.AccelerationLimit(5)]])
def test_a_moving_obstacle_is_dodged_by_its_velocity(limits, panda):
    least, target = {}, panda.fk(panda.home)
    for told in (True, False):
        velocity = np.array([0, 0.5, 0])
        ball = qpik.Sphere(target[:3, 3] + [0.04, -0.7, 0.03], 0.05, velocity=velocity * told)
        avoid = qpik.AvoidCollisions(ball)
        servo, q = qpik.Servo(panda, 0.004, constraints=[avoid, *limits]), panda.home
        judge, least[told] = qpik.AvoidCollisions(ball, self_collision=False), 1.0
        for _ in range(1500):
            step = servo.step(q, target)
            q, ball.center = step.q, ball.center + velocity * servo.dt
            least[told] = min(least[told], judge.clearance(panda, q).distance)
        assert step.arrived
    assert least[False] < 0.01 < 0.015 < least[True]


def test_a_run_moves_obstacles_but_leaves_the_caller_s_alone():
    scenario = read_scenario(Path(__file__).parents[2] / "configs" / "dodge.toml")
    (avoid,) = (
        each for each in scenario.servo._settings.constraints if isinstance(each, qpik.AvoidCollisions)
    )
    robot, before = scenario.servo.robot, repr(avoid.obstacles)
    blind = qpik.Servo(robot, constraints=GENTLE).run(scenario.start, scenario.target)
    aware = scenario.run()
    least = [
        min(avoid.clearance(robot, q, after=t).distance for t, q in zip(motion.t, motion.q, strict=True))
        for motion in (blind, aware)
    ]
    assert least[0] < -0.03 < 0.015 < least[1]
    assert (aware.arrived, repr(avoid.obstacles)) == (True, before)


def test_changes_reach_every_servo_and_solver(panda):
    avoid, target = qpik.AvoidCollisions(), shifted(panda, (0.25, 0, 0))
    servo, ik = (
        qpik.Servo(panda, 0.01, constraints=[avoid]),
        qpik.IK(panda, constraints=[avoid], max_searches=20),
    )

    def reachable():
        servo.reset()
        live = np.allclose(panda.fk(drive(servo, panda.home, target, 3)[-1]), target, atol=1e-3)
        twin = pickle.loads(pickle.dumps(servo))
        with ThreadPoolExecutor(3) as threads:
            answers = [result.success for result in threads.map(ik.solve, [target] * 6)]
        answers += [live, servo.run(panda.home, target).arrived, twin.run(panda.home, target).arrived]
        (verdict,) = {*answers, pickle.loads(pickle.dumps(ik)).solve(target).success}
        return verdict

    ball, cloud = qpik.Sphere(target[:3, 3], 0.05), qpik.PointCloud([])
    verdicts = []
    for change in (
        lambda: avoid.add(ball),
        lambda: setattr(ball, "center", [3, 0, 0]),
        lambda: avoid.add(cloud),
        lambda: setattr(cloud, "points", [target[:3, 3]]),
        lambda: avoid.remove(cloud),
    ):
        change()
        verdicts.append(reachable())
    assert verdicts == [False, True, True, False, True]
    assert avoid.obstacles == (ball,)


def test_obstacles_may_come_and_go_while_other_threads_solve(panda, rng):
    avoid, target = qpik.AvoidCollisions(cloud := qpik.PointCloud([])), shifted(panda, (0.1, 0, 0))
    ik = qpik.IK(panda, constraints=[avoid])
    with ThreadPoolExecutor(3) as threads:
        results = threads.map(ik.solve, [target] * 600)
        for _ in range(60):
            avoid.add(ball := qpik.Sphere([2, 0, 0], 0.1))
            cloud.points = rng.uniform(2, 3, (500, 3))
            avoid.remove(ball)
        assert all(result.success for result in results)


def test_a_held_object_is_protected_until_it_is_let_go(panda):
    table, rod = (
        qpik.HalfSpace([0, 0, 0.1], [0, 0, 1]),
        qpik.Capsule([0, 0, 0], [0, 0, 0.3], 0.01, name="rod"),
    )
    avoid, target = (
        qpik.AvoidCollisions(table, ignore=[("panda_link1", table), ("panda_link5", "panda_link7")]),
        shifted(panda, (0.15, 0, -0.35)),
    )
    servo = qpik.Servo(panda, 0.01, constraints=[avoid])
    avoid.attach(rod)
    path = drive(servo, panda.home, target, 2)
    assert (panda.fk(path) @ [0, 0, 0.3, 1])[:, 2].min() == pytest.approx(0.1 + MARGIN + 0.01, abs=2e-3)
    assert avoid.clearance(panda, path[-1]).link == "held rod"
    avoid.detach(rod)
    assert servo.run(panda.home, target).arrived
    avoid.attach(rod, "panda_link8", ignore=table)
    assert servo.run(panda.home, target).arrived


def test_ik_answers_keep_the_margin(panda, rng):
    avoid = qpik.AvoidCollisions([qpik.Sphere(point, 0.1) for point in rng.uniform(-0.5, 0.8, (12, 3))])
    goals = [q for q in random_q(panda, rng, 200) if avoid.clearance(panda, q).distance >= MARGIN]
    careful, careless = (
        qpik.IK(panda, constraints=terms).solve_batch(panda.fk(goals)) for terms in ([avoid], [])
    )
    assert careful.success.all()
    assert min(avoid.clearance(panda, q).distance for q in careful.q) > 0
    assert gaps(panda, avoid.obstacles, careful.q).min() >= MARGIN - 1e-8
    assert gaps(panda, avoid.obstacles, careless.q).min() < 0


@pytest.mark.parametrize("backend", ["quadprog", "osqp"])
def test_outside_backends_keep_the_margin(backend, panda):
    ball = ball_at(panda, 0.04)
    servo = qpik.Servo(panda, 0.02, constraints=[qpik.AvoidCollisions(ball)], backend=backend)
    path = drive(servo, panda.home, shifted(panda, (0.2, 0, 0)), 1)
    assert gaps(panda, ball, path).min() == pytest.approx(MARGIN, abs=2e-3)


def test_a_stop_inside_the_margin_is_a_stop(panda):
    servo = qpik.Servo(panda, constraints=[qpik.AvoidCollisions(ball_at(panda, 0.005))])
    assert servo.stop(panda.home).status == "stopped"


BALL = qpik.Sphere([1, 0, 0], 0.1)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda avoid: qpik.AvoidCollisions([[0, 0, 1]]), r"obstacles\[0\] must be a.* Obstacle"),
        (lambda avoid: qpik.AvoidCollisions(margin=-1), "margin must be"),
        (lambda avoid: qpik.AvoidCollisions(margin=0.1, influence=0.05), "must exceed the margin"),
        (lambda avoid: qpik.AvoidCollisions(ignore=("a", "b")), "must list pairs"),
        (lambda avoid: qpik.AvoidCollisions(ignore=[("a", BALL)]), "nor one of the obstacles"),
        (lambda avoid: qpik.AvoidCollisions(shapes=[BALL]), "must map links"),
        (lambda avoid: avoid.add(BALL), "already"),
        (
            lambda avoid: avoid.add(qpik.Sphere([0, 0, 0], 1), ignore="panda_lnk7"),
            "Did you mean 'panda_link7'",
        ),
        (lambda avoid: avoid.remove(qpik.Sphere([1, 0, 0], 0.1)), "not among the obstacles"),
        (lambda avoid: avoid.attach(qpik.Sphere([0, 0, 0], 1), "hand"), "Unknown frame 'hand'"),
        (lambda avoid: avoid.attach(qpik.HalfSpace([0, 0, 0], [0, 0, 1])), "cannot move with a link"),
        (lambda avoid: avoid.detach(BALL), "not attached"),
        (lambda avoid: avoid.clearance(qpik.load("panda"), [0, 1]), r"shape \(7,\)"),
    ],
)
def test_misuse_is_refused_and_changes_nothing(misuse, message, panda):
    avoid = qpik.AvoidCollisions(BALL, self_collision=False)
    before = avoid.clearance(panda, panda.home).distance
    with pytest.raises(qpik.InputError, match=message):
        misuse(avoid)
    assert (avoid.obstacles, avoid.clearance(panda, panda.home).distance) == ((BALL,), before)


@pytest.mark.parametrize(("count", "checked"), [(8, False), (2, True)])
def test_a_link_that_turns_within_another_is_not_checked_against_it(count, checked, load_text):
    """No two shapes overlap for long. With a whole ring of them, some two always do."""
    hinge = {"kind": "continuous", "axis": (0, 0, 1), "xyz": (0, 0, 0)}
    robot, angles = load_text(chain(hinge, hinge), tip="l2"), np.arange(count) * np.pi / 4
    ring = [qpik.Sphere([0.1 * np.cos(angle), 0.1 * np.sin(angle), 0], 0.03) for angle in angles]
    avoid = qpik.AvoidCollisions([], shapes={"l0": ring, "l2": qpik.Sphere([0.1, 0, 0], 0.03)})
    assert avoid.clearance(robot, [0, 0]).distance == pytest.approx(-0.06 if checked else np.inf)


def test_a_move_explains_its_wait_and_names_a_contact(gantry):
    wall = qpik.Box(qpik.pose([0.5, 0, 0]), [0.2, 9, 9], name="wall")
    servo = qpik.Servo(
        gantry, constraints=qpik.AvoidCollisions(wall, shapes={"l3": qpik.Sphere([0, 0, 0], 0.05)})
    )
    servo.move([0.38, 0, 0], [1, 0, 0])
    assert "contact: 'l3' touches 'wall'" in servo.explain().relaxed
    assert "waiting for a way to be planned" in servo.explain().active
    servo.reset()
    servo.step([0, 0, 0], qpik.pose([0, 0.1, 0]))
    assert not any(word in str(servo.explain()) for word in ("contact", "waiting"))
