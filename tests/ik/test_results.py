import dataclasses

import numpy as np
import pytest

import qpik

QUERIES = {
    "solve": lambda ik, targets: ik.solve(targets[-1]),
    "solve_batch": lambda ik, targets: ik.solve_batch(targets),
    "solve_path": lambda ik, targets: ik.solve_path(targets, ik.robot.home),
    "fit": lambda ik, targets: ik.fit(targets[-1]),
    "fit_path": lambda ik, targets: ik.fit_path(targets),
    "plan": lambda ik, targets: qpik.Planner(ik.robot).plan(ik.robot.home, targets[-1]),
}


@pytest.mark.parametrize("name", QUERIES)
def test_a_result_is_true_only_if_all_of_it_succeeded_and_can_be_replaced(name, panda):
    ik, near = qpik.IK(panda, tasks=qpik.PoseTask(slack=None)), panda.fk(panda.home + 0.05)
    good, bad = (QUERIES[name](ik, [near, last]) for last in (near, qpik.pose([3, 0, 0])))
    assert (bool(good), bool(bad)) == (True, False)
    assert bool(dataclasses.replace(bad, success=good.success)) is True
    assert not np.all(bad.success)
