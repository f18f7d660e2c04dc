import pickle

import numpy as np
import pinocchio as pin
import pytest

import qpik
from tests.support import (
    Pinocchio,
    central_difference,
    chain,
    pose_distance,
    pose_error,
    random_q,
    random_tree,
)
from tests.terms.support import X, Y, Z, drive, nudged, seen_from, task_kinds, task_rows, with_masses

KINDS = list(task_kinds(None, "left", "right"))
# These use the twist itself for a turn's derivative. That is exact at the target, and for ½‖e‖² anywhere.
GEOMETRIC = ("pose", "axis", "look at")


@pytest.mark.parametrize("kind", KINDS)
def test_the_jacobian_matches_central_differences(kind, load_text, rng):
    for _ in range(4):
        robot = load_text(with_masses(random_tree(rng), rng))
        task, meeting = task_kinds(robot, "l12", "l9")[kind]
        q = random_q(robot, rng)
        for target, exact in (
            (meeting(q, rng), True),
            (meeting(random_q(robot, rng), rng), kind not in GEOMETRIC),
        ):
            error, jacobian = task_rows(robot, task, q, target)
            slope = -central_difference(lambda q, a=(robot, task), t=target: task_rows(*a, q, t)[0], q).T
            np.testing.assert_allclose(error @ jacobian, error @ slope, atol=1e-7)
            if exact:
                np.testing.assert_allclose(jacobian, slope, atol=1e-7)


def shortfall(kind, robot, frame, other, q, target):
    """How far q is from meeting a target of `task_kinds`, by plain geometry."""
    pose = robot.fk(q, frame)
    if kind == "centre of mass":
        return np.linalg.norm(robot.center_of_mass(q) - target)
    if kind in ("position", "y and z"):
        return np.linalg.norm((pose[:3, 3] - target)[kind != "position" :])
    if kind == "look at":
        sight = target - pose[:3, 3]
        return np.linalg.norm(sight / np.linalg.norm(sight) - pose[:3, 2])
    if kind in ("axis", "free spin"):
        return np.abs(pose - target)[:3, 2 : 3 if kind == "axis" else 4].max()
    if kind == "free yaw":  # The vertical is the same to both frames.
        return max(np.abs(pose - target)[2].max(), np.abs(pose - target)[:, 3].max())
    excess = -pose_error(target, seen_from(robot, q, frame, other) if kind == "relative pose" else pose)
    if kind == "tolerances":
        excess -= np.clip(excess, [-0.02, 0, 0, 0, -0.3, 0], [0.02, 0, 0.05, 0, 0.3, 0])
    return np.abs(excess[3 * (kind == "rotation") :]).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["ur5", "humanoid"])
def test_ik_solves_feasible_targets(kind, name, request, rng):
    robot = request.getfixturevalue(name)
    frames = (robot.tip, robot.frame_names[2]) if name == "ur5" else ("left", "right")
    task, meeting = task_kinds(robot, *frames)[kind]
    ik = qpik.IK(robot, tasks=task)
    targets = [meeting(q, rng) for q in random_q(robot, rng, 2000)]
    results = [ik.solve(target) for target in targets]
    print(f"{name}, {kind}: {sum(each.success for each in results)} of 2000")
    assert sum(each.success for each in results) >= 1998
    for result, target in zip(results[::20], targets[::20], strict=True):
        assert result.success == (shortfall(kind, robot, *frames, result.q, target) <= 1.001e-6)


@pytest.mark.parametrize("relative", [False, True])
def test_ik_solves_two_handed_targets(relative, humanoid, rng):
    reference = "left" if relative else humanoid.base
    ik = qpik.IK(humanoid, tasks=[qpik.PoseTask("left"), qpik.PoseTask("right", relative_to=reference)])
    solved = 0
    for index, q in enumerate(random_q(humanoid, rng, 2000)):
        result = ik.solve([humanoid.fk(q, "left"), seen_from(humanoid, q, "right", reference)])
        solved += result.success
        if result.success and index % 20 == 0:
            for hand in ("left", "right"):
                assert max(pose_distance(humanoid.fk(q, hand), humanoid.fk(result.q, hand))) < 3e-6
    print(f"two hands, relative {relative}: {solved} of 2000")
    assert solved >= 1998


