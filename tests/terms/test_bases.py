import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpik
from qpik.scenario.reader import read_scenario
from tests.support import pose_distance, random_arm, random_q
from tests.terms.support import X, Y, drive, nudged

KINDS = ["omnidirectional", "differential", "floating"]
MOUNT = qpik.pose([0.15, 0, 0.38])


def body_rates(motion):
    """The forward, sideways and turning rates of a wheeled base, from its coordinates."""
    velocity = (motion.qd[:, 0] + 1j * motion.qd[:, 1]) * np.exp(-1j * motion.q[:, 2])
    return velocity.real, velocity.imag, motion.qd[:, 2]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("base", [None, "panda_link2"])
def test_the_base_carries_the_arm_by_its_coordinates(kind, base, rng):
    arm, mount = (
        qpik.load("panda", base=base, tip="panda_link7"),
        qpik.pose([0.1, 0.2, 0.3], rpy=[0.1, 0.2, 0.3]),
    )
    robot = pickle.loads(pickle.dumps(arm.with_mobile_base(kind, mount=mount)))
    q, qd, count = random_q(robot, rng), rng.normal(size=robot.dof), robot.dof - arm.dof

    def chassis(q):
        return (
            qpik.pose(q[:3], rpy=q[5:2:-1])
            if kind == "floating"
            else qpik.pose([*q[:2], 0], rpy=[0, 0, q[2]])
        )

    assert robot.joint_names[count:] == arm.joint_names
    np.testing.assert_allclose(robot.fk(q), chassis(q) @ mount @ arm.fk(q[count:]), atol=1e-12)
    change = np.linalg.solve(chassis(q), chassis(q + 1e-7 * qd))
    twist = np.append(change[:3, 3], Rotation.from_matrix(change[:3, :3]).as_rotvec()) / 1e-7
    parts = {"omnidirectional": [0, 1, 5], "differential": [0, 5], "floating": range(6)}[kind]
    np.testing.assert_allclose(robot.base_command(q, qd), twist[parts], atol=1e-5)


@pytest.mark.parametrize("backend", ["native", "quadprog"])
@pytest.mark.parametrize("side", [1, -1])
def test_a_differential_drive_reaches_to_its_side_with_no_slip(side, backend, panda):
    robot = panda.with_mobile_base("differential", max_linear_speed=0.3, max_angular_speed=0.6)
    motion = qpik.Servo(robot, 0.02, backend=backend).run(robot.home, nudged(robot.fk(robot.home), side * Y))
    forward, sideways, turn = body_rates(motion)
    assert motion.arrived
    assert np.abs(sideways).max() < 1e-8
    assert 0.1 < np.abs(forward).max() <= 0.3 + 1e-8
    assert np.abs(turn).max() <= 0.6
    np.testing.assert_allclose(
        robot.base_command(motion.q[50], motion.qd[50]), (forward[50], turn[50]), atol=1e-12
    )


@pytest.mark.parametrize("offset", [(0, 0, 0), (0.3, -0.2, 0.1)])
@pytest.mark.parametrize("kind", [qpik.PoseTask, qpik.PositionTask])
def test_a_differential_drive_parks_a_frame_of_its_chassis(kind, offset, panda, rng):
    robot = panda.with_mobile_base("differential").with_tool(qpik.pose(offset), parent="base_chassis")
    servo = qpik.Servo(robot, 0.02, tasks=kind())
    for place in [(0, 1, 0), (0, 0, 2), (-1, 0, 3), *rng.uniform(-3, 3, (6, 3))]:
        target = robot.fk([*place, *panda.home])
        motion = servo.run(robot.home, target, 40)
        assert motion.arrived
        assert np.abs(body_rates(motion)[1]).max() < 1e-8
    # Once parked, it is not swung about by noise, which would take its full 1 rad/s.
    turns = [servo.step(q, target).qd[2] for q in motion.q[-1] + rng.normal(0, 1e-3, (200, robot.dof))]
    assert np.abs(turns).mean() < 0.05


@pytest.mark.parametrize("jerk", [[], [qpik.JerkLimit(50.0)]])
def test_a_differential_drive_keeps_its_limits_under_smoothing(jerk, panda):
    robot = panda.with_mobile_base("differential", mount=MOUNT)
    servo = qpik.Servo(robot, 0.01, constraints=[qpik.AccelerationLimit(2.0), *jerk])
    for shift in (Y, (-2, -2, 0), (1.4, -1.4, 0)):
        motion = servo.run(robot.home, nudged(robot.fk(robot.home), shift), 30)
        assert motion.arrived
        assert np.abs(body_rates(motion)[1]).max() < 1e-6
        assert np.abs(body_rates(motion)[0]).max() <= 0.5 + 1e-9
        assert np.abs(np.diff(motion.qd, axis=0)).max() <= 2.0 * 0.01 + 1e-9


def test_a_tool_over_the_axle_does_not_strand_a_differential_drive(panda):
    robot = panda.with_mobile_base("differential").with_home({"panda_joint1": np.pi / 2})
    assert qpik.Servo(robot, 0.01).run(robot.home, nudged(robot.fk(robot.home), 2 * Y), 30).arrived


