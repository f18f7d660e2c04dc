"""Boxes and cylinders that are held, and all that a robot's file fixes to the world, keep their shapes."""

import pickle

import coal
import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

import qpik
from qpik.collision.covers import cover_cache
from tests.collision.continuous.test_motion import KINDS, distances, fraction, validator_of
from tests.collision.support import coal_distance, coal_solid, open_bin, random_obstacle
from tests.formats.test_shapes import with_solids
from tests.support import central_difference, chain, random_q

SLIDERS = [{"kind": "prismatic", "xyz": (0, 0, 0), "limits": (-0.5, 0.5), "axis": axis} for axis in np.eye(3)]
HINGES = [{"xyz": (0, 0, 0), "axis": axis} for axis in np.eye(3)]
BALL = '<sphere radius="0.02"/>'
NOTHING = {"l0": qpik.Sphere([9, 9, 9], 0.01)}


@pytest.fixture(autouse=True)
def nothing_is_fitted(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cover_cache, "cover", lambda *_: pytest.fail("A cover was fitted."))


@pytest.fixture
def flyer(load_text):
    """It puts its tip at any pose."""
    return load_text(chain(*SLIDERS, *HINGES))


def random_held(kind, rng):
    pose = qpik.pose(rng.normal(0, 0.05, 3), rpy=rng.uniform(-3, 3, 3))
    sizes = rng.uniform(0.01, 0.3, 3)
    return qpik.Box(pose, sizes) if kind == "box" else qpik.Cylinder(pose, sizes[0] / 2, sizes[1])


def by_coal(held, pose, obstacle):
    if not isinstance(obstacle, qpik.PointCloud):
        return coal_distance(coal_solid(held, pose), coal_solid(obstacle))
    points = obstacle.points @ obstacle.pose[:3, :3].T + obstacle.pose[:3, 3]
    balls = ((coal.Sphere(obstacle.radius), coal.Transform3s(np.eye(3), each)) for each in points)
    return min(coal_distance(coal_solid(held, pose), ball) for ball in balls)


@pytest.mark.parametrize("other", KINDS)
@pytest.mark.parametrize("kind", ["box", "cylinder"])
def test_a_held_solid_is_as_far_as_coal_has_it(kind, other, flyer, rng):
    apart = overlapping = 0
    for _ in range(6):
        held, obstacle = random_held(kind, rng), random_obstacle(other, rng, np.zeros(3))
        avoid = qpik.AvoidCollisions(obstacle, shapes=NOTHING, self_collision=False)
        avoid.attach(held)
        for q in random_q(flyer, rng, 8, 0.6):
            nearest, expected = avoid.clearance(flyer, q), by_coal(held, flyer.fk(q), obstacle)
            if expected <= 0:
                overlapping += 1
                assert nearest.distance <= 0
                if other not in ("mesh", "cloud") and expected > -1:  # Coal's search for a depth may fail.
                    assert nearest.distance >= 1.1 * expected - 1e-5
                    freed = qpik.pose((1e-4 - nearest.distance) * nearest.gradient[:3]) @ flyer.fk(q)
                    assert by_coal(held, freed, obstacle) > 0
            elif not (other == "mesh" and nearest.distance < 0):  # Coal's mesh is only a surface.
                apart += 1
                assert nearest.distance == pytest.approx(expected, abs=2e-6)
                slope = central_difference(lambda q, avoid=avoid: avoid.clearance(flyer, q).distance, q, 1e-4)
                assert_allclose(nearest.gradient, slope, atol=5e-3)
    assert min(apart, overlapping) > 0


@pytest.mark.parametrize("other", [*KINDS, "links", "held"])
@pytest.mark.parametrize("kind", ["box", "cylinder"])
def test_a_motion_that_is_proved_free_is_free(kind, other, flyer, rng):
    whole = cut = 0
    for _ in range(3):
        obstacles = [random_obstacle(other, rng, np.zeros(3))] if other in KINDS else []
        rods = {"l2": qpik.Capsule(*rng.normal(0, 0.15, (2, 3)), 0.01)} if other == "links" else {}
        avoid = qpik.AvoidCollisions(obstacles, shapes=NOTHING | rods, margin=0)
        if other == "held":
            avoid.attach(random_held("box", rng), "l1")
        avoid.attach(random_held(kind, rng))
        validator = validator_of(flyer, avoid)
        for start, end in random_q(flyer, rng, 40).reshape(-1, 2, flyer.dof):
            if avoid.clearance(flyer, start).distance <= 0:
                continue
            free = fraction(validator, start, end)
            assert distances(flyer, avoid, start, start + free * (end - start), 60).min() > 0
            if free < 1:
                beyond = start + np.outer([free, min(1.03 * free + 1e-6, 1)], end - start)
                assert distances(flyer, avoid, *beyond, 100).min() < 1e-3
            whole, cut = whole + (free == 1), cut + (free < 1)
    assert min(whole, cut) > 1


