import pickle
import subprocess
import sys

import daqp
import numpy as np
import osqp
import pytest
import qpsolvers
from numpy.testing import assert_allclose

import qpik
from qpik.backends import outside
from qpik.backends.direct.binding import bind_direct
from qpik.compiled import Hooks, call, compile_kernel, link
from qpik.qp.problem import Problem
from qpik.qp.standard_form import standard_form
from qpik.status import INFEASIBLE, SOLVED, SOLVER_FAILED
from tests.backends.test_native import random_problem, solve_by_quadprog
from tests.support import random_q

DIRECT = ["daqp", "quadprog", "osqp"]


def _run(hooks: Hooks, problem: Problem) -> None:
    call(hooks, 0, problem)


def solve_directly(name, problem):
    compile_kernel(_run)(link([bind_direct(name, problem)]), problem)


@pytest.mark.parametrize("name", DIRECT)
def test_random_problems_get_the_answer_of_the_standard_form(name, rng):
    outcomes = []
    for _ in range(300):
        problem = random_problem(rng, "arbitrary")
        problem.task_rows = rng.integers(problem.rows + 1)
        solve_directly(name, problem)
        expected = solve_by_quadprog(standard_form(problem))
        outcomes.append(problem.outcome)
        assert problem.outcome in ([INFEASIBLE] if expected is None else [SOLVED, SOLVER_FAILED])
        if problem.outcome == SOLVED:
            assert_allclose(problem.solution, expected[: len(problem.solution)], atol=1e-6, rtol=1e-6)
    assert min(outcomes.count(SOLVED), outcomes.count(INFEASIBLE)) > 30
    # ADMM runs out of iterations on about one in forty of these, through qpsolvers too.
    assert outcomes.count(SOLVER_FAILED) <= (15 if name == "osqp" else 0)


def terms_of_every_kind():
    ranged = qpik.PoseTask(tolerance={"rz": 0.2}, slack=qpik.Slack(weight=10, limit=2))
    return {
        "bounded slack": {"tasks": ranged, "gain": 2},
        "hard task": {"tasks": qpik.PositionTask(slack=None), "gain": 0.5},
        "obstacle": {"constraints": qpik.AvoidCollisions(qpik.Sphere([0.4, 0.3, 0.5], 0.1))},
        "locked and tied": {
            "constraints": [
                qpik.LockJoints("panda_joint5"),
                qpik.LinearConstraint({"panda_joint1": 1, "panda_joint3": -1}, lower=0, upper=0),
            ]
        },
        "smooth": {"constraints": [qpik.AccelerationLimit(8), qpik.JerkLimit(500)]},
    }


@pytest.mark.parametrize("name", DIRECT)
@pytest.mark.parametrize("kind", ["bounded slack", "hard task", "obstacle", "locked and tied", "smooth"])
def test_a_servo_goes_as_it_does_through_qpsolvers(name, kind, panda):
    options, target = terms_of_every_kind()[kind], panda.fk(panda.home + 0.4)
    direct = qpik.Servo(panda, 0.01, backend=name, **options)
    other = qpik.Servo(panda, 0.01, backend=lambda each: qpsolvers.solve_problem(each, "quadprog"), **options)
    q = panda.home
    for _ in range(100):
        step, expected = direct.step(q, target), other.step(q, target)
        assert step.status == expected.status != "solver_failed"
        assert_allclose(step.qd, expected.qd, rtol=0, atol=1e-6)
        q = expected.q
    assert np.abs(q - panda.home).max() > 0.02


def lift_the_bounds(solve, hessian, gradient, matrix, upper, lower, sense, **options):
    upper[: len(gradient)], lower[: len(gradient)] = np.inf, -np.inf
    return solve(hessian, gradient, matrix, upper, lower, sense, **options)


def ask_for_nothing(solve, hessian, gradient, matrix, upper, lower, sense, **options):
    hessian *= 2
    matrix[:], upper[:], lower[:] = 0.5, 0, 0
    return 0 * gradient, 0, 1, {}


