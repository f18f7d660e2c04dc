import pickle

import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree

import qpik
from qpik.collision.covers import cover_cache
from qpik.formats.meshes import find_mesh
from tests.support import chain, random_q

ARM = chain({}, {"axis": (0, 1, 0)}, {"axis": (0, 1, 0)})


def with_solids(text=ARM, tag="collision", origin="", **solids):
    for link, solid in solids.items():
        element = f"<{tag}>{origin}<geometry>{solid}</geometry></{tag}>"
        text = text.replace(f'<link name="{link}"/>', f'<link name="{link}">{element}</link>')
    return text


def outside(points, shapes):
    """How far each point lies outside all the shapes."""
    gaps = []
    for shape in shapes:
        start, end = (shape.center,) * 2 if isinstance(shape, qpik.Sphere) else (shape.start, shape.end)
        shares = np.clip((points - start) @ (end - start) / ((end - start) @ (end - start) + 1e-30), 0, 1)
        gaps.append(np.linalg.norm(points - start - shares[:, None] * (end - start), axis=1) - shape.radius)
    return np.min(gaps, axis=0)


@pytest.mark.parametrize(
    ("solid", "half", "inside"),
    [
        ('<box size="0.3 0.25 0.2"/>', (0.15, 0.125, 0.1), lambda p: np.ones(len(p), bool)),
        ('<box size="0.3 0.2 0"/>', (0.15, 0.1, 0), lambda p: np.ones(len(p), bool)),
        ('<box size="0 0 0"/>', (0, 0, 0), lambda p: np.ones(len(p), bool)),
        ('<cylinder radius="0.1" length="0.05"/>', (0.1, 0.1, 0.025), lambda p: np.hypot(*p.T[:2]) <= 0.1),
        ('<sphere radius="0.1"/>', (0.1, 0.1, 0.1), lambda p: np.linalg.norm(p, axis=1) <= 0.1),
    ],
)
def test_a_primitive_is_covered_through_and_through(solid, half, inside, load_text, rng):
    robot = load_text(with_solids(l1=solid, origin='<origin xyz="0.1 0.2 0.3" rpy="1 2 3"/>'))
    points = np.clip(rng.uniform(-1.2, 1.2, (20_000, 3)), -1, 1) * half
    pose = qpik.pose([0.1, 0.2, 0.3], rpy=[1, 2, 3])
    assert (
        outside(points[inside(points)] @ pose[:3, :3].T + pose[:3, 3], qpik.link_shapes(robot)["l1"]).max()
        < 1e-9
    )


@pytest.mark.parametrize("suffix", ["stl", "obj", "dae"])
def test_a_bent_mesh_gets_several_shapes_and_a_true_report(suffix, load_text, tmp_path, rng):
    bars = [trimesh.creation.box(bounds=[[0, 0, 0], corner]) for corner in ([400, 40, 40], [40, 300, 40])]
    trimesh.util.concatenate(bars).export(tmp_path / f"bent.{suffix}")
    robot = load_text(with_solids(l2=f'<mesh filename="bent.{suffix}" scale="0.001 -0.001 0.001"/>'))
    shapes, single = qpik.link_shapes(robot), qpik.link_shapes(robot, tolerance=1)
    unit = np.clip(rng.uniform(-0.1, 1.1, (20_000, 3)), 0, 1)
    solid = np.concatenate([unit * [0.4, -0.04, 0.04], unit * [0.04, -0.3, 0.04]])
    assert (len(single["l2"]), len(shapes["l2"]) > 1) == (1, True)
    assert shapes.looseness["l2"] <= 0.02 < 0.1 < single.looseness["l2"]
    assert outside(solid, shapes["l2"]).max() < 1e-7
    around = rng.uniform([-0.05, -0.35, -0.05], [0.45, 0.05, 0.09], (100_000, 3))
    stuck_out = KDTree(solid).query(around[outside(around, shapes["l2"]) < 0])[0].max()
    assert stuck_out == pytest.approx(shapes.looseness["l2"], abs=0.004)
    assert f"{1e3 * shapes.looseness['l2']:.0f}" in str(shapes).splitlines()[1]


