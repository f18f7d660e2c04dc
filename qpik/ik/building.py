"""Getting a workspace quickly, as a copy of an earlier one with the same robot, terms and options.

A scene changes while a workspace watches it, so it cannot be copied. The workspace is built with a
placeholder for each, and only the scenes are bound anew.
"""

import dataclasses
import functools

from qpik.backends.native import bind_native
from qpik.compiled import Hook, Hooks, Struct, call, compiling_together, link
from qpik.compiled.hooks import reachable
from qpik.ik.workspace import Settings, Workspace
from qpik.model.robot import Robot
from qpik.qp.context import Context, Report
from qpik.qp.formulation import Terms
from qpik.qp.problem import Problem
from qpik.qp.reuse import build_or_copy
from qpik.qp.term import Constraint, Setup, traits_of
from qpik.qp.traits import Traits


def new_workspace(robot: Robot, terms: Terms, settings: Settings) -> Workspace:
    """Return what `Workspace` would be with the native backend."""
    constraints = [(each, traits_of(each, robot)) for each in terms.constraints]
    held = tuple(
        _Placeholder(index, dataclasses.replace(traits, scene=None, rows=traits.ik_rows))
        if traits.scene
        else each
        for index, (each, traits) in enumerate(constraints)
    )
    copyable = terms._replace(constraints=held)
    build = functools.partial(_build, robot, copyable, settings)
    workspace, slots = build_or_copy(build, robot, copyable, settings)
    workspace.constraints = terms.constraints
    formulation = workspace.formulation
    with compiling_together():
        for row, (each, _) in enumerate(formulation.constraints):
            if isinstance(each, _Placeholder):
                constraint, traits = formulation.constraints[row] = constraints[each.index]
                hook = constraint._bind(formulation.setup)
                assert hook is not None
                assert traits.scene is not None
                slots[each.index].hook = link([hook], Context, Problem, Report)
                formulation.scenes.append(traits.scene)
    return workspace


class _Slot(Struct):
    index: int
    hook: Hooks


class _Placeholder(Constraint):
    """Keeps the rows of the constraint that is at `index` among the terms."""

    def __init__(self, index: int, traits: Traits) -> None:
        self.index = index
        self._kept = traits

    def _traits(self, robot: Robot) -> Traits:
        return self._kept

    def _bind(self, setup: Setup) -> Hook:
        return Hook(_run_slot, _Slot(index=self.index, hook=link([])))


def _run_slot(slot: _Slot, context: Context, problem: Problem, report: Report) -> None:
    call(slot.hook, 0, context, problem, report)


def _build(robot: Robot, terms: Terms, settings: Settings) -> tuple[Workspace, dict[int, _Slot]]:
    workspace = Workspace(robot, terms, bind_native, settings)
    structs = reachable(workspace.formulation.pipeline.constraints)
    return workspace, {each.index: each for each in structs if isinstance(each, _Slot)}
