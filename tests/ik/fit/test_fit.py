"""`IK.fit` and its paths, beside SciPy's optimisers and mink's objective."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares, minimize
from scipy.spatial.transform import Rotation

import qpik
from qpik.ik.results import blank_results
from qpik.ik.workspace import Workspace
from tests.bodies import COSTS, EXAMPLE, HANDS, body_tasks, humanoid, joints_of, perform, shifted, two_arms
from tests.support import chain, random_arm, random_q, within_limits
from tests.terms.mechanisms import FOUR_BAR

pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit")


def residuals(robot, q, frames, targets, costs):
    """Errors along each target's own axes, times their costs."""
    rows = []
    for frame, target, (metre, radian) in zip(frames, targets, costs, strict=True):
        gap = np.linalg.solve(target, robot.fk(q, frame))
        rows += [metre * gap[:3, 3], radian * Rotation.from_matrix(gap[:3, :3]).as_rotvec()]
    return np.concatenate(rows)


@pytest.fixture(scope="module")
def body():
    robot = humanoid()
    return robot, qpik.IK(robot, tasks=body_tasks()), perform(humanoid(1.1))


@pytest.mark.parametrize("backend", ["native", "daqp"])
@pytest.mark.parametrize("seed", range(6))
def test_scipy_cannot_improve_on_a_fit(seed, backend):
    rng = np.random.default_rng(seed)
    robot = qpik.load(random_arm(rng, 6))
    frames = [robot.frame_names[3], robot.tip]
    costs = [(rng.uniform(1, 5), 0), (rng.uniform(1, 9, 3), rng.uniform(0.2, 2, 3))]
    tasks = [
        qpik.PoseTask(f, position_cost=m, orientation_cost=rad)
        for f, (m, rad) in zip(frames, costs, strict=True)
    ]
    targets = [robot.fk(random_q(robot, rng), frame) for frame in frames]
    fit = qpik.IK(robot, tasks=tasks, backend=backend).fit(targets, random_q(robot, rng))
    assert fit.success
    assert within_limits(robot, fit.q)
    assert fit.cost == pytest.approx(np.sum(residuals(robot, fit.q, frames, targets, costs) ** 2), rel=1e-9)
    best = least_squares(
        lambda q: residuals(robot, q, frames, targets, costs), fit.q, bounds=(robot.lower, robot.upper)
    )
    assert fit.cost <= 2 * best.cost * (1 + 1e-4) + 1e-10


def test_costs_weigh_small_errors_as_minks_do(body, rng):
    mink, (robot, _, _) = pytest.importorskip("mink"), body
    q = robot.home + np.r_[np.zeros(7), rng.uniform(-0.3, 0.3, robot.dof - 7)]
    q = np.clip(q, robot.lower, robot.upper)
    target = robot.fk(q, "left_arm_end") @ qpik.pose([1e-3, -2e-3, 3e-3], rpy=[2e-3, 1e-3, -1e-3])
    costs = {"position_cost": [1.0, 0.0, 7.0], "orientation_cost": [3.0, 0.5, 0.0]}
    theirs = mink.FrameTask("left_arm_end", "body", **costs)
    theirs.set_target(mink.SE3.from_matrix(target))
    state = mink.Configuration(mujoco.MjModel.from_xml_string(EXAMPLE["humanoid"]()), robot.to_qpos(q))
    held = qpik.IK(
        robot, tasks=qpik.PoseTask("left_arm_end", **costs), constraints=qpik.LockJoints(robot.joint_names)
    )
    assert held.fit(target, q).cost == pytest.approx(
        np.sum((theirs.cost * theirs.compute_error(state)) ** 2), rel=0.01
    )


def test_the_centre_of_mass_and_an_axis_have_costs_too(body):
    robot = body[0]
    tasks = [qpik.ComTask(position_cost=[3, 0, 2]), qpik.AxisTask("chest", orientation_cost=5)]
    held = qpik.IK(robot, tasks=tasks, constraints=qpik.LockJoints(robot.joint_names))
    fit = held.fit([robot.center_of_mass(robot.home) + 0.1, [np.sin(0.4), 0, np.cos(0.4)]])
    assert fit.cost == pytest.approx(0.3**2 + 0.2**2 + 2.0**2)


def test_the_sparse_solver_takes_the_steps_of_a_dense_one(body):
    robot, ik, clip = body
    dense = qpik.IK(robot, tasks=body_tasks(), backend="daqp").fit_path(clip[:20])
    assert_allclose(ik.fit_path(clip[:20]).q, dense.q, atol=1e-4)