@pytest.mark.parametrize("kind", KINDS)
def test_servo_meets_the_task_and_jogs_its_rows(kind, humanoid, rng):
    task, meeting = task_kinds(humanoid, "left", "right")[kind]
    servo, start = (
        pickle.loads(pickle.dumps(qpik.Servo(humanoid, 0.01, tasks=task))),
        random_q(humanoid, rng, share=0.3),
    )
    target = meeting(start + rng.uniform(-0.3, 0.3, humanoid.dof), rng)
    motion = servo.run(start, target)
    assert motion.arrived
    assert len(motion.t) > 1
    assert shortfall(kind, humanoid, "left", "right", motion.q[-1], target) < 1.001e-3

    # With no error, a task's rows are those of a jog, whatever target came before.
    still = {"look at": qpik.AxisTask("left")}.get(kind, task)
    level = seen_from(humanoid, start, "left", "right" if kind == "relative pose" else humanoid.base)
    rates, servo = (
        rng.uniform(-0.02, 0.02, len(task.units)),
        qpik.Servo(humanoid, 0.001, tasks=task, costs=[]),
    )
    with pytest.raises(qpik.InputError):
        servo.step(start, target * np.nan)
    jacobian = task_rows(humanoid, still, start, level)[1]
    np.testing.assert_allclose(jacobian @ servo.jog(start, rates).qd, rates, atol=5e-4)


def test_the_centre_of_mass_matches_pinocchio(load_text, rng):
    text = with_masses(random_tree(rng), rng)
    robot = load_text(text)
    reference, q = Pinocchio(text, robot.joint_names), random_q(robot, rng)
    model, full = reference.model, reference.mapping @ [*q, 1]
    moving, fixed = pin.computeTotalMass(model), model.inertias[0]  # Pinocchio leaves out the root's mass.
    center = (moving * pin.centerOfMass(model, reference.data, full) + fixed.mass * fixed.lever) / (
        moving + fixed.mass
    )
    np.testing.assert_allclose(robot.center_of_mass(q), center, atol=1e-12)
    np.testing.assert_allclose(robot.center_of_mass([q, q]), [center, center], atol=1e-12)

    task, seen = qpik.ComTask(relative_to="l7"), np.linalg.solve(robot.fk(q, "l7"), [*center, 1])[:3]
    error, jacobian = task_rows(robot, task, q, np.zeros(3))
    np.testing.assert_allclose(-error, seen, atol=1e-12)
    slope = central_difference(lambda q: task_rows(robot, task, q, np.zeros(3))[0], q)
    np.testing.assert_allclose(jacobian, -slope.T, atol=1e-8)


def short_arm(dof):
    return chain({}, *[{"axis": Y}] * (dof - 1))


@pytest.mark.parametrize("dof", [3, 4])
@pytest.mark.parametrize(
    "task", [qpik.PositionTask(), qpik.PoseTask(axes="translation"), qpik.PoseTask(axes="yz")]
)
def test_free_axes_count_in_neither_cost_nor_success(dof, task, load_text, rng):
    robot = load_text(short_arm(dof))
    ik = qpik.IK(robot, tasks=task)
    for q in random_q(robot, rng, 20):
        target = robot.fk(q)
        plain = ik.solve(target)
        other = ik.solve(nudged(target, X * 5 * (len(task.units) == 2), rng.normal(size=3)))
        assert plain.success
        assert plain.rotation_error == 0
        np.testing.assert_array_equal(other.q, plain.q)


def test_a_short_arm_tracks_a_position_and_raises_the_measure_of_its_axes(load_text):
    robot, start = load_text(short_arm(4)), np.array([0.2, 0.3, 0.4, 1.5])
    target = robot.fk(start)[:3, 3] + (0.03, 0.05, -0.04)
    ends = [
        drive(qpik.Servo(robot, 0.01, tasks=qpik.PositionTask(), costs=c), start, target, 8)[0][-1]
        for c in ([], None)
    ]
    assert robot.manipulability(start) == 0
    assert robot.manipulability(ends[1], axes="translation") > 1.02 * robot.manipulability(
        ends[0], axes="translation"
    )
    assert np.linalg.norm(robot.fk(ends[1])[:3, 3] - target) < 1e-5


