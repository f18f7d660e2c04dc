import math

import numpy as np
import pytest

import qpik
from qpik.formats.chains.builders import from_dh, from_ets
from tests.formats.damage import survivors
from tests.support import random_q

RIGHT = math.pi / 2

# The tables that Universal Robots and Franka Emika publish.
UR5 = {
    "a": [0, -0.425, -0.39225, 0, 0, 0],
    "alpha": [RIGHT, 0, 0, RIGHT, -RIGHT, 0],
    "d": [0.089159, 0, 0, 0.10915, 0.09465, 0.0823],
}
PANDA = {
    "a": [0, 0, 0, 0.0825, -0.0825, 0, 0.088],
    "alpha": [0, -RIGHT, RIGHT, RIGHT, -RIGHT, RIGHT, RIGHT],
    "d": [0.333, 0, 0.316, 0, 0.384, 0, 0.107],
}
PANDA_SEQUENCE = """tz(0.333) ⊕ Rz(q1) ⊕ Rx(-90°) ⊕ Rz(q2) ⊕ Rx(90 deg) tz(316 mm) Rz(q3) tx(.0825) Rx(pi/2)
    Rz(q4) * tx(−0.0825) * Rx(-π / 2) * tz(0.384) Rz(q5) Rx(0.5*pi) Rz(q6) tx(0.088) Rx(90°)
    tz(0.107) Rz(q7)"""

SCARA = """version = 1
name = "scara"
convention = "standard_dh"
length_unit = "mm"
angle_unit = "deg"
joints = [
  { name = "shoulder", a = 300, d = 400, lower = -135, upper = 135, velocity = 180 },
  { name = "elbow", a = 200, alpha = 180, theta = 90, velocity = 360, home = 45 },
  { name = "lift", type = "prismatic", d = 10, lower = 0, upper = 150, velocity = 500 },
]
tool = { position = [0, 0, 50] }
base = { position = [1000, 0, 0], rpy = [0, 0, 90] }
"""


@pytest.fixture
def load_toml(tmp_path):
    def load(text, **options):
        (tmp_path / "ARM.TOML").write_bytes(text if isinstance(text, bytes) else text.encode())
        return qpik.load(tmp_path / "ARM.TOML", **options)

    return load


def test_a_ur5_from_its_table_is_the_bundled_one_on_a_turned_base(ur5, rng):
    robot, q = from_dh(**UR5).with_base(qpik.pose(rpy=[0, 0, math.pi])), random_q(ur5, rng, 100)
    assert robot.fk(q) == pytest.approx(ur5.fk(q), abs=1e-9)
    assert robot.jacobian(q[0]) == pytest.approx(ur5.jacobian(q[0]), abs=1e-9)


def test_a_panda_from_its_modified_table_or_its_sequence_is_the_bundled_one(panda, rng):
    q = random_q(panda, rng, 100)
    assert from_dh(**PANDA, modified=True).fk(q) == pytest.approx(panda.fk(q), abs=1e-9)
    assert from_ets(PANDA_SEQUENCE).fk(q) == pytest.approx(panda.fk(q), abs=1e-9)


@pytest.mark.parametrize("modified", [False, True])
def test_every_frame_is_the_textbook_product(modified, rng):
    a, alpha, d, theta, q = rng.uniform(-2, 2, (5, 4))
    robot = from_dh(a=a, alpha=alpha, d=d, theta=theta, modified=modified, prismatic=["joint3"])
    product = np.eye(4)
    for row in range(4):
        along_x = qpik.pose([a[row], 0, 0], rpy=[alpha[row], 0, 0])
        slide, turn = (q[row], 0) if row == 2 else (0, q[row])
        along_z = qpik.pose([0, 0, d[row] + slide], rpy=[0, 0, theta[row] + turn])
        product = product @ (along_x @ along_z if modified else along_z @ along_x)
        assert robot.fk(q, f"link{row + 1}") == pytest.approx(product, abs=1e-12)


