"""`Tracker`: IK for a row of poses, each from a start that is close to its answer."""

import math
from typing import NamedTuple

import numpy as np

from qpik.compiled import (
    Array,
    Hook,
    Hooks,
    Matrices,
    Matrix,
    Struct,
    Vector,
    call_all,
    compile_kernel,
    inline,
    link,
)
from qpik.ik.search.loop import Search, descend
from qpik.ik.search.starts import set_reference
from qpik.ik.workspace import Workspace
from qpik.planning.programs.tools import Tools
from qpik.qp.formulation import measure
from qpik.qp.problem import Problem, clip, copy_vector
from qpik.qp.targets import PointTarget, Target

# In rad: an answer that is farther than this from its start may be on another branch.
MAX_MOVE = 0.6
# In rad: a model pushes each node this far inside an inequality, so that the path between is too.
INSET = 0.03
# In a model, an equality weighs this many times as much as an inequality.
_EQUALITY_WEIGHT = 1e5


class Model(NamedTuple):
    """At each node, the cost  penalty + 2 gradient · Δ + Δᵀ hessian Δ  of breaking its rows by a step Δ."""

    penalty: Array
    gradient: Array
    hessian: Array


class _Slot(Struct):
    """Where one task keeps its target, which is `mapping` times the entries of its tool's pose."""

    value: Vector
    mapping: Matrix
    tool: int


class _Run(Struct):
    search: Search
    slots: Hooks
    weight: Vector
    poses: Matrix  # The 16 entries of each tool's pose, at the node in hand.
    drift: Vector
    chained: bool = False  # Each start is the answer before, plus `drift`.


class Tracker:
    """The workspace for one caller at a time. Poses are (N, tool, 4, 4).

    Args:
        workspace: Whose tasks and constraints the answers meet.
        tools: Those of its tasks.
        weight: What the square of each joint's motion costs.
        units: What counts as a radian at each joint.
    """

    def __init__(self, workspace: Workspace, tools: Tools, weight: Array, units: Array) -> None:
        self.workspace = workspace
        self.tools = tools
        self.weight = weight
        self.max_move = MAX_MOVE * units
        workspace.search.starts.max_move[:] = self.max_move
        targets = zip(workspace.formulation.targets.values(), tools.tool_of_task, strict=True)
        slots = [
            _Slot(value=each.value.reshape(-1), mapping=_mapping(each), tool=tool) for each, tool in targets
        ]
        self._run = _Run(
            search=workspace.search,
            slots=link([Hook(_write_target, slot) for slot in slots]),
            weight=weight,
            poses=np.zeros((len(tools.frames), 16)),
            drift=np.zeros(len(weight)),
        )
        self._no_model = self._new_model(0)

    def follow(self, poses: Array, q: Array, tolerance: float, drift: Array | float = 0.0) -> Array:
        """Return the answers up to the first miss. Each starts from the last, and the first from `q`."""
        answers = np.empty((len(poses), len(q)))
        answers[:1] = q
        self._run.drift[:] = drift
        return answers[: self._solve(poses, answers, tolerance, self._no_model, chained=True)]

    def project(self, poses: Array, starts: Array, tolerance: float) -> Array:
        """Return the answers for as many of the first poses as are met near their starts."""
        answers = np.array(starts, order="C")
        return answers[: self._solve(poses, answers, tolerance, self._no_model, chained=False)]

    def project_and_model(
        self, poses: Array, starts: Array, tolerance: float, first: int
    ) -> tuple[Array, Model] | None:
        """Like `project` from the row `first` on, with the model at the answers. Return None at a miss."""
        answers = np.array(starts, order="C")
        model = self._new_model(len(poses))
        rest = Model(*(each[first:] for each in model))
        met = first + self._solve(poses[first:], answers[first:], tolerance, rest, chained=False)
        return (answers, model) if met == len(poses) else None

    def errors(self, poses: Array, q: Array) -> Array:
        """Return the tasks' (N, 2) errors, in m and rad."""
        errors = np.empty((len(q), 2))
        compile_kernel(_measure_all)(self._run, _flat(poses), np.ascontiguousarray(q), errors)
        return errors

    @property
    def last_miss(self) -> Array:
        """The joints that came nearest to the last pose that was missed."""
        return self.workspace.search.best.copy()

    def _new_model(self, nodes: int) -> Model:
        dof = len(self.weight)
        return Model(np.zeros(nodes), np.zeros((nodes, dof)), np.zeros((nodes, dof, dof)))

    def _solve(self, poses: Array, q: Array, tolerance: float, model: Model, *, chained: bool) -> int:
        search = self.workspace.search
        settings = self.workspace.settings
        self._run.chained = chained
        search.position_tolerance = search.rotation_tolerance = tolerance
        search.starts.capped = True
        met = compile_kernel(_solve_all)(self._run, _flat(poses), q, *model)
        search.starts.capped = False
        search.position_tolerance = settings.position_tolerance
        search.rotation_tolerance = settings.rotation_tolerance
        return met


