import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from importlib import resources

import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.support import chain, joint, pose_distance, random_q, urdf

FORK = urdf(
    joint("waist", "hips", "chest"),
    joint("left", "chest", "left_hand", xyz=(0, 0.2, 0), limits=(1, 2)),
    joint("right", "chest", "right_hand", xyz=(0, -0.2, 0)),
)


def test_with_a_tip_other_joints_rest_at_home(load_text):
    whole, arm = load_text(FORK), load_text(FORK, tip="right_hand")
    assert (whole.joint_names, arm.joint_names) == (("waist", "left", "right"), ("waist", "right"))
    assert whole.home.tolist() == [0, 1.5, 0]
    assert_allclose(arm.fk([0.3, 0.4], "left_hand"), whole.fk([0.3, 1.5, 0.4], "left_hand"), atol=1e-15)


def test_a_chain_may_run_against_the_tree(load_text):
    assert load_text(FORK, base="right_hand", tip="left_hand").joint_names == ("right", "left")


def test_a_robot_with_several_ends_asks_for_a_frame(load_text):
    with pytest.raises(qpik.InputError, match=r"no single tip.*'left_hand', 'right_hand'"):
        load_text(FORK).fk([0, 1, 0])


def test_a_base_and_a_tool_agree_everywhere(panda, rng):
    base, tool = (
        qpik.pose([1, -2, 0.5], rpy=[0.3, -0.8, 2]),
        qpik.pose([0.02, 0.05, 0.15], rpy=[1, 0.2, -0.5]),
    )
    q = random_q(panda, rng)
    for robot in (panda.with_base(base).with_tool(tool), panda.with_tool(tool).with_base(base)):
        assert_allclose(robot.fk(q), base @ panda.fk(q) @ tool, atol=1e-12)
        linear, angular = base[:3, :3] @ panda.jacobian(q).reshape(2, 3, 7)
        lever = robot.fk(q)[:3, 3] - (base @ panda.fk(q))[:3, 3]
        assert_allclose(robot.jacobian(q), [*(linear + np.cross(angular.T, lever).T), *angular], atol=1e-12)
        target = base @ panda.fk(panda.home + 0.3) @ tool
        assert max(pose_distance(target, base @ panda.fk(qpik.IK(robot).solve(target).q) @ tool)) <= 1e-6
        end = qpik.Servo(robot).run(robot.home, target).q[-1]
        assert max(pose_distance(target, base @ panda.fk(end) @ tool)) <= 1e-3
    assert panda.with_base(base).tip == "panda_link8"


def test_other_limits_leave_the_original_alone(panda):
    narrow = panda.with_limits(lower={"panda_joint1": 0.5}, velocity=1.0)
    assert (narrow.lower[0], panda.lower[0], narrow.lower[1]) == (0.5, -2.8973, panda.lower[1])
    assert narrow.velocity_limit.tolist() == [1.0] * 7
    assert 0.5 <= narrow.home[0] <= narrow.upper[0]
    assert panda.with_home({"panda_joint1": 1}).home.tolist() == [1, *panda.home[1:]]


def test_a_range_in_degrees_warns_once(panda):
    with pytest.warns(qpik.QpikWarning, match="'panda_joint2' now ranges from -100 to 100.*np.radians"):
        wide = panda.with_limits(lower={"panda_joint2": -100}, upper={"panda_joint2": 100})
    assert wide.with_limits(velocity=1).upper[1] == 100
    assert qpik.from_ets("tx(rail)").with_limits(lower=0, upper=100).upper[0] == 100


def test_a_follower_that_would_freeze_its_leader_is_reported(load_text):
    with pytest.warns(qpik.QpikWarning, match="'j2' would leave 'j1'"):
        robot = load_text(chain({"limits": (0, 0.8)}, {"limits": (0, 0.8), "mimic": ("j1", -1, 0)}))
    assert (robot.lower[0], robot.upper[0]) == (0, 0.8)


def test_a_robot_is_immutable_and_pickles(panda, rng):
    with pytest.raises(AttributeError, match="immutable"):
        panda.lower = np.zeros(7)
    with pytest.raises(ValueError, match="read-only"):
        panda.lower[0] = 0
    robot = panda.with_tool(qpik.pose([0, 0, 0.1])).with_base(qpik.pose([1, 0, 0])).with_limits(velocity=1)
    twin, q = pickle.loads(pickle.dumps(robot)), random_q(panda, rng)
    assert np.array_equal(twin.fk(q), robot.fk(q))
    assert str(twin) == str(robot)


def test_threads_may_share_a_robot(panda, rng):
    batch = random_q(panda, rng, 2000)
    with ThreadPoolExecutor(8) as threads:
        assert np.array_equal(list(threads.map(panda.hessian, batch)), [panda.hessian(q) for q in batch])


@pytest.mark.parametrize("method", ["fk", "jacobian", "hessian", "manipulability", "manipulability_jacobian"])
@pytest.mark.parametrize(
    "q", [np.zeros(6), np.zeros((2, 2, 7)), 0.0, [math.nan] * 7, [1e300] * 7, None, "home"]
)
def test_a_bad_q_is_named(panda, method, q):
    with pytest.raises(qpik.InputError, match=r"^q"):
        getattr(panda, method)(q)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda robot: robot.fk(robot.home, "panda_lnk8"), "Did you mean 'panda_link8'"),
        (lambda robot: robot.fk(robot.home, ["panda_link8"]), "Unknown frame"),
        (lambda robot: robot.with_limits(upper={"Panda_Joint3": 1}), "Did you mean 'panda_joint3'"),
        (lambda robot: robot.with_limits(lower=1, upper=0), "'panda_joint1' would have"),
        (lambda robot: robot.with_limits(velocity=0), "velocity must be"),
        (lambda robot: robot.with_limits(lower=[0, 0]), "each of the 7 joints"),
        (lambda robot: robot.with_home(0), "'panda_joint4' at 0"),
        (lambda robot: robot.with_tool(np.eye(4), name="panda_link3"), "already has"),
        (lambda robot: robot.manipulability(robot.home, axes="trans"), "Did you mean 'translation'"),
    ],
)
def test_misuse_gets_the_fix(panda, misuse, message):
    with pytest.raises(qpik.InputError, match=message):
        misuse(panda)


@pytest.mark.parametrize("name", ["fr3", "gen3", "iiwa14", "panda", "ur5"])
def test_a_bundled_file_is_one_that_others_can_read(name):
    text = resources.files("qpik").joinpath(f"formats/robots/{name}.urdf").read_text()
    assert mujoco.MjSpec.from_string(text).compile().nv == qpik.load(name).dof