GRID = np.mgrid[-0.4:0.4:0.01, -0.4:0.4:0.01, -0.2:-0.19].reshape(3, -1).T
TABLES = {
    "half-space": qpik.HalfSpace([0, 0, -0.2], [0, 0, 1]),
    "box": qpik.Box(qpik.pose([0, 0, -0.25]), [1, 1, 0.1]),
    "small box": qpik.Box(qpik.pose([0.05, 0, -0.25]), [0.1, 0.1, 0.1]),
    "mesh": qpik.Mesh(trimesh.creation.box([1, 1, 0.1]), qpik.pose([0, 0, -0.25])),
    "cloud": qpik.PointCloud(GRID),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("held", [qpik.Box(np.eye(4), [0.25, 0.2, 0.1]), qpik.Cylinder(np.eye(4), 0.1, 0.1)])
def test_a_solid_pressed_flat_on_a_table_rests_at_the_margin(held, table, flyer):
    avoid = qpik.AvoidCollisions(TABLES[table], shapes=NOTHING, margin=0.005)
    avoid.attach(held)
    servo, q, gaps = qpik.Servo(flyer, 0.01, constraints=[avoid]), flyer.home, []
    for _ in range(250):
        q = (step := servo.step(q, qpik.pose([0.05, 0, -0.25], rpy=[0.02, 0.01, 0]))).q
        gaps.append(avoid.clearance(flyer, q).distance)
    assert 0.0045 < min(gaps) <= gaps[-1] < 0.0055
    assert abs(step.qd).max() < 0.02


def test_a_carton_is_put_down_ten_millimetres_from_another(ur5):
    size, start = [0.25, 0.2, 0.15], ur5.fk(ur5.home)
    held, goal = qpik.Box(qpik.pose([0, 0, 0.075]), size), qpik.pose([0, 0, -0.2]) @ start
    beside = [qpik.Box(goal @ held.pose @ qpik.pose([0, side, 0]), size) for side in (-0.21, 0.21)]
    avoid = qpik.AvoidCollisions(beside, margin=0.005)
    assert qpik.IK(ur5, constraints=[avoid]).solve(goal).success
    avoid.attach(held)
    planner = pickle.loads(pickle.dumps(qpik.Planner(ur5, constraints=[avoid])))
    plan = planner.plan(ur5.home + np.array([1, 0, 0, 0, 0, 0.5]), goal)
    assert plan.success
    for first, second in zip(plan.q, plan.q[1:], strict=False):
        for pose in ur5.fk(np.linspace(first, second, 100)):
            assert min(by_coal(held, pose, each) for each in beside) > 0.005 - 1e-6
    assert min(by_coal(held, ur5.fk(plan.q[-1]), each) for each in beside) == pytest.approx(0.01, abs=1e-5)


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize(
    ("solid", "text"),
    [
        (qpik.Box(np.eye(4), [1.6, 0.8, 0.04]), '<box size="1.6 0.8 0.04"/>'),
        (qpik.Cylinder(np.eye(4), 0.3, 0.04), '<cylinder radius="0.3" length="0.04"/>'),
        (qpik.Mesh(open_bin([0.4, 0.3, 0.2])), '<mesh filename="bin.stl"/>'),
    ],
)
def test_furniture_in_the_robots_file_is_the_same_as_an_obstacle(
    solid, text, by_hand, load_text, tmp_path, rng
):
    open_bin([0.4, 0.3, 0.2]).export(tmp_path / "bin.stl")
    gantry = with_solids(chain(*SLIDERS), l3=BALL)
    robot, bare = load_text(gantry if by_hand else with_solids(gantry, l0=text), tip="l3"), load_text(gantry)
    avoid = qpik.AvoidCollisions(margin=0.005, shapes={"l0": solid} if by_hand else None)
    for q in random_q(robot, rng, 20, 0.5):
        nearest = avoid.clearance(robot, q)
        assert (nearest.link, nearest.other) == ("l3", "l0")
        assert nearest.distance == pytest.approx(
            qpik.AvoidCollisions(solid).clearance(bare, q).distance, abs=1e-7
        )
    ik = pickle.loads(
        pickle.dumps(qpik.IK(robot, tasks=qpik.PositionTask(), constraints=[avoid], max_searches=20))
    )
    assert ik.solve([0.1, 0.05, 0.05]).success
    assert not ik.solve([0.195, 0.05, 0.02]).success
    assert fraction(validator_of(robot, avoid), [0.1, 0, 0.3], [0.1, 0, -0.3]) < 0.62
    assert qpik.AvoidCollisions(ignore=[("l0", "l3")]).clearance(robot, robot.home).link is None


def test_a_link_that_an_srdf_switches_off_meets_only_its_enabled_pairs(load_text, tmp_path):
    text = chain(*SLIDERS).replace('xyz="0.05 0.0 0.1"', 'xyz="0 0 0"')
    robot = load_text(with_solids(text, l1=BALL, l3=BALL, tip='<sphere radius="0.08"/>'))
    path, floor = tmp_path / "robot.srdf", qpik.HalfSpace([0, 0, -0.3], [0, 0, 1])
    path.write_text(
        '<robot><disable_default_collisions link="tip"/><enable_collisions link1="tip" link2="l1"/></robot>'
    )
    avoid = qpik.AvoidCollisions(floor, srdf=path)
    avoid.attach(qpik.Box(qpik.pose([0, 0.5, 0.2]), [0.1, 0.1, 0.1]), "l0")
    for q, link, distance in [
        ([0, 0, -0.25], "l3", 0.03),
        ([0, 0, 0.11], "l1", 0.01),
        ([0, 0.5, 0.1], "l3", 0.03),
    ]:
        nearest = avoid.clearance(robot, q)
        assert (nearest.link, nearest.distance) == (link, pytest.approx(distance))


@pytest.mark.parametrize("depth", [0.01, 0.06])
@pytest.mark.parametrize(
    "make",
    [
        lambda: qpik.HalfSpace([0, 0, 0], [0, 0, 1], name="table"),
        lambda: qpik.Box(qpik.pose([0.3, 0, -0.1]), [1, 1, 0.2], name="table"),
        lambda: qpik.Mesh(trimesh.creation.box([1, 1, 0.2]), qpik.pose([0.3, 0, -0.1]), name="table"),
        lambda: qpik.Sphere([0, 0, -0.1], 0.1, name="table"),
    ],
)
def test_an_overlap_that_no_joint_can_change_bars_nothing_and_is_named_once(make, depth, panda):
    column = {"panda_link1": qpik.Capsule([0, 0, -0.273 - depth], [0, 0, -0.05], 0.06)}
    avoid = qpik.AvoidCollisions(make(), shapes=column, self_collision=False)
    target = qpik.pose([0.5, 0, 0.4], rpy=[np.pi, 0, 0])
    with pytest.warns(
        qpik.QpikWarning, match=f"'panda_link1' is {1e3 * depth:.0f} mm deep in 'table'"
    ) as caught:
        ik = qpik.IK(panda, constraints=[avoid], max_searches=50)
    assert len(caught) == 1
    assert ik.solve(target).success
    assert qpik.Planner(panda, constraints=[avoid]).plan(panda.home, target).success


def test_an_excused_obstacle_counts_again_once_it_moves(panda):
    ball, column = qpik.Sphere([0, 0, -0.1], 0.1), qpik.Capsule([0, 0, -0.333], [0, 0, -0.05], 0.06)
    shapes = {link: [] for link in panda.frame_names} | {
        "panda_link1": [column, qpik.Sphere([0.2, 0, 0], 0.01)]
    }
    avoid = qpik.AvoidCollisions(ball, shapes=shapes)
    with pytest.warns(qpik.QpikWarning, match="deep in"):
        assert avoid.clearance(panda, panda.home).distance > 0.3
    ball.center = [0.3, 0, 0.1]
    assert avoid.clearance(panda, panda.home).distance == pytest.approx(0.14)


def test_adding_an_obstacle_looks_at_no_other(panda):
    class Counted(qpik.Sphere):
        def __hash__(self):
            looks.append(self)
            return id(self)

    looks, avoid = [], qpik.AvoidCollisions()
    avoid.clearance(panda, panda.home)
    for index in range(50):
        looks.clear()
        avoid.add(ball := Counted([2, 0, index], 0.1), ignore="panda_link1")
    assert {id(each) for each in looks} == {id(ball)}
    assert len(avoid.obstacles) == 50
