"""Acceleration, jerk, envelopes and soft limits, from each kind of file."""

import contextlib
import json
import math
import pickle

import numpy as np
import pinocchio as pin
import pytest
from numpy.testing import assert_allclose

import qpik
from qpik.cli.main import main
from qpik.formats.config import read_config
from qpik.formats.robot_table import read_robot
from tests.support import chain, random_q

ARM = chain({}, {})
MOVEIT = """# Réglages
default_velocity_scaling_factor: 0.1
joint_limits:
  j1: &first
    has_velocity_limits: true
    max_velocity: 1.5
    has_acceleration_limits: true
    max_acceleration: 4
    has_jerk_limits: True
    max_jerk: 1e3
  j2:
    <<: *first
    has_jerk_limits: false
    max_jerk: 0
    has_deceleration_limits: true
    max_deceleration: -3
    min_position: !degrees -90
"""


def limited(attributes="", parts="", text=ARM):
    """The arm, with more attributes in j1's <limit> and more elements after it."""
    return text.replace('velocity="2.0"/>', f'velocity="2.0" {attributes}/>{parts}', 1)


@pytest.fixture
def load_with(tmp_path):
    def load(yaml, robot=ARM, encoding="utf-8"):
        (tmp_path / "joint_limits.yaml").write_text(yaml, encoding)
        return qpik.load(robot, limits=tmp_path / "joint_limits.yaml")

    return load


@pytest.mark.parametrize(
    ("attributes", "acceleration"),
    [('acceleration="2"', 2), ('acceleration="2" deceleration="1.5"', 1.5), ("", math.inf)],
)
def test_urdf_gives_acceleration_and_jerk(attributes, acceleration):
    robot = qpik.load(limited(f'{attributes} jerk="5"').replace("<robot ", '<robot version="1.2" '))
    assert robot.acceleration_limit.tolist() == [acceleration, math.inf]
    assert robot.jerk_limit.tolist() == [5, math.inf]


def test_a_rate_of_zero_warns():
    with pytest.warns(qpik.QpikWarning, match="0 or less on 'j1'"):
        assert qpik.load(limited('acceleration="0"')).acceleration_limit[0] == math.inf


def test_soft_limits_hold_when_asked_for_and_only_narrow():
    text = limited(parts='<safety_controller soft_lower_limit="-1" soft_upper_limit="3" k_velocity="1"/>')
    hard, soft = qpik.load(text), qpik.load(text, soft_limits=True)
    assert [hard.lower[0], hard.upper[0], soft.lower[0], soft.upper[0]] == [-2.8, 2.8, -1, 2.8]


def test_a_followers_limits_bind_its_leader():
    envelope = '<position_based_velocity_limits deceleration_limit="6" velocity_offset="0.3"/>'
    text = chain({"mimic": ("j2", -2, 0)}, {"velocity": 9})
    robot = qpik.load(limited('acceleration="8" jerk="100"', envelope, text))
    assert [*robot.acceleration_limit, *robot.jerk_limit] == [4, 50]
    for q in np.linspace(robot.lower[0], robot.upper[0], 9):
        leader = (
            math.sqrt(2 * robot.envelope_deceleration[0] * (robot.upper[0] - q)) - robot.envelope_offset[0]
        )
        assert 2 * leader == pytest.approx(math.sqrt(2 * 6 * (-2 * q + 2.8)) - 0.3)
    assert robot.with_limits(acceleration=20).acceleration_limit[0] == 4


def test_limits_by_hand_survive_deriving_and_pickling(ur5):
    assert np.isinf([ur5.acceleration_limit, ur5.jerk_limit, ur5.envelope_deceleration]).all()
    robot = ur5.with_limits(
        acceleration=3, jerk={"elbow_joint": 9}, envelope_deceleration=2, envelope_offset=0.1
    )
    robot = pickle.loads(pickle.dumps(robot.with_limits(velocity=1).with_mobile_base("differential")))
    assert robot.acceleration_limit.tolist() == [math.inf] * 3 + [3] * 6
    assert robot.jerk_limit[5] == 9
    assert robot.envelope_offset.tolist() == [0] * 3 + [0.1] * 6
    assert not robot.with_limits(envelope_deceleration=math.inf).envelope_offset.any()
    for wrong in ({"acceleration": 0}, {"jerk": -1}, {"envelope_offset": 0.1}, {"envelope_offset": math.inf}):
        with pytest.raises(qpik.InputError, match=next(iter(wrong))):
            ur5.with_limits(**wrong)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("nested", [False, True])
def test_moveits_file_takes_the_place_of_the_urdfs_figures(encoding, nested, load_with):
    text = "/**:\n ros__parameters:\n  " + MOVEIT.replace("\n", "\n  ") if nested else MOVEIT
    robot = load_with(text, chain({"velocity": None}, {}), encoding)
    assert robot.velocity_limit.tolist() == [1.5, 1.5]
    assert robot.acceleration_limit.tolist() == [4, 3]
    assert robot.jerk_limit.tolist() == [1000, math.inf]
    assert robot.lower.tolist() == [-2.8, -math.pi / 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("  j2:", "  finger:", "names 'finger'"),
        ("min_position", "Min_Position", "does not know 'Min_Position'"),
        (
            "has_velocity_limits: true",
            "has_velocity_limits: false",
            "switches off 'the velocity limit of j1'",
        ),
    ],
)
def test_what_the_limits_file_does_not_give_as_meant_warns(old, new, message, load_with):
    with pytest.warns(qpik.QpikWarning, match=message):
        load_with(MOVEIT.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5", "1,5", "line 6: this must be a number"),
        ("1.5", "0", "line 6: max_velocity of 'j1' must be above 0"),
        ("1.5", "!!python/name:os.getcwd ''", "line 6: this must be a number"),
        ("    max_jerk: 1e3\n", "", "no max_jerk"),
        ("  j2:", "  j1:", "'j1' is given twice"),
        ("  j", "  other", "for another robot"),
        ("-90", "180", "no range"),
        ("joint_limits:", "limits:", "has no `joint_limits:`"),
        ("    max_velocity", "\tmax_velocity", "not valid YAML"),
    ],
)
def test_a_faulty_limits_file_is_refused_with_the_cause(old, new, message, load_with):
    with pytest.raises(qpik.InputError, match=message):
        load_with(MOVEIT.replace(old, new))


