"""What the checker calls free is free: dense samples, measured by the scalar distances, are the judge."""

import numpy as np
import pytest

import qpik
from qpik.collision.continuous.batch import HALF
from qpik.collision.continuous.motion import bind_scene, changes, clear_fraction, new_validator
from qpik.collision.continuous.travel import bound_motion, move_bodies
from qpik.compiled import LANES, compile_kernel
from qpik.model.access import tree_of
from tests.collision.support import random_obstacle
from tests.support import chain, random_q, random_tree

KINDS = ["sphere", "capsule", "box", "cylinder", "half-space", "mesh", "cloud"]


def validator_of(robot, avoid):
    avoid.clearance(robot, robot.home)
    return new_validator(robot, [avoid._scene])


def fraction(validator, start, end, deviation=0.0, budget=10**6):
    validator.edge.origin[:], validator.edge.end[:], validator.batch.deviation[:] = start, end, deviation
    return compile_kernel(clear_fraction)(validator, budget)


def distances(robot, avoid, start, end, count=80):
    return np.array([avoid.clearance(robot, q).distance for q in np.linspace(start, end, count)])


def random_scene(kind, load_text, rng):
    """A branching robot with sliders and mimics, whose thin shapes would slip between samples."""
    robot = load_text(random_tree(rng, 9))
    shapes = {
        link: [qpik.Capsule(*rng.normal(0, 0.15, (2, 3)), 0.01), qpik.Sphere(rng.normal(0, 0.2, 3), 0.03)]
        for link in robot.frame_names[::2]
    }
    far = 2.0 if kind == "half-space" else 0.4
    obstacles = [random_obstacle(kind, rng, rng.normal(0, far, 3)) for _ in range(1 if far > 1 else 4)]
    if kind == "half-space":
        obstacles[0].normal = -obstacles[0].point
    return robot, qpik.AvoidCollisions(obstacles, shapes=shapes, margin=0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_free_part_is_free_and_ends_near_a_contact(kind, load_text, rng):
    whole = cut = 0
    for _ in range(6):
        robot, avoid = random_scene(kind, load_text, rng)
        validator = validator_of(robot, avoid)
        for start, end in random_q(robot, rng, 40, 0.5).reshape(-1, 2, robot.dof):
            if avoid.clearance(robot, start).distance <= 0:
                continue
            free = fraction(validator, start, end)
            assert distances(robot, avoid, start, start + free * (end - start)).min() > 0
            if free < 1:
                beyond = start + np.outer([free, min(1.03 * free + 1e-6, 1)], end - start)
                assert distances(robot, avoid, *beyond, 200).min() < 1e-3
            whole, cut = whole + (free == 1), cut + (free < 1)
    assert min(whole, cut) > 5


@pytest.mark.parametrize("kind", ["box", "mesh"])
def test_it_is_free_at_every_deviation_and_with_any_budget(kind, load_text, rng):
    tried = 0
    for _ in range(8):
        robot, avoid = random_scene(kind, load_text, rng)
        validator = validator_of(robot, avoid)
        for start, end in random_q(robot, rng, 20, 0.5).reshape(-1, 2, robot.dof):
            deviation = rng.uniform(0, 0.01, robot.dof)
            free = fraction(validator, start, end, deviation, int(10 ** rng.uniform(0, 5)))
            if free > 0 and avoid.clearance(robot, start).distance > 0:
                tried += 1
                for side in rng.choice([-1, 1], (6, robot.dof)) * deviation:
                    assert (
                        distances(robot, avoid, start + side, start + side + free * (end - start), 20).min()
                        > 0
                    )
    assert tried > 15


def test_the_bound_on_bending_holds_between_any_two_links(load_text, rng):
    tightest = 0.0
    for _ in range(15):
        robot = load_text(random_tree(rng, 8))
        points = {link: rng.normal(0, 0.3, 3) for link in robot.frame_names}
        avoid = qpik.AvoidCollisions(shapes={link: qpik.Sphere(point, 0) for link, point in points.items()})
        batch = validator_of(robot, avoid).batch
        hook = bind_scene(avoid._scene, robot, batch)
        sweep = vars(hook.data.work)["_kept_alive"][0].data
        q, direction = random_q(robot, rng), rng.normal(size=robot.dof) * (rng.random(robot.dof) < 0.5)
        batch.q[0], batch.direction[:], batch.stretches[0, HALF] = np.tile(q[:, None], LANES), direction, 1e-3
        compile_kernel(move_bodies)(sweep)
        path = q + np.outer([-1e-3, 0, 1e-3], direction)
        for index, (link, point) in enumerate(points.items()):
            for observer, body in zip(robot.frame_names, tree_of(robot).frame_body, strict=True):
                seen = np.linalg.solve(robot.fk(path, observer), robot.fk(path, link)) @ [*point, 1]
                actual, bound = (
                    np.linalg.norm(np.diff(seen, 2, axis=0)) / 1e-6,
                    bound_motion(sweep, index, body)[0],
                )
                assert actual <= bound + 1e-5
                tightest = max(tightest, actual / (bound + 0.01))
    assert tightest > 0.9


@pytest.mark.filterwarnings("ignore:.*no velocity limit:qpik.QpikWarning")
def test_free_and_ball_joints_are_followed(rng):
    robot = qpik.load(
        """<mujoco><worldbody><body name="a" pos="0 0 1"><freejoint/><geom type="capsule" size=".01 .2"/>
        <body name="b" pos=".3 0 0" euler="10 20 30"><joint type="ball"/><geom size=".02" pos="0 .3 0"/>
        <body name="c" pos="0 .3 .1"><joint axis="1 0 0"/>
        <geom type="capsule" size=".01" fromto="0 0 0 0 0 .5"/>
        </body></body></body></worldbody></mujoco>"""
    )
    avoid = qpik.AvoidCollisions([random_obstacle("box", rng, rng.normal([0, 0, 1], 0.4)) for _ in range(6)])
    validator, fractions = validator_of(robot, avoid), []
    for start, end in robot.home + rng.normal(0, 0.5, (80, 2, robot.dof)):
        if avoid.clearance(robot, start).distance > 0:
            fractions.append(free := fraction(validator, start, end))
            found = distances(robot, avoid, start, start + min(1.03 * free, 1) * (end - start), 104)
            assert found[:100].min() > 0
            assert free == 1 or found.min() < 2e-3
    assert 5 < fractions.count(1) < len(fractions) - 5


@pytest.fixture
def ball_on_sliders(load_text):
    slider = {"kind": "prismatic", "xyz": (0, 0, 0)}
    robot = load_text(chain(*({**slider, "axis": axis} for axis in np.eye(3))), tip="l3")
    wall = qpik.Box(qpik.pose([1, 0, 0]), [0, 4, 4])
    avoid = qpik.AvoidCollisions(wall, shapes={"l3": qpik.Sphere([0, 0, 0], 0.1)})
    return avoid, wall, validator_of(robot, avoid)


def test_a_pair_in_contact_may_leave_or_slide_but_not_go_deeper(ball_on_sliders):
    validator, start = ball_on_sliders[2], [0.95, 0, 0]
    assert [fraction(validator, start, end) for end in ([0, 0, 0], [0.95, 1, 0], start)] == [1, 1, 1]
    assert fraction(validator, start, [0.96, 0, 0]) < 1e-4
    assert fraction(validator, [0, 0, 0], [0.95, 0, 0]) == pytest.approx(0.9 / 0.95, rel=0.021)


def test_it_follows_the_scene_and_counts_its_changes(ball_on_sliders):
    avoid, wall, validator = ball_on_sliders
    ball, seen = qpik.Sphere([0.5, 0, 0], 0.1), []
    for change in (
        lambda: None,
        lambda: avoid.add(ball),
        lambda: setattr(ball, "radius", 0.2),
        lambda: setattr(ball, "velocity", [0, 1, 0]),
        lambda: setattr(wall, "pose", qpik.pose([3, 0, 0])),
    ):
        change()
        seen.append((compile_kernel(changes)(validator), fraction(validator, [0, 0, 0], [2, 0, 0])))
    counts, fractions = np.transpose(seen)
    assert np.diff(counts).min() > 0
    assert fractions == pytest.approx([0.45, 0.15, 0.1, 0.45, 1], rel=0.021)


def test_a_wide_deviation_does_not_make_it_judge_a_whole_cloud(panda, rng):
    floor = qpik.PointCloud(rng.uniform([0.3, -0.5, 0], [0.9, 0.5, 0], (20_000, 3)))
    validator = validator_of(panda, qpik.AvoidCollisions(floor))
    assert fraction(validator, panda.home, panda.home + 0.01, deviation=1.0, budget=1) == 0
    assert validator.batch.work < len(floor.points)