def test_a_clip_with_a_backflip_is_followed_smoothly_at_nearly_the_least_cost(body):
    robot, ik, clip = body
    path = ik.fit_path(clip)
    assert path.success.all()
    assert path.cuts == ()
    assert within_limits(robot, path.q)
    assert np.abs(np.diff(path.q, axis=0)).max() < 0.3
    for row in range(0, len(clip), 17):
        cost = np.sum(residuals(robot, path.q[row], COSTS, clip[row], COSTS.values()) ** 2)
        assert path[row].cost == pytest.approx(cost)
        assert cost <= 1.02 * ik.fit(clip[row], path.q[row]).cost


def test_a_joint_that_hardly_matters_does_not_leap(rng):
    robot = qpik.load(chain({}).replace("0.05", "0.001"))  # The tip is 1 mm from the axis.
    ik, points = qpik.IK(robot, tasks=qpik.PositionTask()), rng.normal([0, 0, 0.45], 0.002, (60, 3))
    leaps = [np.abs(np.diff(ik.fit_path(points, **how).q, axis=0)).max() for how in ({}, {"smoothing": 0})]
    assert leaps[0] < 0.05 < 0.5 < leaps[1]


def test_targets_that_can_be_met_are_met_and_a_cap_holds(panda):
    poses, ik = panda.fk(np.linspace(panda.home, panda.home + 0.4, 20)), qpik.IK(panda)
    assert_allclose(panda.fk(ik.fit_path(poses).q), poses, atol=2e-6)
    capped = ik.fit_path(poses[::-1], max_move=0.005)
    assert capped.position_error[0] <= 1e-6
    assert np.abs(np.diff(capped.q, axis=0)).max() == pytest.approx(0.005)


def test_a_path_may_be_continued_and_clips_run_anywhere(body):
    _, ik, clip = body
    whole = ik.fit_path(clip)
    assert_array_equal(ik.fit_path(clip[50:], whole.q[49], continues=True).q, whole.q[50:])
    clips, seen = [clip, clip[:0], clip[40:70]], []
    with ThreadPoolExecutor(2) as executor:
        runs = [
            ik.fit_paths(clips, progress=lambda *both: seen.append(both)),
            ik.fit_paths(clips, executor=executor),
        ]
    for paths in runs:
        for path, each in zip(pickle.loads(pickle.dumps(paths)), clips, strict=True):
            assert_array_equal(path.q, ik.fit_path(each).q)
    assert seen[-1] == (150, 150)
    timed = qpik.IK(ik.robot, tasks=body_tasks(), timeout=1e3)  # It takes the loop in Python.
    assert_array_equal(timed.fit_path(clip).cost, whole.cost)


def test_a_five_joint_arm_given_whole_poses_needs_no_search(ur5):
    robot = qpik.load("ur5", joints=ur5.joint_names[:5], tip=ur5.tip)
    path = qpik.IK(robot).fit_path(ur5.fk(np.linspace(ur5.home + 0.1, ur5.home + 0.5, 30)))
    assert path.success.all()
    assert path.rotation_error.min() > 1e-3
    assert (path.searches.max(), path.iterations.max() < 30) == (1, True)


def test_a_fit_slides_along_an_obstacle_to_the_nearest_point(panda):
    wall = qpik.KeepInside(qpik.Box(qpik.pose([0.3, 0, 0.5]), [0.3, 0.4, 0.4]))
    fit = qpik.IK(panda, tasks=qpik.PositionTask(), constraints=wall).fit([0.7, 0.1, 0.6])
    assert fit.success
    assert_allclose(panda.fk(fit.q)[:3, 3], [0.45, 0.1, 0.6], atol=1e-3)
    ball = qpik.Sphere([0.5, 0, 0.3], 0.12)
    avoid = qpik.AvoidCollisions(ball)
    fit = qpik.IK(panda, tasks=qpik.PositionTask(), constraints=avoid).fit([0.5, 0, 0.3])
    assert fit.success
    assert 0 < avoid.clearance(panda, fit.q).distance < 0.03


def test_a_fit_keeps_a_loop_closed():
    robot = qpik.load(FOUR_BAR)
    ik, goal = qpik.IK(robot, tasks=qpik.PositionTask("tip")), robot.fk(robot.home, "tip")[:3, 3] + 0.04
    fit, model = ik.fit(goal), mujoco.MjModel.from_xml_string(FOUR_BAR)
    data = mujoco.MjData(model)
    data.qpos = robot.to_qpos(fit.q)
    mujoco.mj_forward(model, data)
    assert fit.success
    assert np.abs(data.efc_pos).max() < 1e-6
    crank = qpik.IK(robot, tasks=qpik.JointTask(robot, ["input"]))
    nearby = [crank.solve([fit.q[0] + turn], fit.q).q for turn in (-0.01, 0.01)]
    assert all(np.linalg.norm(robot.fk(q, "tip")[:3, 3] - goal) > fit.position_error for q in nearby)


