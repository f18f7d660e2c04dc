"""Putting searches in lanes, and taking their outcomes in order.

Most queries end with their first search, so that one runs alone. Restarts fill every lane. Their outcomes
are read in the order of their starts, so a query's answer is the one that it would get without lanes. Those
not yet read wait for a caller who resumes.
"""

import math

import numpy as np

from qpik.checks import per_joint
from qpik.compiled import Hook, call, call_all, link
from qpik.compiled.four_lanes import LANES, new_lanes
from qpik.ik.search.lanes.bounded_step import SIDE, new_bounded_step
from qpik.ik.search.lanes.lockstep import (
    BEST,
    DECREASE,
    HIGHEST,
    LOWEST,
    MAX_STEPS,
    PATIENCE,
    POSITION_ERROR,
    ROTATION_ERROR,
    SQUARED_ERROR,
    STALLS,
    STEPS,
    Lockstep,
    advance,
)
from qpik.ik.search.loop import Search, choose_start, stopping_rule
from qpik.ik.search.starts import bring_within_limits
from qpik.model.access import tree_of
from qpik.model.chain import new_chain
from qpik.qp.formulation import Formulation, Terms
from qpik.qp.problem import copy_vector
from qpik.qp.term import traits_of
from qpik.terms.costs.velocity_norm import VelocityNorm


def bind_lanes(search: Search, formulation: Formulation, terms: Terms) -> Lockstep | None:
    """Have `search` run in lanes, if its QP is that of `solve_bounded`."""
    robot = formulation.setup.robot
    stack = formulation.stack
    task = traits_of(terms.tasks[0], robot)
    norms = [cost for cost in terms.costs if type(cost) is VelocityNorm]
    if not (
        task.is_whole_pose
        and task.frame is not None
        and len(formulation.problem.matrix) == 6
        and len(set(stack.weight[3:])) == 1
        and not stack.slack_weight.any()
        and len(norms) == len(terms.costs)
        and all(traits.joint_range is not None for _, traits in formulation.constraints)
        and not formulation.calls_python
    ):
        return None
    chain = new_chain(tree_of(robot), task.frame)
    if chain is None or not len(chain.variables):
        return None
    weights = [per_joint(norm.weight, robot.joint_names, "VelocityNorm weight", 1.0) for norm in norms]
    weight = np.sum(weights, axis=0)[chain.variables]
    lockstep = Lockstep(
        chain=chain,
        step=new_bounded_step(weight),
        lightest=weight.min(),
        target=formulation.targets["target"].value,
        poses=new_lanes(3, 12),
        joints=new_lanes(BEST + 1, len(weight)),
        progress=new_lanes(1, MAX_STEPS + 1),
        references=np.zeros((LANES, robot.dof)),
        query=np.zeros(LANES, np.int64),
        enter=link([]),
        advance=link([]),
        leave=link([]),
    )
    lockstep.enter = link([Hook(_enter, lockstep)])
    lockstep.leave = link([Hook(_leave, lockstep)])
    lockstep.advance = link([Hook(advance, lockstep)])
    search.in_lanes = link([Hook(_run_next, lockstep)])
    return lockstep


def _run_next(lockstep: Lockstep, search: Search) -> None:
    """Take the outcome of the query's next search."""
    searches = search.searches
    iterations = search.iterations
    pipeline = search.pipeline
    is_first = searches == 0 and not search.resumes
    lockstep.lane += 1
    if is_first or lockstep.lane >= lockstep.filled:
        lockstep.filled = 1 if is_first else min(LANES, search.max_searches - searches)
        lockstep.running = lockstep.solved = 0
        for lane in range(lockstep.filled):
            search.searches = searches + lane
            lockstep.lane = lane
            call(lockstep.enter, 0, search)
        lockstep.lane = 0
        search.searches = searches
    lockstep.awaited = 1 << lockstep.lane
    call(lockstep.advance, 0, search)
    call(lockstep.leave, 0, search)
    if search.iterations // search.clock_period > iterations // search.clock_period:
        call(search.clock, 0, search)
    if searches == 0 and not search.converged:  # The task can tell whether its target is out of reach.
        pipeline.report.out_of_reach = False
        call_all(pipeline.tasks, pipeline.context, pipeline.problem, pipeline.report)


def _enter(lockstep: Lockstep, search: Search) -> None:
    """Begin the query's next search in `lockstep.lane`."""
    lane = lockstep.lane
    progress = lockstep.progress[0]
    starts = search.starts
    context = search.pipeline.context
    progress[DECREASE, lane], progress[PATIENCE, lane], progress[MAX_STEPS, lane] = stopping_rule(
        choose_start(search)
    )
    progress[SQUARED_ERROR, lane] = math.inf
    progress[STEPS, lane] = 0.0
    progress[STALLS, lane] = 0.0
    for joint, variable in enumerate(lockstep.chain.variables):
        endless = context.wrapping and starts.turns_fully[variable]
        lockstep.chain.q[0, joint, lane] = context.kinematics.q[variable]
        lockstep.joints[LOWEST, joint, lane] = -math.inf if endless else starts.lower[variable]
        lockstep.joints[HIGHEST, joint, lane] = math.inf if endless else starts.upper[variable]
        lockstep.step.joints[joint, SIDE, lane] = 0.0
    for column in range(4):
        for row in range(3):
            lockstep.poses[0, 3 * column + row, lane] = lockstep.target[row, column]
    copy_vector(starts.reference, lockstep.references[lane])
    lockstep.running |= 1 << lane


def _leave(lockstep: Lockstep, search: Search) -> None:
    """Count the search that has ended in `lockstep.lane`, and keep its answer if it is the best so far."""
    lane = lockstep.lane
    progress = lockstep.progress[0]
    search.converged = lockstep.solved >> lane & 1 == 1
    search.answered = True
    search.iterations += int(progress[STEPS, lane])
    if search.converged or progress[SQUARED_ERROR, lane] < search.best_error:
        copy_vector(lockstep.references[lane], search.starts.reference)
        copy_vector(lockstep.references[lane], search.best)
        for joint, variable in enumerate(lockstep.chain.variables):
            search.best[variable] = lockstep.joints[BEST, joint, lane]
        bring_within_limits(search.starts, search.best, search.may_wrap)
        search.best_violation = 0.0
        search.best_error = progress[SQUARED_ERROR, lane]
        search.position_error = search.task_errors[0, 0] = progress[POSITION_ERROR, lane]
        search.rotation_error = search.task_errors[0, 1] = progress[ROTATION_ERROR, lane]