@pytest.mark.parametrize(
    ("entry", "warning", "upper", "velocity"),
    [
        ("has_position_limits: false, min_position: -0.5, max_position: 0.5", "ros2_control", 0.5, 2),
        ("has_position_limits: false, min_position: 0, max_position: 0", None, 2.8, 2),
        ("has_position_limits: true, max_position: 3", None, 3, 2),
        ("max_position: 3", "ros2_control", 3, 2),
        ("max_velocity: 9", None, 2.8, 2),
        ("max_velocity: 1", "max_velocity of j1.* is ignored", 2.8, 2),
    ],
)
def test_the_flags_mean_what_they_mean_to_moveit(entry, warning, upper, velocity, load_with):
    with pytest.warns(qpik.QpikWarning, match=warning) if warning else contextlib.nullcontext():
        robot = load_with(f"joint_limits:\n  j1: {{{entry}}}")
    assert (robot.upper[0], robot.velocity_limit[0]) == (upper, velocity)


def test_the_limits_file_gives_efforts_but_placeholders_do_not_count(load_with):
    entries = (f"  j{n}: {{has_effort_limits: true, max_effort: {each}}}\n" for n, each in ((1, 30), (2, 0)))
    assert load_with("joint_limits:\n" + "".join(entries)).effort_limit.tolist() == [30, 1]
    with pytest.warns(qpik.QpikWarning, match="no readable max_effort for 'j1'"):
        load_with("joint_limits:\n  j1: {has_effort_limits: true}")


def test_configs_tables_and_the_command_line_take_limits(tmp_path, capsys):
    table = 'convention = "standard_dh"\nangle_unit = "deg"\njoints = [{ velocity = 1, acceleration = 180 }]'
    config = 'robot = { source = "arm.urdf", limits = "limits.yaml" }'
    for name, text in {"arm.urdf": ARM, "limits.yaml": MOVEIT, "dh.toml": table, "run.toml": config}.items():
        (tmp_path / name).write_text(text)
    assert read_robot(read_config(tmp_path / "run.toml")).acceleration_limit.tolist() == [4, 3]
    assert_allclose(qpik.load(tmp_path / "dh.toml").acceleration_limit, [math.pi])
    assert (
        main(["info", str(tmp_path / "arm.urdf"), "--limits", str(tmp_path / "limits.yaml"), "--json"]) == 0
    )
    assert json.loads(capsys.readouterr().out)["acceleration_limit"] == [4, 3]


def test_the_fr3_has_all_of_its_limits_and_the_pandas_shape(panda, rng):
    fr3 = qpik.load("fr3")
    assert (set(fr3.acceleration_limit), set(fr3.jerk_limit)) == ({10}, {5000})
    assert fr3.envelope_deceleration.tolist() == [6, 2.585, 3.5, 4, 17, 5.5, 17]
    assert fr3.envelope_offset.tolist() == [0.3, 0.2, 0.2, 0.3, 0.35, 0.35, 0.35]
    q = random_q(fr3, rng, 5)
    assert_allclose(fr3.fk(q), panda.fk(q), atol=1e-12)


@pytest.mark.parametrize(("name", "kilograms"), [("panda", 16.69), ("fr3", 17.89)])
def test_bundled_masses_agree_with_pinocchio(name, kilograms, rng):
    robot = qpik.load(name)
    text = (qpik.formats.load._FOLDER / f"{name}.urdf").read_text().replace(' version="1.2"', "")
    inertia = '<inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial>'
    model = pin.buildModelFromXML(text.replace("</inertial>", inertia), pin.JointModelFreeFlyer())
    q = random_q(robot, rng)
    center = pin.centerOfMass(model, model.createData(), np.r_[0, 0, 0, 0, 0, 0, 1, q])
    assert_allclose(robot.center_of_mass(q), center, atol=1e-12)
    assert pin.computeTotalMass(model) == pytest.approx(kilograms, abs=0.01)


def test_the_ur5e_is_the_makers_dh_table_with_the_makers_ranges(rng):
    robot, right = qpik.load("ur5e"), np.pi / 2
    table = qpik.from_dh(
        a=[0, -0.425, -0.3922, 0, 0, 0],
        alpha=[right, 0, 0, right, -right, 0],
        d=[0.1625, 0, 0, 0.1333, 0.0997, 0.0996],
    ).with_base(qpik.pose(rpy=[0, 0, np.pi]))
    q = random_q(robot, rng, 5)
    assert_allclose(robot.fk(q), table.fk(q), atol=1e-12)
    assert_allclose(robot.upper / np.pi, [2, 2, 1, 2, 2, 2])