@pytest.mark.parametrize("axis", [Z, -X, (0.6, 0, -0.8)])
def test_an_axis_turns_right_round(axis, panda):
    behind = -panda.fk(panda.home)[:3, :3] @ axis
    assert np.linalg.norm(task_rows(panda, qpik.AxisTask(axis=axis), panda.home, behind)[0]) == pytest.approx(
        np.pi
    )
    result = qpik.IK(panda, tasks=qpik.AxisTask(axis=axis)).solve(7 * behind, panda.home)
    np.testing.assert_allclose(panda.fk(result.q)[:3, :3] @ axis, behind, atol=1e-6)


def test_looking_at_the_frames_own_origin_moves_nothing(panda):
    step = qpik.Servo(panda, tasks=qpik.LookAtTask(), costs=[]).step(panda.home, panda.fk(panda.home))
    assert np.abs(step.qd).max() < 1e-9


def test_a_frame_within_its_tolerance_is_left_alone(panda):
    target = nudged(panda.fk(panda.home), (0, 0, -0.04), Z * 0.2)
    result = qpik.IK(panda, tasks=qpik.PoseTask(tolerance={"z": (0, 0.05), "rz": 0.3})).solve(
        target, panda.home
    )
    np.testing.assert_array_equal(result.q, panda.home)


def test_a_tolerance_extends_the_reach(ur5):
    target = (1.6, 0, 0.1)
    assert qpik.IK(ur5, tasks=qpik.PositionTask()).solve(target).status == "out_of_reach"
    assert qpik.IK(ur5, tasks=qpik.PositionTask(tolerance={"x": 0.9})).solve(target).success


def test_weights_share_out_a_conflict_and_each_task_has_its_errors(panda):
    near = panda.fk(panda.home)[:3, 3]
    tasks = [qpik.PositionTask(weight=3), qpik.PositionTask()]
    result = qpik.IK(panda, tasks=tasks, max_searches=3).solve([near, near + 0.2 * Y])
    np.testing.assert_allclose(result.task_errors, [[0.05, 0], [0.15, 0]], atol=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qpik.PoseTask(axes="xw"), "Unknown PoseTask axes 'xw'"),
        (lambda: qpik.PoseTask(axes="x x"), "none twice"),
        (lambda: qpik.PoseTask(axes=""), "at least one"),
        (lambda: qpik.PoseTask(axes=[1, 1, 1, 0, 0, 0]), "must be names"),
        (lambda: qpik.PositionTask(axes="rotation"), "Unknown PositionTask axis 'rx'"),
        (lambda: qpik.PoseTask(along="tool"), "Unknown along"),
        (lambda: qpik.PoseTask(weight=[1, 1, 1, 0, 0, 0]), "To free an axis, use axes="),
        (lambda: qpik.PoseTask(weight={"x": -1}), "weight of x must be"),
        (lambda: qpik.PoseTask(axes="xy", weight=[1] * 6), "each of x, y; got 6"),
        (lambda: qpik.PoseTask(axes="xy", tolerance={"z": 1}), "Unknown axis in PoseTask tolerance"),
        (lambda: qpik.PoseTask(tolerance=-1), "0 or more"),
        (lambda: qpik.PoseTask(tolerance={"x": (1, 0)}), r"\(least, most\)"),
        (lambda: qpik.PoseTask(tolerance=np.nan), "must be finite"),
        (lambda: qpik.AxisTask(axis=(0, 0, 0)), "no direction"),
        (lambda: qpik.LookAtTask(relative_to="panda_lnk3"), "Did you mean 'panda_link3'"),
        (lambda: qpik.PositionTask("panda_link3", relative_to="panda_link3"), "the frame itself"),
    ],
)
def test_bad_settings_are_named(make, message, panda):
    with pytest.raises(qpik.InputError, match=message):
        qpik.IK(panda, tasks=make())


def test_a_centre_of_mass_needs_masses():
    with pytest.raises(qpik.InputError, match="has no masses"):
        qpik.IK(qpik.from_ets("Rz(q1) tx(1)"), tasks=qpik.ComTask())
