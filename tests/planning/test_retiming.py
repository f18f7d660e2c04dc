"""The workspace that Servo runs within its ticks."""

import math

import numpy as np
import pytest

import qpik
from qpik.compiled import compile_kernel
from qpik.planning.path_checks import PathChecks
from qpik.planning.retiming import NO_ROOM, TIMED, advance, begin, new_retiming
from qpik.trajectory.curve import contents_of

PANDA = qpik.load("panda")
START = np.array([-1.0, 0.4, 0.0, -1.8, 0.0, 2.2, 0.8])
GOAL = np.array([1.0, 0.4, 0.0, -1.8, 0.0, 2.2, 0.8])


def workspace(constraints, **sizes):
    planner = qpik.Planner(PANDA, constraints=constraints)
    formulation = planner._queries.take().retimer._formulation
    checks = PathChecks(formulation)
    return planner, new_retiming(formulation.setup, constraints, checks.batch, checks.hooks, **sizes)


def run(retiming, waypoints, budget):
    """Return the work of each call."""
    compile_kernel(begin)(retiming, waypoints, len(waypoints), math.inf)
    totals = [0]
    while not compile_kernel(advance)(retiming, budget):
        totals.append(retiming.work)
    return np.diff([*totals, retiming.work])


@pytest.mark.parametrize("rates", [[], [qpik.AccelerationLimit(10), qpik.JerkLimit(300)]])
def test_the_work_is_bounded_and_the_result_does_not_depend_on_it(rates):
    wall = qpik.Box(qpik.pose([0.6, 0, 0.2]), [0.4, 0.05, 0.6])
    planner, retiming = workspace([qpik.AvoidCollisions([wall]), *rates])
    plan = planner.plan(START, GOAL)
    assert len(plan.q) > 2
    assert len(run(retiming, plan.q, 10**9)) == 1
    whole = contents_of(retiming.curve)
    portions = run(retiming, plan.q, 500)
    assert retiming.outcome == TIMED
    assert len(portions) > 10
    assert portions.max() < 9000
    np.testing.assert_equal(contents_of(retiming.curve), whole)


@pytest.mark.parametrize("sizes", [{"waypoints": 2}, {"cells": 20}])
def test_a_workspace_that_is_too_small_says_so(sizes):
    retiming = workspace([], **sizes)[1]
    run(retiming, np.array([START, PANDA.home, GOAL]), 10**9)
    assert retiming.outcome == NO_ROOM
