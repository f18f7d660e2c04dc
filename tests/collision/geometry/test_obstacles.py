import pickle

import numpy as np
import pytest
import trimesh

import qpik

ORIGIN, NAN = (0, 0, 0), (0, np.nan, 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qpik.Sphere(ORIGIN, -0.1), "Sphere radius must be .* 0 or more"),
        (lambda: qpik.Sphere(ORIGIN, np.nan), "Sphere radius"),
        (lambda: qpik.Sphere(NAN, 0.1), r"Sphere center\[1\] is nan"),
        (lambda: qpik.Sphere(ORIGIN, 0.1, velocity=NAN), "Sphere velocity"),
        (lambda: qpik.Capsule(ORIGIN, (1, 2), 0.1), r"Capsule end must have shape \(3,\)"),
        (lambda: qpik.Box(np.eye(4), (1, -1, 1)), "Box size must be three lengths"),
        (lambda: qpik.Box(2 * np.eye(4), (1, 1, 1)), "Box pose is not a pose"),
        (lambda: qpik.Cylinder(np.eye(4), 0.1, -1), "Cylinder length must be"),
        (lambda: qpik.Mesh("gone.stl"), "no mesh file at"),
        (lambda: qpik.Mesh(3), r"a pair \(vertices, faces\)"),
        (lambda: qpik.Mesh((np.eye(3), [[0, 1, 3]])), "indices of vertices, from 0 to 2"),
        (lambda: qpik.Mesh((np.eye(3), [])), r"faces must have shape \(N, 3\)"),
        (lambda: qpik.Mesh(([ORIGIN, NAN, ORIGIN], [[0, 1, 2]])), r"vertices\[1, 1\] is nan"),
        (lambda: qpik.HalfSpace(ORIGIN, ORIGIN), "normal has no length"),
        (lambda: qpik.PointCloud([ORIGIN, NAN]), r"points\[1, 1\] is nan.*Drop such points"),
        (lambda: qpik.PointCloud(np.zeros((3, 5))), r"shape \(N, 3\)"),
        (lambda: qpik.PointCloud(np.zeros((2_000_001, 3), np.int8)), "the most is 2,000,000"),
    ],
)
def test_bad_shapes_are_refused(make, message):
    with pytest.raises(qpik.InputError, match=message):
        make()


def test_a_bad_change_is_refused_and_changes_nothing():
    ball = qpik.Sphere((1, 2, 3), 0.1)
    with pytest.raises(qpik.InputError, match="nan"):
        ball.center = NAN
    with pytest.raises(qpik.InputError, match="Did you mean 'center'"):
        ball.centre = ORIGIN
    with pytest.raises(ValueError, match="read-only"):
        ball.center[0] = 5
    assert repr(ball) == "Sphere(center=[1.0, 2.0, 3.0], radius=0.1)"


def test_an_obstacle_keeps_its_own_copy_and_pickles():
    points = np.ones((4, 3))
    cloud = qpik.PointCloud(points, radius=0.01, velocity=(0, 1, 0), name="scan")
    points[:] = 0
    twin = pickle.loads(pickle.dumps(cloud))
    assert (twin.points.sum(), twin.radius, twin.velocity[1], twin.name) == (12, 0.01, 1, "scan")


def test_a_mesh_is_read_scaled_and_pickles_without_its_file(tmp_path):
    trimesh.creation.box([100, 200, 300]).export(path := tmp_path / "box.stl")
    mesh = qpik.Mesh(path, qpik.pose([1, 0, 0]), scale=0.001, name="crate")
    path.unlink()
    twin = pickle.loads(pickle.dumps(mesh))
    assert (type(twin), twin.closed, twin.name, twin.pose[0, 3]) == (qpik.Mesh, True, "crate", 1)
    assert np.ptp(twin.vertices, axis=0) == pytest.approx([0.1, 0.2, 0.3])