FAULTS = {
    "lifts the bounds": lift_the_bounds,
    "asks for nothing": ask_for_nothing,
    "nan": lambda solve, hessian, gradient, *_, **__: (gradient * np.nan, 0, 1, {}),
    "huge": lambda solve, hessian, gradient, *_, **__: (gradient + 1e30, 0, 1, {}),
    "gives up": lambda solve, *values, **options: (solve(*values, **options)[0], 0, -4, {}),
    "raises": lambda *_, **__: 1 / 0,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_solver_cannot_change_what_its_answer_is_checked_against(fault, panda, monkeypatch):
    faults, solve = [FAULTS[fault]], daqp.solve

    def faulty_once(*values, **options):
        return faults.pop()(solve, *values, **options) if faults else solve(*values, **options)

    monkeypatch.setattr(daqp, "solve", faulty_once)
    robot, target = panda.with_limits(velocity=0.2), panda.fk(panda.home + 0.3)
    servo = qpik.Servo(robot, backend="daqp")
    step = servo.step(robot.home, target)
    assert step.status == "solver_failed"
    assert not step.qd.any()
    expected = qpik.Servo(robot).step(robot.home, target).qd
    assert_allclose(servo.step(robot.home, target).qd, expected, atol=1e-6)


@pytest.mark.parametrize("name", DIRECT)
def test_crossed_sides_are_infeasible(name, rng, capfd):
    problem = random_problem(rng, "feasible")
    problem.lower[0], problem.upper[0] = 1, -1
    solve_directly(name, problem)
    assert problem.outcome == INFEASIBLE
    assert capfd.readouterr().out == ""


def test_osqp_is_not_set_up_again_between_ticks(panda, monkeypatch):
    servo, target = qpik.Servo(panda, 0.01, backend="osqp"), panda.fk(panda.home + 0.3)
    q = servo.step(panda.home, target).q
    monkeypatch.delattr(osqp.OSQP, "setup")
    for _ in range(300):
        step = servo.step(q, target)
        assert step.status in ("moving", "arrived")
        q = step.q


@pytest.mark.parametrize("name", DIRECT)
def test_an_answer_does_not_depend_on_the_problems_before_it(name, panda, rng):
    used = qpik.IK(panda, backend=name)
    for target in panda.fk(random_q(panda, rng, 15)):
        fresh = pickle.loads(pickle.dumps(used))
        assert np.array_equal(used.solve(target).q, fresh.solve(target).q)


def test_a_solver_that_is_not_installed_is_refused_at_once():
    code = """import sys, qpik
sys.modules["daqp"] = None
qpik.Servo(qpik.load("ur5"), backend="daqp")"""
    assert (
        "once they are installed"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_the_native_backend_compiles_nothing_for_the_others():
    code = """import qpik
from qpik.compiled import kernels
compile_fully, compiled = kernels.compile_fully, []
kernels.compile_fully = lambda function: compiled.append(function.__module__) or compile_fully(function)
robot = qpik.load("panda")
for backend in ("native", "daqp"):
    qpik.Servo(robot, backend=backend).problem(robot.home, robot.fk(robot.home))
    print(any("backends.direct" in name for name in compiled))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "True"]


@pytest.mark.filterwarnings("error::UserWarning", "ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", ["quadprog", "osqp"])
def test_any_other_solver_goes_through_qpsolvers(name, ur5, monkeypatch, caplog):
    """No other solver is installed, so these stand for a dense one and for a sparse first-order one."""
    monkeypatch.setitem(outside._SETTINGS, "osqp", outside._SETTINGS["scs"])
    monkeypatch.setattr("qpik.backends.choice.is_direct", lambda name: False)
    monkeypatch.setattr("qpik.backends.choice.bind_direct", None)
    target = ur5.fk(ur5.home + 0.01)
    expected = qpik.Servo(ur5).step(ur5.home, target).qd
    assert_allclose(qpik.Servo(ur5, backend=name).step(ur5.home, target).qd, expected, atol=1e-6)
    impossible = qpik.LinearConstraint([[1, 0, 0, 0, 0, 0]] * 2, lower=[1, -2], upper=[2, -1])
    assert not qpik.IK(ur5, backend=name, constraints=impossible, max_searches=2).solve(target).success
    assert "backend failed" not in caplog.text
