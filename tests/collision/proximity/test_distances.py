import numpy as np
import pytest
import trimesh

import qpik
from qpik.collision.geometry.distances import to_box, to_segment
from tests.collision.support import coal_distance, coal_solid, open_bin, random_obstacle
from tests.support import central_difference, chain, random_q


def way_out_of_cylinder(shape, pose, cylinder):
    """Minus the shortest shift that frees a shape, by ever finer samples of all directions."""
    ends = [shape.center] if isinstance(shape, qpik.Sphere) else [shape.start, shape.end]
    ends, rng, best = ends @ pose[:3, :3].T + pose[:3, 3], np.random.default_rng(0), np.zeros((1, 3))
    for spread in 0.6 ** np.arange(36):
        normals = best[rng.integers(len(best), size=3000)] + spread * rng.normal(size=(3000, 3))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        support = cylinder.radius * np.hypot(*normals.T[:2]) + cylinder.length / 2 * abs(normals[:, 2])
        gaps = (normals @ ends.T).min(axis=1) - support
        best = normals[np.argsort(gaps)[-20:]]
    return gaps.max() - shape.radius


@pytest.fixture
def arm(load_text):
    """Skewed axes, a slider and a mimic joint, far from the origin so that nothing counts as its mount."""
    joints = {"xyz": (0, 0, 9)}, {"axis": (1, 0.3, 0)}, {"kind": "prismatic", "limits": (0, 0.3)}
    return load_text(chain(*joints, {"axis": (0, 1, 0), "mimic": ("j2", -0.7, 0.2)}, {"axis": (1, 0, 0)}))


@pytest.mark.parametrize("kind", ["sphere", "capsule", "box", "cylinder", "half-space"])
@pytest.mark.parametrize(
    "shape", [qpik.Sphere([0.1, 0, 0], 0.05), qpik.Capsule([0, 0.1, 0], [0.2, 0, 0.3], 0.04)]
)
def test_distances_match_coal_and_gradients_match_central_differences(kind, shape, arm, rng):
    avoid, overlaps = qpik.AvoidCollisions(shapes={"tip": shape}), 0
    for q in random_q(arm, rng, 60):
        avoid.add(obstacle := random_obstacle(kind, rng, arm.fk(q)[:3, 3]))
        found = avoid.clearance(arm, q)
        expected = coal_distance(coal_solid(shape, arm.fk(q)), coal_solid(obstacle))
        if kind == "cylinder" and expected < 0:  # Coal's way out of one is not always the shortest.
            expected = way_out_of_cylinder(shape, np.linalg.solve(obstacle.pose, arm.fk(q)), obstacle)
        assert found.distance == pytest.approx(expected, abs=1e-6)
        slopes = central_difference(lambda q: avoid.clearance(arm, q).distance, q)
        assert found.gradient == pytest.approx(slopes, abs=1e-6)
        assert (found.link, found.other) == ("tip", obstacle)
        # Coal errs for a ball whose centre is exactly on a cylinder, so the centre goes just outside.
        outward = (found.point - found.other_point) / found.distance
        on_obstacle = coal_solid(qpik.Sphere(found.other_point + 1e-6 * outward, 1e-3))
        assert coal_distance(on_obstacle, coal_solid(obstacle)) == pytest.approx(-1e-3, abs=1e-5)
        overlaps += expected < 0
        avoid.remove(obstacle)
    assert 0 < overlaps < 60


def test_self_distances_match_coal_along_a_long_chain(rng):
    robot = qpik.load("valkyrie")
    links = [robot.frame_names[index] for index in (1, 6, -1)]
    shapes = {link: qpik.Capsule(*rng.normal(0, 0.1, (2, 3)), 0.03) for link in links}
    avoid = qpik.AvoidCollisions(shapes=shapes)
    for q in random_q(robot, rng, 50):
        placed = [coal_solid(shapes[link], robot.fk(q, link)) for link in links]
        found = avoid.clearance(robot, q)
        assert found.distance == pytest.approx(min(coal_distance(placed[n - 1], placed[n]) for n in range(3)))
        slopes = central_difference(lambda q: avoid.clearance(robot, q).distance, q)
        assert found.gradient == pytest.approx(slopes, abs=1e-6)


def test_the_broad_phase_loses_no_pair(panda, rng):
    shapes = qpik.link_shapes(panda)
    for q in random_q(panda, rng, 10):
        kinds = ["sphere", "capsule", "box"] * 2
        obstacles = [
            random_obstacle(kind, rng, rng.normal(0, 0.5, 3) + np.array([0, 0, 1])) for kind in kinds
        ]
        placed = [coal_solid(shape, panda.fk(q, link)) for link in list(shapes)[1:] for shape in shapes[link]]
        expected = min(coal_distance(each, coal_solid(other)) for each in placed for other in obstacles)
        found = qpik.AvoidCollisions(obstacles, self_collision=False).clearance(panda, q)
        assert found.distance == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("count", [1, 2, 12, 13, 100, 5000])