def test_a_sequence_may_flip_repeat_and_leave_out_names():
    robot = from_ets("Rz(lift) tx(1) Rz(-lift) ty() tz(q) tx(1)")
    assert (robot.joint_names, robot.tip) == (("lift", "joint3", "joint4"), "end")
    assert robot.fk([RIGHT, 0.5, 0.25]) == pytest.approx(qpik.pose([1, 1.5, 0.25]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: from_dh(a=[0, 1], alpha=[0], d=[0, 0]), r"alpha \(1,\)"),
        (lambda: from_dh(a=[], alpha=[], d=[]), "one number for each joint"),
        (lambda: from_dh(a=[0], alpha=[math.nan], d=[0]), r"alpha\[0\] is nan"),
        (lambda: from_dh(**UR5, prismatic=["joint7"]), "Unknown joint in prismatic"),
        (lambda: from_dh(**UR5, joint_names=["j"] * 6), "a name of its own"),
        (lambda: from_ets("Rz(q1) Tw(1)"), r"at 'Tw\(1\)'"),
        (lambda: from_ets("Rz(q1) tx(90°)"), "Unknown length unit '°'"),
        (lambda: from_ets("Rz(q1) tx(0,5)"), "Cannot read '0,5'"),
        (lambda: from_ets("Rz(q1) tx(1 5)"), "Cannot read '1 5'"),
        (lambda: from_ets("Rz(q1) tx(nan)"), "Cannot read 'nan'"),
        (lambda: from_ets("tx(1)"), "no joint"),
        (lambda: from_ets("Rz()" * 2001), "at most 2,000"),
    ],
)
def test_wrong_numbers_are_named(make, message):
    with pytest.raises(qpik.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "content",
    [
        SCARA,
        SCARA.encode("utf-16"),
        "\ufeff" + SCARA.replace("\n", "\r\n"),
        f"# ±135°\n{SCARA}".encode("cp1252"),
    ],
    ids=range(4),
)
def test_a_file_gives_units_limits_a_base_and_a_tool(content, load_toml):
    robot = load_toml(content)
    assert (robot.name, robot.base, robot.tip) == ("scara", "world", "tool")
    assert robot.upper == pytest.approx([0.75 * math.pi, math.inf, 0.15])
    assert robot.velocity_limit == pytest.approx([math.pi, 2 * math.pi, 0.5])
    assert robot.home == pytest.approx([0, math.pi / 4, 0])
    assert robot.fk([0, 0, 0.1])[:3, 3] == pytest.approx([0.8, 0.3, 0.24])


def test_a_tip_overrides_the_files_tool(load_toml):
    robot = load_toml(SCARA, base="base", tip="link1")
    assert robot.fk([0])[:3, 3] == pytest.approx([0.3, 0, 0.4])


def test_a_file_may_hold_a_sequence(load_toml):
    text = 'convention = "ets"\nlength_unit = "cm"\nsequence = "Rz(a) tx(50) ty(b)"\n'
    with pytest.warns(qpik.QpikWarning, match="no velocity limit on 'a';"):
        robot = load_toml(text + "joints = [{ upper = 1 }, { upper = 20, velocity = 10 }]")
    assert robot.upper == pytest.approx([1, 0.2])
    assert robot.fk([0, 0.1])[:3, 3] == pytest.approx([0.5, 0.1, 0])
    with pytest.raises(qpik.InputError, match="has 2 joints, but `joints` has 1"):
        load_toml(text + "joints = [{ upper = 1 }]")


def test_degrees_taken_for_radians_warn(load_toml):
    with (
        pytest.warns(qpik.QpikWarning, match="'shoulder' now ranges from -135 to 135"),
        pytest.warns(qpik.QpikWarning, match="'elbow' has a DH angle.*angle_unit"),
    ):
        load_toml(SCARA.replace('angle_unit = "deg"', ""))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('convention = "standard_dh"', "", "'convention' is missing"),
        ("standard_dh", "dh", "Unknown convention 'dh'"),
        ("alpha", "alfa", r"joints\[1\]: Unknown key 'alfa'. Did you mean 'alpha'"),
        ("a = 300", 'a = "300"', r"joints\[0\]: a must be real numbers"),
        ("lower = 0,", "lower = 0, home = -1,", "home puts joint 'lift'"),
        ("lower = -135", "lower = 140", "'shoulder' would have lower"),
        ("version = 1", "version = 2", "Upgrade qpik"),
    ],
)
def test_a_wrong_file_is_refused_with_its_key(old, new, message, load_toml):
    with pytest.raises(qpik.InputError, match=f"ARM.TOML.*{message}"):
        load_toml(SCARA.replace(old, new))


@pytest.mark.parametrize(
    "text", [SCARA, f"convention = 'ets'\nsequence = '''{PANDA_SEQUENCE}'''"], ids=range(2)
)
def test_damaged_files_raise_only_qpik_errors(text, load_toml, rng):
    assert 0 < survivors(text.encode(), load_toml, rng, 300) < 300
