import coal
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpik
from qpik.collision.distances import to_box, to_segment
from tests.support import central_difference, chain, random_q


def coal_solid(solid, pose=None):
    """A solid as Coal takes it, carried by the frame `pose`."""
    own = np.eye(4)
    if isinstance(solid, qpik.Sphere):
        geometry, own[:3, 3] = coal.Sphere(solid.radius), solid.center
    elif isinstance(solid, qpik.Capsule):
        span = solid.end - solid.start
        geometry, own[:3, 3] = coal.Capsule(solid.radius, np.linalg.norm(span)), solid.start + span / 2
        own[:3, :3] = Rotation.align_vectors([span], [[0, 0, 1]])[0].as_matrix()
    elif isinstance(solid, qpik.Box):
        geometry, own = coal.Box(*solid.size), np.array(solid.pose)
    else:
        geometry = coal.Halfspace(np.array(solid.normal), float(solid.normal @ solid.point))
    placed = own if pose is None else pose @ own
    return geometry, coal.Transform3s(placed[:3, :3], placed[:3, 3])


def coal_distance(first, second):
    request = coal.DistanceRequest()
    request.gjk_tolerance = request.epa_tolerance = 1e-10
    return coal.distance(*first, *second, request, coal.DistanceResult())


def random_obstacle(kind, rng, near):
    point, radius = near + rng.normal(0, 0.15, 3), rng.uniform(0.01, 0.1)
    if kind == "sphere":
        return qpik.Sphere(point, radius)
    if kind == "capsule":
        return qpik.Capsule(point, point + rng.normal(0, 0.3, 3), radius)
    if kind == "box":
        return qpik.Box(qpik.pose(point, rpy=rng.uniform(-3, 3, 3)), rng.uniform(0.002, 0.6, 3))
    return qpik.HalfSpace(point, rng.normal(size=3))


@pytest.fixture
def arm(load_text):
    """Skewed axes, a slider and a mimic joint, far from the origin so that nothing counts as its mount."""
    joints = {"xyz": (0, 0, 9)}, {"axis": (1, 0.3, 0)}, {"kind": "prismatic", "limits": (0, 0.3)}
    return load_text(chain(*joints, {"axis": (0, 1, 0), "mimic": ("j2", -0.7, 0.2)}, {"axis": (1, 0, 0)}))


@pytest.mark.parametrize("kind", ["sphere", "capsule", "box", "half-space"])
@pytest.mark.parametrize(
    "shape", [qpik.Sphere([0.1, 0, 0], 0.05), qpik.Capsule([0, 0.1, 0], [0.2, 0, 0.3], 0.04)]
)
def test_distances_match_coal_and_gradients_match_central_differences(kind, shape, arm, rng):
    avoid, overlaps = qpik.AvoidCollisions(shapes={"tip": shape}), 0
    for q in random_q(arm, rng, 60):
        avoid.add(obstacle := random_obstacle(kind, rng, arm.fk(q)[:3, 3]))
        found = avoid.clearance(arm, q)
        expected = coal_distance(coal_solid(shape, arm.fk(q)), coal_solid(obstacle))
        assert found.distance == pytest.approx(expected, abs=1e-6)
        slopes = central_difference(lambda q: avoid.clearance(arm, q).distance, q)
        assert found.gradient == pytest.approx(slopes, abs=1e-6)
        assert (found.link, found.other) == ("tip", obstacle)
        on_obstacle = coal_solid(qpik.Sphere(found.other_point, 1e-3))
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
