"""The checks that a given path must pass: the scenes' margins, and the other constraints on positions.

They are the planner's, but for closed loops. A line between two points of a loop's curved set of answers
leaves it a little, so loops may open by a small gap.
"""

import numpy as np

from qpik.collision.continuous.batch import Batch, measure_depths, new_batch
from qpik.collision.continuous.motion import bind_scene
from qpik.collision.proximity.clearance import name_close_pair
from qpik.compiled import Array, Hook, Hooks, Struct, call_all, compile_kernel, link
from qpik.planning.conditions import TOLERANCE, Conditions, condition_hooks, new_conditions
from qpik.qp.formulation import Formulation
from qpik.terms.constraints.closed_loops import ClosedLoops
from qpik.terms.constraints.shared_ranges import SharedRanges

# In rad, or in sizes of the loop.
LOOP_GAP = 5e-4

# Users do not know the robot's own constraints by their classes.
_OWN = {ClosedLoops: "a closed loop of the robot", SharedRanges: "a tendon's range or a ball joint's cone"}


class PathChecks:
    """The workspace for one caller at a time. It borrows the formulation's at each check."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        robot = formulation.setup.robot
        self.batch = new_batch(robot.dof)
        self._chosen = new_conditions(formulation).chosen.tolist()
        self._loops = [
            each for each in self._chosen if isinstance(formulation.constraints[each][0], ClosedLoops)
        ]
        hooks = [bind_scene(each, robot, self.batch) for each in formulation.scenes]
        hooks += condition_hooks(self._conditions([each for each in self._chosen if each not in self._loops]))
        if self._loops:
            loops = self._conditions(self._loops)
            loops.allowed_depth = LOOP_GAP
            hooks.append(Hook(_check_loops, _Loops(check=link(condition_hooks(loops)))))
        self.hooks = link(hooks)

    def name_fault(self, q: Array, *, contact_only: bool = False) -> str:
        """Say what is wrong at `q`, or all but wrong. Return "" if nothing is."""
        formulation = self._formulation
        margins = 0.0 if contact_only else 1.001
        if pair := name_close_pair(formulation.scenes, formulation.setup.robot, q, margins):
            return pair if contact_only or "touches" in pair else f"{pair}, which is inside the margin"
        self.batch.q[0] = q[:, None]
        for index in self._chosen:
            alone = link(condition_hooks(self._conditions([index])))
            depth = compile_kernel(measure_depths)(self.batch, alone, 1, True)
            if depth > (LOOP_GAP if index in self._loops else TOLERANCE):
                constraint = formulation.constraints[index][0]
                return f"{_OWN.get(type(constraint), constraint.name)} is broken by {depth:.3g}"
        return ""

    def fault_at_end(self, q: Array, *, is_start: bool) -> str:
        """Like `name_fault`, but quick where nothing is wrong. A start may lie inside a margin."""
        if not len(self.hooks.addresses):
            return ""
        self.batch.q[0] = q[:, None]
        self.batch.time = self._formulation.context.time
        self.batch.contact_only = is_start
        depth = compile_kernel(measure_depths)(self.batch, self.hooks, 1, True)
        self.batch.contact_only = False
        if depth <= TOLERANCE:
            return ""
        return self.name_fault(q, contact_only=is_start) or f"a constraint is broken by {depth:.3g}"

    def _conditions(self, chosen: list[int]) -> Conditions:
        conditions = new_conditions(self._formulation)
        conditions.chosen = np.array(chosen, np.int64)
        return conditions


class _Loops(Struct):
    check: Hooks


def _check_loops(loops: _Loops, batch: Batch) -> None:
    if not batch.measuring:
        allow_depths = batch.allow_depths
        batch.allow_depths = True
        call_all(loops.check, batch)
        batch.allow_depths = allow_depths
