"""Coal as the judge of distances, and random things to measure."""

import coal
import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

import qpik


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
    elif isinstance(solid, qpik.Cylinder):
        geometry, own = coal.Cylinder(solid.radius, solid.length), np.array(solid.pose)
    elif isinstance(solid, qpik.Mesh):
        geometry, own = coal.BVHModelOBBRSS(), np.array(solid.pose)
        geometry.beginModel(len(solid.faces), len(solid.vertices))
        geometry.addVertices(np.array(solid.vertices))
        geometry.addTriangles(np.array(solid.faces))
        geometry.endModel()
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
    pose = qpik.pose(point, rpy=rng.uniform(-3, 3, 3)) if kind != "half-space" else None
    if kind == "cylinder":
        return qpik.Cylinder(pose, 2 * radius, rng.uniform(0.002, 0.5))
    if kind == "mesh":
        return qpik.Mesh(open_bin(rng.uniform(0.1, 0.5, 3)), pose)
    if kind == "cloud":
        return qpik.PointCloud(rng.normal(0, 0.05, (200, 3)), radius=0.005, pose=pose)
    return qpik.HalfSpace(point, rng.normal(size=3))


def open_bin(size, wall=0.01):
    """A closed mesh of a box that is open at the top: a floor and four walls, which overlap."""
    half, slabs = np.array(size) / 2, []
    for axis, side in ((2, -1), (0, -1), (0, 1), (1, -1), (1, 1)):
        bounds = np.array([-half, half])
        bounds[:, axis] = sorted([side * half[axis], side * (half[axis] - wall)])
        slabs.append(trimesh.creation.box(bounds=bounds))
    return trimesh.util.concatenate(slabs)
