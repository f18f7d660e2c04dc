import numpy as np
import pytest
import qpsolvers
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import linprog

from qpik.backends.native import bind_native
from qpik.compiled import compile_kernel
from qpik.qp.problem import new_problem
from qpik.qp.standard_form import standard_form
from qpik.status import INFEASIBLE, SOLVED


def random_problem(rng, kind):
    """A QP with bounds, and with equalities, inequalities and ranges that are hard or soft."""
    dof, rows = rng.integers(1, 13), rng.integers(0, 16)
    problem = new_problem(dof, 0, rows)
    problem.rows = rows
    problem.weight[:], problem.gradient[:] = 10 ** rng.uniform(-2, 2, dof), 5 * rng.normal(size=dof)
    problem.matrix[:] = rng.normal(size=(rows, dof)) * (rng.random((rows, dof)) < 0.8)
    problem.compliance[:] = 10 ** rng.uniform(-4, 1, rows) * (rng.random(rows) < 0.3)
    if kind == "degenerate":  # Rows that repeat others, sum them, restate a bound, or are empty.
        for row in range(1, rows):
            first, second = problem.matrix[rng.integers(row, size=2)]
            choices = [
                problem.matrix[row],
                -2 * first,
                first + second,
                np.eye(dof)[rng.integers(dof)],
                0 * first,
            ]
            problem.matrix[row] = choices[rng.integers(5)]

    inside = rng.normal(size=dof)
    values = np.concatenate([inside, problem.matrix @ inside])
    if kind == "arbitrary":
        values += rng.normal(size=dof + rows)
    touching = 0.4 if kind == "degenerate" else 0.1
    gaps = rng.choice([0, 1, np.inf], (2, dof + rows), p=[touching, 0.7 - touching, 0.3])
    lower, upper = values + [[-1], [1]] * gaps * rng.uniform(0.1, 1, gaps.shape)
    problem.lower[:], problem.row_lower[:] = np.split(lower, [dof])
    problem.upper[:], problem.row_upper[:] = np.split(upper, [dof])
    return problem


def solver_for(problem):
    hook = bind_native(problem)
    return lambda: compile_kernel(hook.function)(hook.data, problem)


def solve_by_quadprog(form):
    """quadprog gives up on dependent constraints, so those problems get a hair of room."""
    x = qpsolvers.solve_problem(form, "quadprog").x
    if x is not None and np.abs(x).max() < 1e6:
        return x
    size = len(form.q)
    sides = [(np.eye(size), form.ub), (-np.eye(size), -form.lb)]
    sides += [] if form.G is None else [(form.G, form.h)]
    sides += [] if form.A is None else [(form.A, form.b), (-form.A, -form.b)]
    matrix, bound = (np.concatenate(part) for part in zip(*sides, strict=True))
    return qpsolvers.solve_qp(form.P, form.q, matrix, bound + 1e-10, solver="quadprog")


@pytest.mark.parametrize("kind", ["feasible", "degenerate", "arbitrary"])
def test_native_agrees_with_quadprog(kind, rng):
    infeasible = 0
    for _ in range(600):
        problem = random_problem(rng, kind)
        solver_for(problem)()
        form = standard_form(problem)
        expected = solve_by_quadprog(form)
        if expected is None:
            bounds = np.column_stack([form.lb, form.ub])
            assert linprog(0 * form.q, form.G, form.h, form.A, form.b, bounds).status == 2
            assert problem.outcome == INFEASIBLE
            infeasible += 1
        else:
            assert problem.outcome == SOLVED
            assert_allclose(problem.solution, expected[: len(problem.solution)], atol=1e-6, rtol=1e-6)
    assert infeasible > 100 if kind == "arbitrary" else infeasible == 0


def test_limbs_that_share_few_joints_or_none_agree_with_quadprog(rng):
    for _ in range(200):
        limbs = [rng.normal(size=(rng.integers(1, 7), rng.integers(3, 8))) for _ in range(rng.integers(2, 6))]
        matrix = block_diag(*limbs)
        matrix += rng.normal(size=matrix.shape) * (rng.random(matrix.shape) < rng.choice([0, 0.005]))
        (rows, dof), order = matrix.shape, rng.permutation(matrix.shape[1])
        problem = new_problem(dof, 0, rows)
        problem.rows, problem.matrix[:] = rows, matrix[:, order if rng.random() < 0.3 else slice(None)]
        problem.weight[:], problem.gradient[:] = rng.uniform(0.5, 2, dof), rng.normal(size=dof)
        problem.compliance[:] = 10 ** rng.uniform(-4, 0, rows)
        problem.row_lower[:] = problem.row_upper[:] = rng.normal(size=rows)
        problem.lower[:], problem.upper[:] = -1, 1
        solver_for(problem)()
        assert problem.outcome == SOLVED
        assert_allclose(problem.solution, solve_by_quadprog(standard_form(problem))[:dof], atol=1e-6)


@pytest.mark.parametrize("kind", ["feasible", "degenerate"])
def test_a_warm_start_gives_the_cold_answer(kind, rng):
    for _ in range(200):
        problem = random_problem(rng, kind)
        warm = solver_for(problem)
        for _ in range(4):
            problem.gradient[:] += 3 * rng.normal(size=len(problem.gradient))
            problem.warm = False
            solver_for(problem)()
            cold, problem.warm = problem.solution.copy(), True
            warm()
            assert problem.outcome == SOLVED
            assert_allclose(problem.solution, cold, atol=1e-7)
