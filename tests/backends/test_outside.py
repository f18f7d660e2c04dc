import numpy as np
import pytest
import qpsolvers
from numpy.testing import assert_allclose

import qpik
from tests.support import BUNDLED, pose_distance, random_q


class Mine:
    """A user's backend that misbehaves while `fault` is set."""

    fault = None

    def solve(self, problem):
        return self.fault(problem) if self.fault else qpsolvers.solve_problem(problem, "quadprog")


@pytest.mark.parametrize("name", BUNDLED)
@pytest.mark.parametrize(("backend", "tolerance"), [("quadprog", 1e-6), ("daqp", 1e-6), ("osqp", 1e-3)])
def test_backends_agree_on_real_steps(name, backend, tolerance, rng):
    robot = qpik.load(name)
    native, outside = qpik.Servo(robot, 0.02), qpik.Servo(robot, 0.02, backend=backend)
    for q, goal in random_q(robot, rng, 6).reshape(3, 2, -1):
        for tick in range(300):
            step = native.step(q, robot.fk(goal))
            if tick % 12 == 0:
                native.reset()
                outside.reset()
                step, other = native.step(q, robot.fk(goal)), outside.step(q, robot.fk(goal))
                assert other.status == step.status
                assert_allclose(other.qd, step.qd, rtol=0, atol=tolerance)
            q = step.q


@pytest.mark.parametrize("backend", ["quadprog", "osqp", "daqp", Mine(), Mine().solve])
def test_ik_runs_on_every_backend(backend, panda, rng):
    ik = qpik.IK(panda, backend=backend)
    for target in panda.fk(random_q(panda, rng, 10)):
        result = ik.solve(target)
        assert result.success
        assert max(pose_distance(target, panda.fk(result.q))) <= 1e-6


def lift_the_bounds(problem):
    problem.lb[:], problem.ub[:] = -np.inf, np.inf
    return qpsolvers.solve_problem(problem, "quadprog")


FAULTS = {
    "none": lambda problem: None,
    "nan": lambda problem: problem.q * np.nan,
    "huge": lambda problem: np.full(len(problem.q), 2e9),
    "zeros": lambda problem: 0 * problem.q,
    "short": lambda problem: np.zeros(3),
    "text": lambda problem: "solved",
    "raises": lambda problem: 1 / 0,
    "cheats": lift_the_bounds,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_backend_brakes_and_the_next_tick_works(fault, panda):
    robot, backend = panda.with_limits(velocity=0.2), Mine()
    servo, target = qpik.Servo(robot, backend=backend), panda.fk(panda.home + 0.3)
    backend.fault = FAULTS[fault]
    step = servo.step(robot.home, target)
    assert step.status == "solver_failed"
    assert not step.qd.any()
    assert np.array_equal(step.q, robot.home)
    backend.fault = None
    assert_allclose(
        servo.step(robot.home, target).qd, qpik.Servo(robot).step(robot.home, target).qd, atol=1e-6
    )


@pytest.mark.parametrize("fault", ["none", "nan", "raises"])
def test_ik_reports_a_faulty_backend(fault, panda):
    result = qpik.IK(panda, backend=FAULTS[fault]).solve(panda.fk(panda.home + 0.3))
    assert (result.success, result.status) == (False, "solver_failed")


def test_an_exception_in_a_backend_is_logged_once(panda, caplog):
    qpik.Servo(panda, backend=FAULTS["raises"]).run(panda.home, np.eye(4), 0.02)
    assert caplog.text.count("ZeroDivisionError") == 1


@pytest.mark.parametrize("backend", ["native", "quadprog", "osqp"])
def test_an_infeasible_step_is_told_from_a_failure(backend, panda):
    servo = qpik.Servo(panda, tasks=[qpik.PoseTask(slack=None)], backend=backend)
    step = servo.jog(panda.home, [50, 0, 0, 0, 0, 0])
    assert step.status == "infeasible"
    assert not step.qd.any()


@pytest.mark.parametrize(
    ("backend", "message"), [("quadprg", "Did you mean 'quadprog'"), (3, "solve"), (Mine, "solve")]
)
@pytest.mark.parametrize("loop", [qpik.Servo, qpik.IK])
def test_an_unknown_backend_is_refused_at_once(loop, backend, message, panda):
    with pytest.raises(qpik.InputError, match=message):
        loop(panda, backend=backend)
