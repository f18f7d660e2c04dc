import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.support import chain, random_q, within_limits


def line(start, offset, count):
    targets = np.tile(start, (count, 1, 1))
    targets[:, :3, 3] += np.linspace(0, 1, count)[:, None] * offset
    return targets


def there_and_back(targets):
    return np.concatenate([targets, targets[::-1]])


def largest_move(path):
    return np.abs(np.diff(path.q, axis=0)).max()


@pytest.mark.parametrize("name", ["panda", "ur5", "gen3", "valkyrie"])
def test_targets_a_millimetre_apart_give_small_moves(name):
    robot = qpik.load(name)
    ik, targets = qpik.IK(robot), line(robot.fk(robot.home), [0, 0.199 * 0.6, -0.199 * 0.8], 200)
    path = ik.solve_path(targets, robot.home)
    assert path.success.all()
    assert path.cuts == ()
    assert largest_move(path) < 0.05
    assert_allclose(robot.fk(path.q), targets, atol=2e-6)
    q = robot.home
    for target, expected in zip(targets, path.q, strict=True):
        q = ik.solve(target, q).q
        assert_allclose(q, expected, atol=1e-9)


def test_a_continuous_joint_goes_on_turning(load_text):
    robot = load_text(chain({"kind": "continuous"}))
    angles = np.linspace(0, 6 * math.pi, 200)[:, None]
    assert_allclose(qpik.IK(robot).solve_path(robot.fk(angles), [0]).q, angles, atol=1e-5)


def test_a_limit_cuts_the_path_where_a_whole_turn_would_go_on(ur5):
    goals = np.tile(ur5.home, (60, 1))
    goals[:, 5] = np.linspace(2.5, 3.6, 60)
    path = qpik.IK(ur5).solve_path(there_and_back(ur5.fk(goals)), goals[0])
    first = int(np.argmax(goals[:, 5] > math.pi))
    assert path.cuts == ((first, 120 - first, "at_limit", ("wrist_3_joint",)),)
    assert largest_move(path) < 0.05
    assert within_limits(ur5, path.q)


def test_reach_cuts_the_path_and_it_resumes(ur5):
    targets = there_and_back(line(ur5.fk(ur5.home), [0.6, 0, 0], 300))
    path = qpik.IK(ur5).solve_path(targets, ur5.home)
    (cut,) = path.cuts
    assert (cut.status, cut.joints, cut.start + cut.stop) == ("out_of_reach", (), 600)
    assert abs(path.q[cut.start - 1, 2]) < 0.2  # The elbow is all but straight.
    assert largest_move(path) <= 0.3 + 1e-12


def test_a_constraint_cuts_the_path(panda):
    class Floor(qpik.Constraint):
        def evaluate(self, state):
            height = state.robot.fk(state.q)[2, 3]
            return qpik.Rows(state.robot.jacobian(state.q)[2], lower=(0.5 - height) / state.dt)

    targets = line(panda.fk(panda.home), [0, 0, -0.15], 16)
    path = qpik.IK(panda, constraints=Floor()).solve_path(targets, panda.home)
    assert path.cuts == ((np.argmax(targets[:, 2, 3] < 0.5), 16, "at_limit", ()),)


def test_a_gap_between_targets_is_reported_as_a_jump(ur5):
    ik, turned = qpik.IK(ur5), ur5.home + np.eye(6)[0]
    targets = ur5.fk([ur5.home, *[turned] * 5])
    path = ik.solve_path(targets, ur5.home)
    assert path.cuts[0][:3] == (1, 4, "jump")
    assert "shoulder_pan_joint" in path.cuts[0].joints
    assert ik.solve_path(targets, ur5.home, max_move=1.5).cuts == ()
    assert ik.solve(targets[1], ur5.home).success  # The cap does not outlive the path.


def test_no_path_ever_jumps_and_every_claim_holds(panda, rng):
    ik = qpik.IK(panda)
    for _ in range(10):
        ends = random_q(panda, rng, 2, share=1.2)
        targets = panda.fk(np.linspace(*ends, 100))
        path = ik.solve_path(targets, ends[0], max_move=0.2)
        assert largest_move(path) <= 0.2 + 1e-12
        assert within_limits(panda, path.q)
        assert_allclose(panda.fk(path.q)[path.success], targets[path.success], atol=2e-6)
        missed = [index for cut in path.cuts for index in range(cut.start, cut.stop)]
        assert missed == np.flatnonzero(~path.success).tolist()


def test_paths_take_several_tasks_and_no_targets(panda):
    ik = qpik.IK(panda, tasks=[qpik.PositionTask(), qpik.PositionTask("panda_link4")])
    goals = panda.home + np.linspace(0, 0.4, 20)[:, None]
    path = ik.solve_path(list(zip(panda.fk(goals), panda.fk(goals, "panda_link4"), strict=True)), panda.home)
    assert path.success.all()
    assert path.task_errors.shape == (20, 2, 2)
    assert ik.solve_path([], panda.home).q.shape == (0, 7)


@pytest.mark.parametrize(
    ("options", "name"), [({"q0": None}, "q0"), ({"q0": [0] * 7, "max_move": 0}, "max_move")]
)
def test_a_bad_argument_is_named(options, name, panda):
    with pytest.raises(qpik.InputError, match=name):
        qpik.IK(panda).solve_path([np.eye(4)], **options)


def test_leaving_the_workspace_at_speed_is_no_jump(ur5):
    targets = [qpik.pose([x, 0.1, 0.3], rpy=[np.pi, 0, 0]) for x in np.arange(0.5, 1.1, 0.01)]
    ik = qpik.IK(ur5)
    path = ik.solve_path(targets, [0, -1.57, 1.57, -1.57, -1.57, 0], max_move=ur5.velocity_limit / 30)
    assert [(cut.status, cut.joints) for cut in path.cuts] == [("out_of_reach", ())]
    assert (path.status == "out_of_reach").tolist() == (~ik.solve_batch(targets).success).tolist()
