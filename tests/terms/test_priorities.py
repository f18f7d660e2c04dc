import numpy as np
import pytest
from scipy.optimize import minimize

import qpik
from tests.support import chain, pose_distance, pose_error, random_q
from tests.terms.support import X, Y, drive, nudged

BACKENDS = ["native", "quadprog", "daqp", "osqp"]
ELBOW = "panda_link4"
HANDS = [qpik.PositionTask("right"), qpik.PoseTask("left", priority=1)]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("frames", [("left", "right"), ("right_link4", "right")])
def test_a_lower_task_leaves_a_higher_ones_velocity_as_it_is_and_gains_from_the_rest(
    backend, frames, humanoid, rng
):
    high, low = qpik.PoseTask(frames[0], priority=1), qpik.PositionTask(frames[1])
    both, alone = (qpik.Servo(humanoid, tasks=each, backend=backend) for each in ([low, high], high))
    for q, goal in random_q(humanoid, rng, 20, 0.8).reshape(10, 2, -1):
        target, far = humanoid.fk(goal, frames[0]), rng.normal(0, 10, 3)
        twist, drift = rng.normal(0, 0.1, 6), rng.normal(0, 0.1, 3)
        pairs = (
            (both.step(q, [far, target]), alone.step(q, target)),
            (both.jog(q, [drift, twist]), alone.jog(q, twist)),
        )
        for together, apart in pairs:
            assert np.abs(humanoid.jacobian(q, frames[0]) @ (together.qd - apart.qd)).max() < 1e-6
        moved = [humanoid.jacobian(q, frames[1])[:3] @ each.qd for each in pairs[1]]
        assert np.linalg.norm(moved[0] - drift) < np.linalg.norm(moved[1] - drift)


@pytest.mark.parametrize("backend", BACKENDS)
def test_held_rows_may_depend_on_each_other(backend, load_text):
    planar, q = load_text(chain(*[{"axis": Y}] * 5)), np.full(5, 0.4)
    tasks = [qpik.PoseTask(priority=1), qpik.PositionTask("l3", axes="x")]
    step = qpik.Servo(planar, tasks=tasks, costs=[], backend=backend).jog(q, [np.zeros(6), [0.01]])
    assert np.abs(planar.jacobian(q) @ step.qd).max() < 1e-6
    assert planar.jacobian(q, "l3")[0] @ step.qd == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("gap", [0.3, 3, 300])
def test_servo_meets_the_higher_task_and_comes_to_rest_whatever_the_lower_asks(gap, panda, rng):
    servo = qpik.Servo(panda, 0.01, tasks=[qpik.PoseTask(priority=1), qpik.PositionTask(ELBOW)])
    target = nudged(panda.fk(panda.home), (0.15, 0.1, -0.1), (0.2, 0, 0.3))
    path, step = drive(servo, panda.home, [target, panda.fk(panda.home, ELBOW)[:3, 3] + gap * Y], 20)
    assert max(pose_distance(target, panda.fk(path[-1]))) < 1e-6
    assert np.abs(step.qd).max() < 0.01
    assert panda.fk(path[-1], ELBOW)[1, 3] > 0.1


def test_ik_meets_the_higher_task_and_brings_the_lower_as_near_as_it_can(humanoid, rng):
    ik = qpik.IK(humanoid, tasks=HANDS, max_searches=100)
    for index, q in enumerate(random_q(humanoid, rng, 100)):
        target, far = humanoid.fk(q, "left"), rng.normal(0, [1, 30][index % 2], 3)
        result = ik.solve([far, target])
        gap = np.linalg.norm(humanoid.fk(result.q, "right")[:3, 3] - far)
        assert max(pose_distance(target, humanoid.fk(result.q, "left"))) <= 1e-6
        assert result.task_errors[0, 0] == pytest.approx(gap, abs=1e-9)
        assert result.success == (gap <= 1e-6)
        if index < 2:
            best = minimize(
                lambda q, far=far: np.linalg.norm(humanoid.fk(q, "right")[:3, 3] - far),
                result.q,
                options={"maxiter": 15},
                bounds=list(zip(humanoid.lower, humanoid.upper, strict=True)),
                constraints={
                    "type": "eq",
                    "fun": lambda q, goal=target: pose_error(goal, humanoid.fk(q, "left")),
                },
            )
            assert gap < best.fun + 1e-3


@pytest.mark.parametrize("backend", BACKENDS[:3])
def test_three_levels_are_met_in_their_order(backend, panda):
    tasks = [
        qpik.PositionTask(priority=-1),
        qpik.PositionTask(axes="x", priority=7),
        qpik.PositionTask(axes="xy"),
    ]
    targets = [(0.2, -0.2, 0.5), (0.4, 0, 0), (0.3, 0.1, 0)]
    result = qpik.IK(panda, tasks=tasks, backend=backend, max_searches=2).solve(targets)
    np.testing.assert_allclose(panda.fk(result.q)[:3, 3], (0.4, 0.1, 0.5), atol=1e-6)


def test_a_lower_task_is_met_while_a_higher_one_is_out_of_reach(humanoid):
    ik = qpik.IK(humanoid, tasks=[qpik.PositionTask("left", priority=1), qpik.AxisTask("right")])
    result, alone = ik.solve([3 * X, X]), qpik.IK(humanoid, tasks=qpik.PositionTask("left")).solve(3 * X)
    assert result.status == "out_of_reach"
    assert result.task_errors[0, 0] <= alone.position_error + 1e-6
    assert result.task_errors[1, 1] <= 1e-6


def test_the_higher_task_is_met_when_time_runs_out_on_the_lower(panda):
    ik = qpik.IK(panda, tasks=[qpik.PoseTask(priority=1), qpik.PositionTask(ELBOW)], timeout=0.2)
    target = nudged(panda.fk(panda.home), (0.1, 0.1, 0))
    result = ik.solve([target, (0, 0, 0.333)])
    assert result.status == "timeout"
    assert max(pose_distance(target, panda.fk(result.q))) <= 1e-6


def test_an_answer_does_not_depend_on_the_queries_before_it(humanoid, rng):
    ik = qpik.IK(humanoid, tasks=HANDS, constraints=qpik.LockJoints("waist"), max_searches=20)
    queries = [([rng.normal(size=3), humanoid.fk(q, "left")], q / 2) for q in random_q(humanoid, rng, 10)]
    answers = [ik.solve(*query).q for query in queries]
    for query, answer in zip(queries[::-1], answers[::-1], strict=True):
        assert ik.solve(*query).q.tobytes() == answer.tobytes()
        assert answer[0] == query[1][0]


@pytest.mark.parametrize("slack", [None, qpik.Slack(weight=1e4, limit=10)])
def test_only_the_highest_task_may_refuse_to_give_way(slack, panda):
    tasks = [qpik.PoseTask(priority=1, slack=slack), qpik.PositionTask(ELBOW)]
    for backend in BACKENDS[:2]:
        step = qpik.Servo(panda, tasks=tasks, costs=[], backend=backend).jog(
            panda.home, [np.zeros(6), 0.02 * Y]
        )
        assert np.abs(panda.jacobian(panda.home) @ step.qd).max() < 1e-6
        assert panda.jacobian(panda.home, ELBOW)[1] @ step.qd > 0.01
    with pytest.raises(qpik.InputError, match="free to give way"):
        qpik.Servo(panda, tasks=[tasks[0], qpik.PositionTask(ELBOW, priority=2)])


def test_a_priority_is_a_whole_number(panda):
    with pytest.raises(qpik.InputError, match="priority must be a whole number"):
        qpik.IK(panda, tasks=qpik.PoseTask(priority="high"))