@pytest.mark.parametrize(
    ("spelling", "place", "variable"),
    [
        ("meshes/a.stl", "ws/arm/urdf/meshes/a.stl", None),
        ("../meshes/a.stl", "ws/arm/meshes/a.stl", None),
        (r"meshes\a.stl", "ws/arm/meshes/a.stl", None),
        ("package://arm/meshes/a.stl", "ws/arm/meshes/a.stl", None),
        ("package://renamed/meshes/a%20b.stl", "ws/arm/meshes/a b.stl", None),
        ("package://hand/meshes/a.stl", "ws/hand/meshes/a.stl", None),
        ("file://{root}/far/a.stl", "far/a.stl", None),
        ("file:///another/machine/meshes/a.stl", "ws/arm/meshes/a.stl", None),
        ("package://hand/a.stl", "far/share/hand/a.stl", "AMENT_PREFIX_PATH"),
        ("package://hand/a.stl", "far/hand/a.stl", "ROS_PACKAGE_PATH"),
        ("package://hand/a.stl", "far/grippers/hand/a.stl", "ROS_PACKAGE_PATH"),
    ],
)
def test_meshes_are_found(spelling, place, variable, tmp_path, monkeypatch):
    folder, spelling = tmp_path / "ws/arm/urdf", spelling.format(root=tmp_path)
    folder.mkdir(parents=True)
    if variable:
        monkeypatch.setenv(variable, str(tmp_path / "far"))
    assert find_mesh(spelling, folder) is None
    (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / place).touch()
    assert find_mesh(spelling, folder).resolve() == (tmp_path / place).resolve()


def test_missing_meshes_are_reported_when_collisions_are_asked_for(load_text):
    meshes = {"l1": '<mesh filename="package://gone/a.stl"/>', "l3": '<mesh filename="file:///gone/b.dae"/>'}
    robot = load_text(with_solids(l2='<sphere radius="0.1"/>', **meshes))
    assert qpik.IK(robot).solve(robot.fk([0.1, 0.2, 0.3])).success
    for user in (qpik.Servo, qpik.IK):
        with pytest.raises(
            qpik.InputError, match=r"'l1', 'l3'.*package://gone/a.stl.*ROS_PACKAGE_PATH.*shapes="
        ):
            user(robot, constraints=[qpik.AvoidCollisions()])
    with pytest.raises(qpik.InputError, match="links 'l3'"):
        qpik.link_shapes(robot, shapes={"l1": []})
    assert set(qpik.link_shapes(robot, shapes={"l1": [], "l3": qpik.Sphere([0, 0, 0], 0.1)})) == {"l2", "l3"}


@pytest.mark.parametrize(
    ("solid", "message"),
    [
        ('<sphere radius="-1"/>', r"sphere has the size \[-1.0\]"),
        ("<box/>", "box has the size"),
        ('<cone radius="1" length="1"/>', "does not know the geometry 'cone'"),
        ('<mesh filename="empty.stl"/>', "empty.stl"),
        ('<mesh filename="junk.dae"/>', "junk.dae"),
    ],
)
def test_geometry_that_cannot_be_read_is_an_error(solid, message, load_text, tmp_path):
    (tmp_path / "empty.stl").touch()
    (tmp_path / "junk.dae").write_text("version 1\noid sha256:0\n")
    with pytest.raises(qpik.InputError, match=f"'l1'.*{message}"):
        qpik.link_shapes(load_text(with_solids(l1=solid)))


def test_visuals_serve_only_a_file_with_no_collision_geometry(load_text):
    drawn = with_solids(tag="visual", l1='<sphere radius="0.1"/>')
    assert list(qpik.link_shapes(load_text(drawn))) == ["l1"]
    with pytest.warns(qpik.QpikWarning, match="'l1' .* unprotected"):
        assert list(qpik.link_shapes(load_text(with_solids(drawn, l2='<sphere radius="0.1"/>')))) == ["l2"]
    with pytest.raises(qpik.InputError, match="no collision geometry"):
        qpik.link_shapes(load_text(ARM))
    with pytest.raises(qpik.InputError, match="Did you mean 'tip'"):
        qpik.link_shapes(load_text(ARM), shapes={"tipp": []})


def test_a_pickled_solver_needs_no_meshes(load_text, tmp_path):
    trimesh.creation.box([0.03, 0.03, 0.2]).export(tmp_path / "bar.stl")
    robot = load_text(with_solids(l3='<mesh filename="bar.stl"/>'))
    target = robot.fk([0.1, 0.2, 0.3])
    limits = qpik.PositionLimits(lower=-2, upper=2)
    ik = qpik.IK(robot, constraints=[qpik.AvoidCollisions(qpik.Sphere(target[:3, 3], 0.1)), limits])
    (tmp_path / "bar.stl").unlink()
    twin = pickle.loads(pickle.dumps(ik))
    assert (twin.solve(target).success, twin.solve(robot.fk([0.1, 1.5, 0.3])).success) == (False, True)


def test_close_links_may_overlap_their_covers_but_never_touch(load_text):
    """Two plates pass 1 cm apart, well within each other's covers, until a slider closes the gap."""
    plate = '<box size="0.3 0.3 0.02"/>'
    text = chain({"xyz": (0, 0, 0.03)}, {"kind": "prismatic", "xyz": (0, 0, 0), "limits": (-0.02, 0.05)})
    robot = load_text(with_solids(text, l0=plate, l2=plate))
    avoid = qpik.AvoidCollisions()
    for turn in np.linspace(-2.8, 2.8, 15):
        assert avoid.clearance(robot, [turn, -0.0101]).distance < 0
        assert avoid.clearance(robot, [turn, 0.03]).distance > 0