def _mapping(target: Target) -> Array:
    return np.kron(np.eye(4)[:3], target.in_pose) if isinstance(target, PointTarget) else np.zeros((0, 16))


def _flat(poses: Array) -> Array:
    return np.ascontiguousarray(poses).reshape(*poses.shape[:2], 16)


def _write_target(slot: _Slot, run: _Run) -> None:
    pose = run.poses[slot.tool]
    if not len(slot.mapping):
        copy_vector(pose, slot.value)
    for row in range(len(slot.mapping)):
        slot.value[row] = 0.0
        for entry in range(16):
            slot.value[row] += slot.mapping[row, entry] * pose[entry]


@inline
def _go_to(run: _Run, poses: Matrix, q: Vector) -> None:
    for tool in range(len(poses)):
        copy_vector(poses[tool], run.poses[tool])
    call_all(run.slots, run)
    copy_vector(q, run.search.pipeline.context.kinematics.q)


def _solve_all(
    run: _Run, poses: Matrices, q: Matrix, penalty: Vector, gradient: Matrix, hessian: Matrices
) -> int:
    """Replace each start by its answer. Return the first row that is missed, or else the number of rows."""
    search = run.search
    context = search.pipeline.context
    context.wrapping = False
    search.expired = False
    for index in range(len(poses)):
        if run.chained:
            for joint in range(len(run.drift)):
                q[index, joint] = q[max(index - 1, 0), joint] + run.drift[joint]
        _go_to(run, poses[index], q[index])
        set_reference(search.starts, context.kinematics.q)
        search.best_error = search.best_violation = math.inf
        if not descend(search, True):
            return index
        copy_vector(context.kinematics.q, q[index])
        if len(penalty):
            penalty[index] = _add_rows(search.pipeline.problem, run.weight, gradient[index], hessian[index])
    return len(poses)


@inline
def _add_rows(problem: Problem, weight: Vector, gradient: Vector, hessian: Matrix) -> float:
    """Model the rows at an answer, and return its penalty. Each is scaled so that its side is an angle."""
    dof = len(weight)
    penalty = 0.0
    for row in range(problem.rows):
        lower = problem.row_lower[row]
        upper = problem.row_upper[row]
        square = 0.0
        for joint in range(dof):
            square += problem.matrix[row, joint] ** 2 / weight[joint]
        inset = min(INSET * math.sqrt(square), (upper - lower) / 4)
        shortfall = clip(0.0, lower + inset, upper - inset)
        is_equality = upper - lower < 1e-9
        if square < 1e-12 or (shortfall == 0 and not is_equality):
            continue
        stiffness = (_EQUALITY_WEIGHT if is_equality else 1.0) / square
        if not is_equality:
            penalty += stiffness * shortfall**2
        for joint in range(dof):
            slope = stiffness * problem.matrix[row, joint]
            gradient[joint] -= slope * shortfall
            for other in range(dof):
                hessian[joint, other] += slope * problem.matrix[row, other]
    return penalty


def _measure_all(run: _Run, poses: Matrices, q: Matrix, errors: Matrix) -> None:
    pipeline = run.search.pipeline
    for index in range(len(poses)):
        _go_to(run, poses[index], q[index])
        measure(pipeline)
        errors[index, 0] = pipeline.stack.position_error
        errors[index, 1] = pipeline.stack.rotation_error
