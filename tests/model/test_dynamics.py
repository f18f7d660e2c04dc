import copyreg
import pickle
from dataclasses import replace

import mujoco
import numpy as np
import pinocchio as pin
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qpik
from qpik.compiled import compile_kernel
from qpik.formats.config import read_config
from qpik.formats.load import _FOLDER, BUNDLED
from qpik.model.access import description_of, dynamics_of, tree_of
from qpik.model.description import Mass
from qpik.model.dynamics import newton_euler
from qpik.model.kinematics import new_kinematics, place_bodies
from qpik.qp.term import traits_of
from qpik.scenario.terms import read_terms
from tests.support import Pinocchio, chain, random_q, random_tree
from tests.terms.mechanisms import FOUR_BAR

pytestmark = pytest.mark.filterwarnings("ignore:.*(velocity limit|no room)")


def with_inertias(text, rng):
    """Give each link a random mass, and a full inertia along turned axes."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if line.startswith("<link"):
            root = rng.normal(0, 0.1, (3, 3))
            matrix = root @ root.T
            moments = (f'i{"xyz"[a]}{"xyz"[b]}="{matrix[a, b]}"' for a in range(3) for b in range(a, 3))
            xyz, rpy = (" ".join(map(str, rng.uniform(-size, size, 3))) for size in (0.1, 3))
            lines[index] = (
                f'{line[:-2]}><inertial><origin xyz="{xyz}" rpy="{rpy}"/><mass value="{rng.uniform(0, 3)}"/>'
                f"<inertia {' '.join(moments)}/></inertial></link>"
            )
    return "\n".join(lines)


def states(robot, rng, count=4):
    return random_q(robot, rng, count), *rng.normal(0, 2, (2, count, robot.dof))


def pinocchio_torques(reference, q, qd, qdd):
    model, spread = reference.model, reference.mapping[:, :-1]
    torques = pin.rnea(model, model.createData(), reference.mapping @ [*q, 1], spread @ qd, spread @ qdd)
    return spread.T @ torques


def assert_same_torques(robot, reference, rng):
    rows = states(robot, rng)
    expected = [pinocchio_torques(reference, *state) for state in zip(*rows, strict=True)]
    assert_allclose(robot.inverse_dynamics(*rows), expected, rtol=0, atol=1e-9)
    assert_allclose(robot.inverse_dynamics(*(each[0] for each in rows)), expected[0], rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(15))
def test_trees_with_sliders_and_mimics_have_pinocchios_torques(seed):
    rng = np.random.default_rng(seed)
    text = with_inertias(random_tree(rng), rng)
    robot = qpik.load(text)
    assert_same_torques(robot, Pinocchio(text, robot.joint_names), rng)


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_robots_have_masses_and_effort_limits(name, rng):
    robot, text = qpik.load(name), (_FOLDER / f"{name}.urdf").read_text().replace(' version="1.2"', "")
    reference = Pinocchio(text, robot.joint_names)
    assert_same_torques(robot, reference, rng)
    assert_array_equal(robot.effort_limit, reference.model.effortLimit)
    assert (abs(robot.inverse_dynamics(robot.home)) < robot.effort_limit).all()


def test_resting_joints_are_carried_and_a_tilted_base_keeps_the_files_gravity(rng):
    text = with_inertias(chain({"kind": "fixed", "rpy": (1, 2, 3)}, {}, {"axis": (0, 1, 0)}, {}), rng)
    robot = qpik.load(text, base="l1", tip="l3")
    assert robot.dof == 2
    assert_same_torques(robot, Pinocchio(text, robot.joint_names), rng)


def test_a_stand_turns_gravity(rng):
    robot = qpik.load("panda")
    q = random_q(robot, rng)
    hanging = robot.with_base(qpik.pose([1, 2, 3], rpy=[np.pi, 0, 0])).with_tool(np.eye(4))
    assert_allclose(hanging.inverse_dynamics(q), -robot.inverse_dynamics(q), atol=1e-12)


def test_a_payload_is_a_body_on_its_frame(rng):
    robot = qpik.load("ur5")
    reference = Pinocchio((_FOLDER / "ur5.urdf").read_text(), robot.joint_names)
    for frame, inertia in [("tool0", np.diag([0.1, 0.2, 0.3]) + 0.01), ("forearm_link", None)]:
        robot = robot.with_payload(5.0, center=[0.01, 0.02, 0.1], inertia=inertia, frame=frame)
        place = reference.model.frames[reference.model.getFrameId(frame)]
        body = pin.Inertia(5.0, np.array([0.01, 0.02, 0.1]), np.zeros((3, 3)) if inertia is None else inertia)
        reference.model.appendBodyToJoint(place.parentJoint, body, place.placement)
    assert_same_torques(pickle.loads(pickle.dumps(robot)), reference, rng)


def test_mjcf_gives_mujocos_torques_and_its_actuators_limits(rng):
    model = mujoco.MjModel.from_xml_string("""
    <mujoco><option gravity="0 -9 1"/><worldbody>
      <body pos="0 0 .1" euler="10 20 30"><joint name="a" armature=".3" pos=".1 0 0"/>
        <joint name="b" type="slide" axis="1 0 0"/><geom type="box" size=".1 .05 .02" euler="5 40 0"/>
        <body pos=".2 0 0"><joint name="c" axis="0 1 0" ref="20" actuatorfrcrange="-7 8"/>
          <joint name="d" axis="1 0 0"/><geom type="capsule" size=".03" fromto="0 0 0 .1 .2 .3"/>
    </body></body></worldbody><actuator>
      <motor joint="a" gear="-20" ctrlrange="-2 2"/><motor joint="a" ctrlrange="-5 5"/>
      <position joint="b" ctrlrange="-1 1" forcerange="-30 40"/><position joint="d" ctrlrange="-1 1"/>
    </actuator></mujoco>""")
    robot, data = qpik.load(model), mujoco.MjData(model)
    assert robot.effort_limit.tolist() == [45, 30, 7, np.inf]
    data.qpos, data.qvel, data.qacc = state = rng.normal(size=(3, 4))
    mujoco.mj_inverse(model, data)
    assert_allclose(robot.inverse_dynamics(*state), data.qfrc_inverse, atol=1e-9)


def test_the_kernel_can_leave_gravity_out(rng):
    robot = qpik.load("iiwa14")
    q, qd, qdd = (each[0] for each in states(robot, rng))
    kinematics, torque = new_kinematics(tree_of(robot), robot.dof), np.ones(robot.dof)
    kinematics.q[:] = q
    compile_kernel(place_bodies)(kinematics)
    compile_kernel(newton_euler)(dynamics_of(robot), kinematics, qd, qdd, False, torque)
    assert_allclose(torque, robot.inverse_dynamics(q, qd, qdd) - robot.inverse_dynamics(q), atol=1e-10)


def test_states_come_in_any_form_and_results_are_new_arrays(rng):
    robot = qpik.load("panda")
    q, qd, qdd = states(robot, rng)
    first = robot.inverse_dynamics(q[0], qd[0], qdd[0])
    robot.inverse_dynamics(q[1], qd[1], qdd[1])
    assert_array_equal(robot.inverse_dynamics(q[0].tolist(), qd[0], np.asfortranarray(qdd)[0]), first)
    assert_array_equal(robot.inverse_dynamics(q[0], qd, qdd[0])[0], first)
    assert robot.inverse_dynamics(q[:0], qd[0]).shape == (0, 7)
    for arguments, message in [
        ((q[0], qd[0, :6], qdd[0]), r"qd must have shape \(7,\) or \(N, 7\)"),
        ((q[0], qd[0], qdd[0] * np.nan), r"qdd\[0\] is nan"),
        ((q, qd[:2]), "same number of rows"),
    ]:
        with pytest.raises(qpik.InputError, match=message):
            robot.inverse_dynamics(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mass": -1}, "mass must be"),
        ({"center": [0, 0]}, "center must have shape"),
        ({"inertia": [1, -1, 1]}, "no negative moment"),
        ({"inertia": np.tri(3)}, "symmetric"),
        ({"inertia": [1] * 6}, "inertia must have shape"),
        ({"frame": "hand"}, "frame"),
    ],
)
def test_a_bad_payload_is_refused(options, message):
    with pytest.raises(qpik.InputError, match=message):
        qpik.load("panda").with_payload(**{"mass": 1} | options)


def test_torque_limits_are_shares_of_the_effort_limits(tmp_path):
    robot = qpik.load("ur5").with_limits(effort={"elbow_joint": 100, "wrist_3_joint": np.inf})
    assert traits_of(qpik.TorqueLimit(0.5), robot).torque_limit.tolist() == [75, 75, 50, 14, 14, np.inf]
    assert traits_of(qpik.TorqueLimit({"elbow_joint": 0.1}), robot).torque_limit[1:3].tolist() == [150, 10]
    with pytest.raises(qpik.InputError, match="at most 1"):
        qpik.TorqueLimit(80)
    path = tmp_path / "lift.toml"
    path.write_text(
        'robot = "ur5"\ntarget = {position = [0.4, 0, 0.4]}\n'
        'constraints = [{type = "TorqueLimit", share = 0.8}]'
    )
    assert [each.share for each in read_terms(read_config(path), robot)["constraints"]] == [0.8]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qpik.from_ets("Rz(a) tx(1) Ry(b) tx(1)").with_limits(effort=9), "has no masses"),
        (lambda: qpik.load("ur5").with_limits(effort=np.inf), "no effort limits"),
        (lambda: qpik.load("ur5").with_mobile_base("floating"), "mobile base"),
        (
            lambda: qpik.load(chain({"kind": "floating"}, {}).replace('lower="-2.8" upper="2.8"', "", 1)),
            "floating",
        ),
        (lambda: qpik.load(FOUR_BAR), "closed linkage"),
    ],
)
def test_a_torque_limit_says_what_the_robot_lacks(make, message):
    robot = make()
    with pytest.raises(qpik.InputError, match=message):
        traits_of(qpik.TorqueLimit(), robot)


def test_a_robot_pickled_without_inertias_opens_and_says_so():
    robot = qpik.load("panda")
    masses = tuple(copyreg.__newobj__(Mass, *each[:3]) for each in description_of(robot).masses)
    old = qpik.Robot(replace(description_of(robot), masses=masses))
    assert_array_equal(old.center_of_mass(robot.home), robot.center_of_mass(robot.home))
    with pytest.raises(qpik.InputError, match="from its file again"):
        old.inverse_dynamics(robot.home)