@pytest.mark.parametrize("first", [{"priority": 1}, {"slack": None}])
def test_a_higher_or_a_hard_task_is_met_and_the_rest_fitted(first, panda):
    point, goal = np.array([0.4, 0.2, 0.4]), panda.home + 0.3
    tasks = [qpik.PositionTask(**first), qpik.JointTask(panda, cost=np.arange(1.0, 8))]
    fit = qpik.IK(panda, tasks=tasks).fit([point, goal])
    meets = {"type": "eq", "fun": lambda q: panda.fk(q)[:3, 3] - point}
    best = minimize(
        lambda q: np.sum((np.arange(1, 8) * (q - goal)) ** 2), fit.q, constraints=meets, tol=1e-12
    )
    assert fit.success
    assert fit.task_errors[0, 0] < 2e-6
    assert_allclose(fit.q, best.x, atol=1e-3)


def test_a_hard_task_out_of_reach_is_infeasible(panda):
    assert qpik.IK(panda, tasks=qpik.PositionTask(slack=None)).fit([3, 0, 0]).status == "infeasible"


def test_a_cost_uses_only_the_freedom_that_is_left(panda):
    pose, wish = panda.fk(panda.home + 0.2), panda.home + np.r_[1.0, np.zeros(6)]
    ik = qpik.IK(panda, costs=qpik.Posture(wish))
    fit = ik.fit(pose)
    assert fit.success
    assert fit.position_error < 2e-6
    assert_allclose(fit.q, ik.solve(pose, panda.home).q, atol=2e-3)


def test_a_straight_arm_bends():
    robot = qpik.load(chain({"axis": (0, 1, 0)}, {"axis": (0, 1, 0)}).replace("0.05", "0.0"))
    assert qpik.IK(robot, tasks=qpik.PositionTask()).fit([0, 0, 0.6], [0, 0]).position_error <= 1e-6


def test_each_limb_is_fitted_by_itself():
    robot = two_arms()
    ik, right = qpik.IK(robot, tasks=[qpik.PoseTask(hand) for hand in HANDS]), joints_of(robot, "right")
    near, far = (ik.fit([shifted(robot, HANDS[0], by), shifted(robot, HANDS[1], 0.05)]) for by in (0.02, 2))
    assert far.task_errors[1].max() <= 1e-6 < 1 < far.task_errors[0, 0]
    assert_array_equal(near.q[right], far.q[right])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: qpik.PoseTask(position_cost=0, orientation_cost=0), "0 on every axis"),
        (lambda _: qpik.PoseTask(position_cost=[1, 2]), "one number, or three"),
        (lambda _: qpik.PoseTask(position_cost=-1), "position_cost"),
        (lambda _: qpik.PoseTask(position_cost=1, weight=2), "both a weight and a cost"),
        (lambda robot: qpik.JointTask(robot, ["elbow"]), "elbow"),
        (lambda robot: qpik.IK(robot, method="lm").fit(np.eye(4)), "classic method"),
        (lambda robot: qpik.IK(robot).fit(np.eye(4), [np.nan] * 7), "q0"),
        (lambda robot: qpik.IK(robot).fit_path([np.eye(4)], continues=True), "Give q0"),
        (lambda robot: qpik.IK(robot).fit_paths([[np.eye(4)], [2 * np.eye(4)]]), r"clips\[1\]: targets\[0\]"),
    ],
)
def test_bad_input_is_named(call, message, panda):
    with pytest.raises(qpik.InputError, match=message):
        call(panda)


def test_ctrl_c_ends_a_long_clip_before_its_last_row(panda, rng, monkeypatch):
    ik, clip = qpik.IK(panda), panda.fk(random_q(panda, rng, 5000))
    results = blank_results(len(clip), panda.dof, 1)
    monkeypatch.setattr("qpik.ik.batch.fits.blank_results", lambda *_: results)
    # Python handles a signal when it next runs, which in a clip is when the clock is read.
    monkeypatch.setattr(Workspace, "is_late", lambda _: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        ik.fit_path(clip)
    assert 0 < np.count_nonzero(results.searches) < 300
    monkeypatch.undo()
    assert ik.fit_path(clip[:2]).success.all()
