import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.support import random_q


class Height(qpik.Task):
    units = ("m",)

    def error(self, state, target):
        return target - state.pose()[2, 3]

    def jacobian(self, state, target):
        return state.jacobian()[2]


class ElbowBelow(qpik.Constraint):
    def evaluate(self, state):
        room = 0.6 - state.pose("panda_link4")[2, 3]
        return qpik.Rows(state.jacobian("panda_link4")[2], upper=room / state.dt)


def returning(kind, value):
    return type("Mine", (kind,), {"evaluate": lambda self, state: value})()


def test_a_task_works_in_ik_step_and_jog(panda):
    result = qpik.IK(panda, tasks=[Height()]).solve(0.2)
    assert result.success
    assert panda.fk(result.q)[2, 3] == pytest.approx(0.2, abs=1e-6)
    servo = qpik.Servo(panda, tasks=[Height()])
    assert panda.fk(servo.run(panda.home, 0.3).q[-1])[2, 3] == pytest.approx(0.3, abs=1e-4)
    assert panda.jacobian(panda.home)[2] @ servo.jog(panda.home, [0.1]).qd == pytest.approx(0.1, rel=1e-2)


@pytest.mark.parametrize("backend", ["native", "quadprog"])
def test_a_dense_cost_gives_the_weighted_pseudo_inverse(backend, panda, rng):
    root, gradient, twist = rng.normal(size=(7, 4)), 0.1 * rng.normal(size=7), 0.05 * rng.normal(size=6)
    cost = returning(qpik.Cost, qpik.Quadratic(hessian=root @ root.T, gradient=gradient))
    servo = qpik.Servo(panda, tasks=[qpik.PoseTask(slack=None)], costs=[cost], backend=backend)
    jacobian = panda.jacobian(panda.home)
    system = np.block([[np.eye(7) + root @ root.T, jacobian.T], [jacobian, np.zeros((6, 6))]])
    assert_allclose(
        servo.jog(panda.home, twist).qd, np.linalg.solve(system, [*-gradient, *twist])[:7], atol=1e-9
    )


def test_a_constraint_binds_the_answer_of_ik(panda, rng):
    free, bound, high = qpik.IK(panda), qpik.IK(panda, constraints=[ElbowBelow()]), 0
    for q in random_q(panda, rng, 60):
        if panda.fk(q, "panda_link4")[2, 3] < 0.6:
            result = bound.solve(panda.fk(q))
            assert result.success
            assert panda.fk(result.q, "panda_link4")[2, 3] <= 0.6 + 1e-9
            high += panda.fk(free.solve(panda.fk(q)).q, "panda_link4")[2, 3] > 0.6
    assert high > 0


def test_constraints_add_to_the_limits(panda):
    bounds = returning(qpik.Constraint, qpik.Bounds(lower=[-0.1, *[-99] * 6], upper=[0.1, *[99] * 6]))
    equality = returning(qpik.Constraint, qpik.Rows([0, 0, 1, 0, -1, 0, 0], lower=0, upper=0))
    qd = qpik.Servo(panda, constraints=[bounds, equality]).jog(panda.home, [0, 9, 0, 0, 0, 0]).qd
    assert qd[0] == 0.1
    assert qd[2] == pytest.approx(qd[4])
    assert np.abs(qd / panda.velocity_limit).max() == 1


@pytest.mark.parametrize(
    "limits", [qpik.Bounds(lower=9), qpik.Rows(np.ones(7), lower=99), qpik.Rows(np.ones(7), lower=1, upper=0)]
)
def test_a_constraint_that_cannot_hold_brakes(limits, panda):
    constraint, target = returning(qpik.Constraint, limits), panda.fk(panda.home)
    step = qpik.Servo(panda, constraints=constraint).step(panda.home, target)
    assert (step.status, step.qd.any()) == ("infeasible", False)
    assert qpik.IK(panda, constraints=constraint, max_searches=5).solve(target).status == "infeasible"


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [
        (qpik.Constraint, qpik.Rows(np.ones(6)), "Mine's matrix must have shape"),
        (qpik.Constraint, qpik.Rows(np.ones((65, 7))), "max_rows"),
        (qpik.Constraint, qpik.Bounds(upper=math.nan), "NaN"),
        (qpik.Constraint, (1, 2), "must return qpik.Rows"),
        (qpik.Cost, qpik.Quadratic(hessian=-np.eye(7)), "eigenvalue -1"),
        (qpik.Cost, qpik.Quadratic(gradient=np.ones(8)), "Mine's gradient"),
        (qpik.Cost, None, "must be a Quadratic"),
    ],
)
def test_a_wrong_result_names_the_term(kind, value, message, panda):
    servo = qpik.Servo(panda, **{f"{kind.__name__.lower()}s": [returning(kind, value)]})
    with pytest.raises(qpik.InputError, match=message):
        servo.step(panda.home, np.eye(4))


def test_an_error_in_a_term_reaches_the_caller_and_leaves_the_solver_usable(panda):
    ik = qpik.IK(panda, tasks=[Height()])
    with pytest.raises(TypeError):
        ik.solve("high")
    assert ik.solve(0.4).success


def test_sides_that_rounding_has_crossed_are_an_equality(panda):
    limits = qpik.Rows(np.ones(7), lower=0.1, upper=np.nextafter(0.1, 0))
    step = qpik.Servo(panda, constraints=returning(qpik.Constraint, limits)).jog(panda.home, np.zeros(6))
    assert step.status == "moving"
    assert step.qd.sum() == pytest.approx(0.1)