@pytest.mark.parametrize("kind", KINDS)
def test_the_base_covers_the_distance_and_the_arm_stays_dexterous(kind, panda):
    robot = panda.with_mobile_base(kind, mount=MOUNT)
    servo = qpik.Servo(robot, 0.02)
    for bearing in np.linspace(0, 2 * np.pi, 8, endpoint=False):
        motion = servo.run(
            robot.home, nudged(robot.fk(robot.home), 3 * np.array([np.cos(bearing), np.sin(bearing), 0]))
        )
        dexterity = [panda.manipulability(q[-7:]) / panda.manipulability(panda.home) for q in motion.q[::5]]
        assert motion.arrived
        assert min(dexterity) > 0.3
        assert dexterity[-1] > 0.7
        if kind != "floating":
            assert np.abs(body_rates(motion)[:2]).max() <= 0.5 + 1e-9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("length", [0.4, 2.0])
def test_it_works_for_arms_of_any_build(kind, length, load_text, rng):
    # A differential drive ends up facing the way it went, which leaves some orientations beyond such arms.
    task = qpik.PositionTask() if kind == "differential" else qpik.PoseTask()
    for _ in range(3):
        robot = load_text(random_arm(rng, 7, length, sliders=0)).with_mobile_base(kind)
        start = random_q(robot, rng, share=0.4)
        target = nudged(robot.fk(start), (*rng.normal(0, 3, 2), 0))
        assert qpik.Servo(robot, 0.02, tasks=task).run(start, target, 60).arrived


@pytest.mark.parametrize("kind", KINDS)
def test_the_base_follows_a_long_jog(kind, panda):
    robot = panda.with_mobile_base(kind, mount=MOUNT)
    servo, q = qpik.Servo(robot, 0.01), robot.home
    for _ in range(1000):
        q = servo.jog(q, [0.1, 0.15, 0, 0, 0, 0]).q
    assert max(pose_distance(nudged(robot.fk(robot.home), (1, 1.5, 0)), robot.fk(q))) < 0.03
    assert panda.manipulability(q[-7:]) > 0.8 * panda.manipulability(panda.home)


def test_a_heavier_base_moves_less(panda):
    def travel(weight):
        robot = panda.with_mobile_base("omnidirectional", weight=weight)
        motion = qpik.Servo(robot, 0.01).run(robot.home, nudged(robot.fk(robot.home), 0.25 * X))
        assert motion.arrived
        return motion.q[-1, 0]

    assert travel(0.1) > 1.5 * travel(10) > 10 * travel(1000)


@pytest.mark.parametrize(
    "block",
    [
        qpik.LockJoints(["base_x", "base_y", "base_yaw"]),
        qpik.KeepInside(qpik.HalfSpace([0, 0, 0], -X), "base_chassis"),
    ],
)
def test_the_arm_reaches_out_where_the_base_is_blocked(block, panda):
    robot = panda.with_mobile_base("differential")
    target = qpik.pose([0.72, 0, 0.3], rpy=[np.pi, 0, 0])
    path, step = drive(qpik.Servo(robot, 0.02, constraints=block), robot.home, target, 8)
    assert step.arrived
    assert path[:, 0].max() < 1e-6
    assert qpik.IK(robot, constraints=block).solve(target).success


@pytest.mark.parametrize("kind", KINDS)
def test_ik_places_the_base_at_any_distance(kind, ur5, rng):
    robot = ur5.with_mobile_base(kind, mount=MOUNT).with_base(qpik.pose([1, 2, 0], rpy=[0, 0, 1]))
    ik = qpik.IK(robot)
    for q in random_q(robot, rng, 200):
        q[:2] *= rng.choice([0.1, 1, 300])
        assert max(pose_distance(robot.fk(q), robot.fk(ik.solve(robot.fk(q)).q))) <= 1e-6


def test_two_hands_travel_together(humanoid):
    robot = humanoid.with_mobile_base("differential").with_home(
        {"left4": -1.4, "right4": -1.4, "left2": 0.3, "right2": 0.3}
    )
    tasks = [qpik.PoseTask("left"), qpik.PoseTask("right")]
    goal = robot.home + np.append([2, 2, 1], np.zeros(humanoid.dof))
    assert (
        qpik.Servo(robot, 0.02, tasks=tasks)
        .run(robot.home, [robot.fk(goal, each.frame) for each in tasks], 30)
        .arrived
    )


def test_the_shipped_scenario_arrives_3_m_away():
    scenario = read_scenario(Path(__file__).parents[2] / "configs" / "mobile_reach.toml")
    assert np.linalg.norm(scenario.target[:2, 3]) == pytest.approx(3)
    assert scenario.run().arrived


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda arm: arm.with_mobile_base("diferential"), "Did you mean 'differential'"),
        (lambda arm: arm.with_mobile_base("floating", max_linear_speed=0), "max_linear_speed must be"),
        (lambda arm: arm.with_mobile_base("floating", weight=np.nan), "weight must be"),
        (lambda arm: arm.with_mobile_base("floating", mount=[0, 0, 1]), "mount must have shape"),
        (lambda arm: arm.with_mobile_base("floating", name="panda_link0"), "Choose another with name="),
        (
            lambda arm: arm.with_tool(MOUNT, name="base_chassis").with_mobile_base("floating"),
            "another prefix=",
        ),
        (
            lambda arm: arm.with_mobile_base("floating").with_mobile_base("floating"),
            "already has a mobile base",
        ),
        (lambda arm: arm.base_command(arm.home, arm.home), "has no mobile base"),
    ],
)
def test_bad_settings_are_named(make, message, panda):
    with pytest.raises(qpik.InputError, match=message):
        make(panda)