def test_a_fit_is_kept_on_disk_and_a_damaged_one_is_made_again(panda, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    fits, cover = [], cover_cache.cover
    monkeypatch.setattr(cover_cache, "cover", lambda *given: fits.append(1) or cover(*given))

    def fit(length=0.05):
        can = qpik.Cylinder(np.eye(4), 0.03, length)
        return repr(qpik.link_shapes(panda, shapes={"panda_link8": can})["panda_link8"]), len(fits)

    first, again = fit(), fit()
    (stored,) = (tmp_path / "qpik" / "covers").iterdir()
    stored.write_bytes(stored.read_bytes()[:200])
    assert (again, fit(), fit(0.06)[1]) == (first, (first[0], 2), 3)


@pytest.mark.parametrize("name", ["fr3", "gen3", "iiwa14", "panda", "ur5", "ur5e"])
def test_bundled_shapes_are_as_tight_as_was_asked(name):
    robot = qpik.load(name)
    assert 0.005 < max(qpik.link_shapes(robot).looseness.values()) <= 0.01
    assert max(qpik.link_shapes(robot, tolerance=0.005).looseness.values()) <= 0.005


@pytest.mark.parametrize("name", ["fr3", "panda"])
def test_the_franka_hand_closes_on_a_can(name, ur5):
    robot = qpik.load(name)
    grasp = robot.fk(robot.home) @ qpik.pose([0, 0, 0.11], rpy=[0, np.pi / 2, -np.pi / 4])
    gaps = [
        qpik.AvoidCollisions(
            qpik.Cylinder(grasp, 0.03, 0.12), shapes=qpik.link_shapes(robot, hand=True, opening=each)
        )
        .clearance(robot, robot.home)
        .distance
        for each in (0.08, 0.058)
    ]
    assert gaps[1] < 0 < 0.004 < gaps[0] <= 0.01
    with pytest.raises(qpik.InputError, match="needs the flange"):
        qpik.link_shapes(ur5, hand=True)


@pytest.mark.parametrize("name", ["fr3", "gen3", "iiwa14", "panda", "ur5", "ur5e"])
def test_bundled_shapes_hold_the_joints_and_leave_home_free(name, rng):
    robot = qpik.load(name).with_base(qpik.pose([1, 2, 3]))
    shapes = qpik.link_shapes(robot)
    assert len(shapes) == robot.dof + 1
    for q in random_q(robot, rng, 3):
        # Each joint's centre lies within some link. The UR5e's last frame is in the recess of its flange.
        for link in list(shapes)[1 : -1 if name == "ur5e" else None]:
            origins = {
                each: np.linalg.solve(robot.fk(q, each), robot.fk(q, link)[:, 3])[None, :3] for each in shapes
            }
            assert min(outside(origin, shapes[each])[0] for each, origin in origins.items()) < 0
    # The Panda's own fifth and seventh links are only 22 mm apart there.
    assert qpik.AvoidCollisions().clearance(robot, robot.home).distance > (0.015 if name == "panda" else 0.02)


FOLDED = [0, -1.2, 0, -3.05, 0, 0.3, 0]


def test_an_srdf_disables_pairs(panda, tmp_path):
    path, pairs = tmp_path / "panda.srdf", []
    for _ in range(30):
        lines = [f'<disable_collisions link1="{two}" link2="{one}" reason="Never"/>' for one, two in pairs]
        path.write_text(f'<robot name="p">{"".join(lines)}<group name="arm"/></robot>')
        nearest = qpik.AvoidCollisions(srdf=path).clearance(panda, FOLDED)
        if nearest.link is None:
            break
        assert (nearest.link, nearest.other) not in pairs
        pairs.append((nearest.link, nearest.other))
    assert 5 < len(pairs) < 29

    defaults = "".join(f'<disable_default_collisions link="{link}"/>' for link in panda.frame_names)
    path.write_text(f'<robot>{defaults}<enable_collisions link1="panda_link0" link2="panda_link5"/></robot>')
    nearest = qpik.AvoidCollisions(srdf=path).clearance(panda, FOLDED)
    assert (nearest.link, nearest.other) == ("panda_link0", "panda_link5")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<robot><disable_collisions link1="a" link2="b"/></robot>', "for another robot"),
        ('<robot>\n<disable_collisions link1="a"/></robot>', "line 2.*link2"),
        ("<robot><xacro:arm/></robot>", "uses xacro"),
        (ARM, "not an SRDF"),
        ("", "not valid XML"),
    ],
)
def test_a_wrong_srdf_is_an_error(text, message, panda, tmp_path):
    (tmp_path / "a.srdf").write_text(text)
    with pytest.raises(qpik.InputError, match=message):
        qpik.AvoidCollisions(srdf=tmp_path / "a.srdf").clearance(panda, panda.home)
