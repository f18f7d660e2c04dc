"""One use of each dependency and extra. CI runs this file again with the lowest versions that are declared.

So it needs nothing that only the tests install.
"""

import urllib.request

import distributed
import mujoco
import numpy as np
import pytest
import trimesh

import qpik
from qpik.cli.main import main
from qpik.view.server import LOOPBACK, start_server, url_of

pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit:qpik.QpikWarning")

ARM = """<robot name="arm" xmlns:xacro="http://www.ros.org/wiki/xacro">{}
<link name="a"/><link name="b">{}</link>
<joint name="j" type="continuous"><parent link="a"/><child link="b"/><origin xyz="0 0 {}"/></joint></robot>"""
SCENE = """<mujoco><asset><mesh name="m" {}/></asset><worldbody><geom type="plane" size="1 1 1"/>
<body name="cube"><freejoint/><geom size=".1"/></body>
<body name="a" pos="0 0 1"><joint type="ball"/><geom type="mesh" mesh="m"/>
<site name="tip" pos=".3 0 0"/></body>
</worldbody><equality><connect body1="a" anchor="0 0 1"/></equality></mujoco>"""


@pytest.mark.parametrize("backend", ["native", "quadprog", "osqp", "daqp"])
def test_each_solver_serves_ik_and_servo(backend, ur5, caplog):
    target = ur5.fk(ur5.home + 0.2)
    assert np.allclose(ur5.fk(qpik.IK(ur5, backend=backend).solve(target, ur5.home).q), target, atol=1e-5)
    assert qpik.Servo(ur5, 0.02, backend=backend).run(ur5.home, target).arrived
    assert "backend failed" not in caplog.text


def test_mujoco_reads_files_objects_and_models_without_their_meshes(tmp_path):
    text = SCENE.format('vertex="0 0 0 .1 0 0 0 .1 0 0 0 .1"')
    (tmp_path / "part.xml").write_text(text, "utf-16")
    (tmp_path / "scene.xml").write_text('<mujoco><include file="part.xml"/></mujoco>')
    spec = mujoco.MjSpec.from_string(text)
    for source in (tmp_path / "scene.xml", spec, spec.compile(), SCENE.format('file="gone.stl"')):
        robot = qpik.load(source)
        assert np.allclose(robot.fk([1, 0, 0, 1], "tip")[:3, 3], [0, 0.3, 1])
        assert robot.to_qpos(robot.home).shape == (11,)


def test_xacro_and_yaml_are_read(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/size.xacro").write_text(
        ARM.split("{}")[0] + '<xacro:property name="h" value="2"/></robot>'
    )
    include = '<xacro:include filename="$(find parts)/size.xacro"/>'
    (tmp_path / "arm.xacro").write_text(ARM.format(include, "", "${h / 4}"))
    (tmp_path / "limits.yaml").write_text("joint_limits: {j: {has_velocity_limits: true, max_velocity: 3}}")
    robot = qpik.load(tmp_path / "arm.xacro", limits=tmp_path / "limits.yaml")
    assert (robot.fk([0])[2, 3], robot.velocity_limit[0]) == (0.5, 3)
    (tmp_path / "arm.xacro").write_text(ARM.format(include.replace("parts", "absent"), "", 0))
    with pytest.raises(qpik.InputError, match="cannot find the package 'absent'"):
        qpik.load(tmp_path / "arm.xacro")


@pytest.mark.parametrize("name", ["cube.stl", "cube.dae"])
def test_meshes_are_read_and_covered(name, tmp_path):
    trimesh.creation.box([0.1, 0.1, 0.1]).export(tmp_path / name)
    shape = f'<collision><geometry><mesh filename="{tmp_path / name}"/></geometry></collision>'
    robot = qpik.load(ARM.format("", shape, 0))
    distance = qpik.AvoidCollisions(qpik.Sphere([1, 0, 0], 0.1)).clearance(robot, [0]).distance
    assert 0.8 < distance <= 0.85


def test_tables_and_plots_are_written(tmp_path):
    (tmp_path / "poses.csv").write_text("x,y,z,roll,pitch,yaw\n0.4,0.1,0.3,3,0,0\n")
    poses, joints, back = (str(tmp_path / name) for name in ("poses.csv", "joints.csv", "back.csv"))
    assert main(["ik", "ur5", "--targets", poses, "--out", joints]) == 0
    assert main(["fk", "ur5", "--joints", joints, "--out", back]) == 0
    assert np.allclose(np.loadtxt(back, delimiter=",", skiprows=1)[:3], [0.4, 0.1, 0.3], atol=1e-5)
    assert main(["bench", "discrete_stability", "--out", str(tmp_path / "plots")]) == 0
    assert list((tmp_path / "plots").rglob("*.png"))


def test_a_batch_runs_on_dask_with_a_progress_bar(ur5, rng, tmp_path):
    targets = ur5.fk(rng.uniform(-2, 2, (50, 6)))
    options = {"processes": False, "dashboard_address": None, "local_directory": tmp_path, "host": LOOPBACK}
    options["protocol"] = "tcp"
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    with distributed.LocalCluster(n_workers=1, **options) as cluster, distributed.Client(cluster) as client:
        assert qpik.IK(ur5).solve_batch(targets, executor=client, progress=True).success.all()


def test_the_viewer_serves_its_own_page_only():
    server, opener = start_server(LOOPBACK, 0), urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url_of(server)) as page:
            assert b"<html" in page.read()
        with pytest.raises(urllib.error.HTTPError, match="403"):
            opener.open(urllib.request.Request(url_of(server), headers={"Origin": "http://other.example"}))
    finally:
        server.stop()
