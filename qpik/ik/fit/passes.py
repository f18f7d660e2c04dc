"""Planning the passes of a fit: hard tasks first, then each priority, and then the costs.

Each limb has passes of its own, so that its damping and its convergence owe nothing to another's errors.
Where one limb has pushed another aside, they are then fitted together.
"""

import math
from collections.abc import Iterator

import numpy as np

from qpik.backends.native import bind_native
from qpik.backends.sparse import bind_sparse
from qpik.compiled import Flags, Hook, Indices, link
from qpik.ik.fit.descent import descend
from qpik.ik.fit.step import FITTED, HELD, LEFT_OUT, Fit
from qpik.model.access import joint_units
from qpik.qp.formulation import Formulation
from qpik.qp.priorities import task_levels
from qpik.qp.problem import BindBackend
from qpik.qp.term import traits_of
from qpik.qp.weights import new_weights

# α: on a path, a rad² from the middle of a range counts this much beside a rad² of motion.
_CENTRING = 0.05


def new_fit(formulation: Formulation, bind_backend: BindBackend, *, lowers_costs: bool) -> Fit:
    robot = formulation.setup.robot
    tasks = formulation.setup.tasks
    limbs = formulation.setup.limbs
    hard = np.array([task.slack is None for task in tasks])
    level = np.repeat(np.where(hard, -1, task_levels(tasks)), np.diff(formulation.stack.first_row))
    passes = [
        (roles, limbs.of_joint == limb, False)
        for limb in range(limbs.size)
        for roles in _by_level(level, formulation.stack.limb_of_row == limb)
    ]
    if limbs.size > 1 and limbs.may_meet:
        passes += [(roles, limbs.of_joint < limbs.size, True) for roles in _by_level(level, level >= -1)]
    if lowers_costs:
        passes.append((np.full(len(level), HELD), np.ones(robot.dof, bool), False))
    roles, moves, only_if_pushed = map(np.array, zip(*passes, strict=True))
    bounded = (robot.upper - robot.lower < math.tau) & (np.array(joint_units(robot)) == "rad")
    joints = _joints_by_row(formulation)
    general = bind_backend(formulation.problem)
    fit = Fit(
        weights=new_weights(formulation.setup, formulation.stack),
        solver=link(
            [bind_sparse(formulation.problem, joints, general) if bind_backend is bind_native else general]
        ),
        joints=np.array([joint for row in joints for joint in row], np.int64),
        first_joint=np.cumsum([0, *map(len, joints)]),
        descent=link([]),
        roles=roles,
        moves=moves.astype(np.int64),
        only_if_pushed=only_if_pushed,
        hard=hard,
        middle=np.where(bounded, robot.lower, 0.0) / 2 + np.where(bounded, robot.upper, 0.0) / 2,
        centring=_CENTRING * bounded,
        held=np.zeros(len(level)),
        kept=np.zeros(robot.dof),
        before=np.zeros(robot.dof),
        slope=np.zeros(robot.dof),
    )
    fit.descent = link([Hook(descend, fit)])
    return fit


def _by_level(level: Indices, rows: Flags) -> Iterator[Indices]:
    for each in np.unique(level[rows]):
        yield np.select([rows & (level == each), rows & (level < each)], [FITTED, HELD], LEFT_OUT)


def _joints_by_row(formulation: Formulation) -> list[tuple[int, ...]]:
    robot = formulation.setup.robot
    joints = list[tuple[int, ...]]()
    for task in formulation.setup.tasks:
        groups = traits_of(task, robot).joints or (tuple(range(robot.dof)),)
        joints += groups * (len(task.units) // len(groups))
    return joints