def test_a_cloud_is_as_near_as_its_nearest_point(count, arm, rng):
    pose, points = qpik.pose([0.1, 0, 9.8], rpy=[1, 2, 3]), rng.normal(0, 0.6, (count, 3))
    shape = qpik.Capsule([0, 0, 0], [0.2, 0, 0.3], 0.04)
    avoid = qpik.AvoidCollisions(qpik.PointCloud(points, radius=0.01, pose=pose), shapes={"tip": shape})
    for q in random_q(arm, rng, 20):
        local = (np.linalg.inv(arm.fk(q)) @ pose @ np.column_stack([points, np.ones(count)]).T)[:3].T
        feet = np.clip(local @ shape.end / (shape.end @ shape.end), 0, 1)[:, None] * shape.end
        found = avoid.clearance(arm, q)
        assert found.distance == pytest.approx(np.linalg.norm(local - feet, axis=1).min() - 0.05)
        slopes = central_difference(lambda q: avoid.clearance(arm, q).distance, q, 1e-7)
        assert found.gradient == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        (((0.5, 0.3, 0), (2, 0, 0)), 0.3),  # Parallel.
        (((3, 0, 0), (-1, 0, 0)), 1.0),  # In line.
        (((0.5, -1, 0), (0, 2, 0)), 0.0),  # Crossing.
        (((0, 0, 0), (1, 0, 0)), 0.0),  # The same.
        (((0.5, 0, 0), (0, 0, 0)), 0.0),  # A point on it.
    ],
)
def test_degenerate_segments_still_have_a_normal(other, expected):
    distance, _, normal = to_segment((0, 0, 0), (1, 0, 0), *other)
    assert (distance, np.linalg.norm(normal)) == pytest.approx((expected, 1.0))


def test_a_segment_through_a_thin_wall_or_flat_on_a_box():
    assert to_box((-0.1, 0, 0), (0.4, 0, 0), (0.001, 1, 1))[0] == pytest.approx(-0.101)
    distance, share, normal = to_box((-2, 0, 0.6), (4, 0, 0), (0.5, 0.5, 0.5))
    assert (distance, *normal) == pytest.approx((0.1, 0, 0, 1))
    assert 0.375 <= share <= 0.625


@pytest.mark.parametrize(
    "shape", [qpik.Sphere([0.1, 0, 0], 0.01), qpik.Capsule([0, 0, 0], [0.1, 0, 0.1], 0.01)]
)
def test_a_concave_mesh_is_as_near_as_coal_says(shape, arm, rng):
    avoid, overlaps = qpik.AvoidCollisions(shapes={"tip": shape}), 0
    for q in random_q(arm, rng, 150):
        avoid.add(mesh := random_obstacle("mesh", rng, arm.fk(q)[:3, 3]))
        found, expected = (
            avoid.clearance(arm, q),
            coal_distance(coal_solid(shape, arm.fk(q)), coal_solid(mesh)),
        )
        if expected > 0:
            assert found.distance == pytest.approx(expected, abs=1e-6)
            slopes = central_difference(lambda q: avoid.clearance(arm, q).distance, q, 1e-7)
            assert found.gradient == pytest.approx(slopes, abs=1e-5)
        else:
            overlaps += 1
            assert found.distance < 0
        avoid.remove(mesh)
    assert 0 < overlaps < 100


def test_a_closed_mesh_is_solid_and_an_open_one_is_a_surface(load_text, rng):
    slider = {"kind": "prismatic", "xyz": (0, 0, 0)}
    robot = load_text(chain(*({**slider, "axis": axis} for axis in np.eye(3))), tip="l3")
    cube, pose = trimesh.creation.box([1, 0.8, 0.6]).subdivide(), qpik.pose([1, 1, 1], rpy=[1, 2, 3])
    mixed = np.where(rng.random((len(cube.faces), 1)) < 0.5, cube.faces, cube.faces[:, ::-1])
    meshes = [qpik.Mesh((cube.vertices, faces), pose) for faces in (cube.faces, mixed, cube.faces[1:])]
    box, solid, unoriented, opened = (
        qpik.AvoidCollisions(each, shapes={"l3": qpik.Sphere([0, 0, 0], 0.02)})
        for each in (qpik.Box(pose, [1, 0.8, 0.6]), *meshes)
    )
    assert [mesh.closed for mesh in meshes] == [True, True, False]
    for q in rng.uniform(0.4, 1.6, (200, 3)):
        expected = box.clearance(robot, q)
        for avoid in (solid, unoriented):
            found = avoid.clearance(robot, q)
            assert (found.distance, *found.gradient) == pytest.approx((expected.distance, *expected.gradient))
    assert opened.clearance(robot, [1, 1, 1]).distance == pytest.approx(0.28)


@pytest.mark.parametrize("kind", ["bin", "disc"])
def test_a_bar_that_is_pressed_into_a_corner_or_flat_on_a_face_keeps_the_margin(kind, load_text):
    sliders = [{"kind": "prismatic", "xyz": (0, 0, 0), "axis": axis} for axis in np.eye(3)]
    robot = load_text(chain(*sliders, {"xyz": (0, 0, 0), "axis": (0, 1, 0)}), tip="l4")
    below = qpik.pose([0, 0, -0.2])
    obstacle = (
        qpik.Mesh(open_bin([0.8, 0.4, 0.3]), below) if kind == "bin" else qpik.Cylinder(below, 0.1, 0.1)
    )
    avoid = qpik.AvoidCollisions(obstacle, shapes={"l4": qpik.Capsule([-0.2, 0, 0], [0.2, 0, 0], 0.03)})
    servo, q = qpik.Servo(robot, constraints=[avoid], tasks=qpik.PositionTask()), np.array([0.01, 0, 0, 0.05])
    for _ in range(1500):
        q = servo.jog(q, [0.5, 0.4, -1] if kind == "bin" else [0, 0, -1]).q
    assert avoid.clearance(robot, q).distance == pytest.approx(0.02, abs=0.002)
