"""Random scenes, against MuJoCo."""

import itertools
import pickle
import re

import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from qpik.model.access import description_of
from tests.formats.random_mjcf import Scene, shaken

pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit:qpik.QpikWarning")
SOLIDS = 'type="(capsule|box|cylinder|ellipsoid)"'


def keyed(scene, folder, rng):
    """The scene's file with a random home keyframe, its model, and its data there."""
    qpos = shaken(mujoco, mujoco.MjModel.from_xml_path(scene.save(folder)), rng)
    key = f'qpos="{" ".join(map(str, qpos))}" mpos=".1 .2 .1" mquat=".5 .5 -.5 .5"'
    path = scene.save(folder, f'<keyframe><key name="home" {key}/></keyframe>')
    model = mujoco.MjModel.from_xml_path(path)
    data = mujoco.MjData(model)
    mujoco.mj_resetDataKeyframe(model, data, 0)
    mujoco.mj_fwdPosition(model, data)
    return path, model, data


def pose_of(part):
    return qpik.pose(part.xpos, rotation=part.xmat.reshape(3, 3))


@pytest.mark.parametrize("seed", range(20))
def test_poses_jacobians_and_masses_are_mujocos(seed, tmp_path):
    rng = np.random.default_rng(seed)
    scene = Scene(rng, loops=seed % 3)
    path, model, data = keyed(scene, tmp_path, rng)
    source = [path, model, mujoco.MjSpec.from_file(path)][seed % 3]
    robot = pickle.loads(pickle.dumps(qpik.load(source).with_limits(velocity=2)))
    assert_allclose(robot.to_qpos(robot.home), data.qpos, atol=1e-12)
    for name in scene.bodies:
        assert_allclose(robot.fk(robot.home, name), pose_of(data.body(name)), atol=1e-12)

    q = robot.from_qpos(shaken(mujoco, model, rng))
    q[[":q" in name for name in robot.joint_names]] *= -1.7  # Neither sign nor length means anything.
    data.qpos = robot.to_qpos(q, data.qpos)
    mujoco.mj_fwdPosition(model, data)
    rates = robot.from_qvel(np.tile(q, (model.nv, 1)), np.eye(model.nv))
    qd = rng.normal(size=robot.dof)
    for name in scene.bodies:
        assert_allclose(robot.fk(q, name), pose_of(data.body(name)), atol=1e-12)
    for name in scene.links:
        jacobian = np.zeros((6, model.nv))
        mujoco.mj_jacBody(model, data, jacobian[:3], jacobian[3:], model.body(name).id)
        assert_allclose(robot.jacobian(q, name) @ rates.T, jacobian, atol=1e-12)
        assert_allclose(robot.jacobian(q, name) @ qd, jacobian @ robot.to_qvel(q, qd), atol=1e-12)
    links = [model.body(name).id for name in scene.links]
    center = np.average(data.xipos[links], axis=0, weights=model.body_mass[links])
    assert_allclose(robot.center_of_mass(q), center, atol=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_scenery_and_the_pairs_that_touch_are_mujocos(seed, tmp_path):
    rng = np.random.default_rng(seed)
    scene = Scene(rng, masks=True)
    path, model, data = keyed(scene, tmp_path, rng)
    description = description_of(qpik.load(path))
    assert {each.link for each in description.collisions} <= set(scene.links)
    for solid in description.scenery:
        geom = model.geom(solid.name)
        assert_allclose(solid.origin, pose_of(data.geom(solid.name)), atol=1e-12)
        assert solid.kind == mujoco.mjtGeom(geom.type[0]).name.removeprefix("mjGEOM_").lower()

    def owner(geom):
        body = model.body(model.geom_bodyid[geom]).name
        return body if body in scene.links else model.geom(geom).name

    # With a margin this wide, every pair that MuJoCo checks is in contact. Only between
    # spheres does its search for the nearest points never give up at such a distance.
    scene.text, scene.included = (
        re.sub(SOLIDS, 'type="sphere"', each) for each in (scene.text, scene.included)
    )
    wide = scene.save(tmp_path, '<default><geom margin="50"/><pair margin="50"/></default>')
    model = mujoco.MjModel.from_xml_path(wide)
    mujoco.mj_kinematics(model, data := mujoco.MjData(model))
    mujoco.mj_collision(model, data)
    moving = {name for name in scene.links if model.body(name).weldid}
    theirs = {frozenset(map(owner, contact.geom)) for contact in data.contact}
    rules = description.contacts
    ours = {frozenset(pair) for pair in itertools.combinations(rules.colliders, 2) if rules.checks(*pair)}
    assert (
        {pair for pair in ours if pair & moving} == {p for p in theirs if p & moving and len(p) == 2} != set()
    )
