"""Spreading the spare joints' motion over a whole path.

With hᵢ the distance between two nodes and W the joints' weights, it lowers

    Σ ‖qᵢ₊₁ − qᵢ‖²_W / hᵢ  +  k Σ hᵢ · (how far node i is within the inset of a limit or a margin)²

by Levenberg and Marquardt's method. A step solves one banded system, in which the tasks are stiff springs.
IK then puts each node back on its pose, so every iterate meets the tasks and the constraints.
"""

import math

import numpy as np

from qpik.compiled import Array, Matrices, Matrix, Struct, Vector, compile_kernel, inline
from qpik.planning.programs.branches import NODE_TOLERANCE, Branch
from qpik.planning.programs.tracking import INSET, Tracker
from qpik.qp.problem import clip
from qpik.trajectory.banded import factor_band, solve_band

_STEPS = 8
# It ends after a step that gains less than this fraction.
_LEAST_GAIN = 0.01
# k, in 1/m². A path bends away from a limit within about 1 / √k.
_STIFFNESS = 2e3
# Where a node is this fraction of the inset deep, its k is multiplied by the second number, up to the third.
_PRESSED = 0.7
_STIFFENING = 10.0
_STIFFEST = 1e6
# In 1/m²: the first damping, and the factor that it changes by.
_DAMPING = 2.0
_FACTOR = 6.0
# In rad: the most that a step moves a joint.
_LONGEST_STEP = 0.5
# In m: a start that is free is tied to where the arm comes from, as if by a path this long.
_MOVE_LENGTH = 2.0
# What holds a joint or a node still.
_RIGID = 1e12


class _Chain(Struct):
    """The nodes as a chain of springs."""

    steps: Vector  # hᵢ.
    widths: Vector  # The length of path that each node stands for.
    stiffness: Vector  # k at each node.
    weight: Vector
    spare: Vector  # 1 for each joint that may move, and otherwise 0.
    lower: Vector  # The limits, less the inset.
    upper: Vector
    origin: Vector  # Where the arm comes from. It is empty if the first node stays.
    band: Matrix
    step: Vector


def relax(tracker: Tracker, branch: Branch, poses: Array, spare: Array, origin: Array | None) -> Branch:
    """Return a smoother and shorter branch. Its start stays, unless the arm comes to it from `origin`."""
    chain = _new_chain(tracker, branch.s, spare, origin)
    # A start that stays is left alone, since it may be inside a margin.
    first = int(origin is None)
    if (best := tracker.project_and_model(poses, branch.q, NODE_TOLERANCE, first)) is None:
        return branch
    damping = _DAMPING
    for _ in range(_STEPS):
        q, model = best
        is_pressed = compile_kernel(_stiffen)(chain, q, model.penalty)
        motion, penalty = compile_kernel(_costs)(chain, q, model.penalty)
        compile_kernel(_find_step)(chain, q, model.gradient, model.hessian, damping)
        trial = tracker.project_and_model(poses, q + chain.step.reshape(q.shape), NODE_TOLERANCE, first)
        cost = math.inf if trial is None else sum(compile_kernel(_costs)(chain, trial[0], trial[1].penalty))
        gain = motion + penalty - cost
        if trial is None or gain < -_LEAST_GAIN / 10 * motion:
            damping *= _FACTOR**2
            continue
        best = trial
        damping /= _FACTOR
        if gain <= _LEAST_GAIN * motion and not is_pressed:
            break
    return Branch(branch.s, best[0])


def _new_chain(tracker: Tracker, s: Array, spare: Array, origin: Array | None) -> _Chain:
    steps = np.diff(s)
    starts = tracker.workspace.search.starts
    inset = np.minimum(INSET / np.sqrt(tracker.weight), (starts.highest - starts.lowest) / 4) * spare
    unknowns = len(s) * len(spare)
    return _Chain(
        steps=steps,
        widths=(np.append(steps, 0.0) + np.append(0.0, steps)) / 2,
        stiffness=np.full(len(s), _STIFFNESS),
        weight=tracker.weight,
        spare=spare,
        lower=starts.lowest + inset,
        upper=starts.highest - inset,
        origin=np.zeros(0) if origin is None else np.array(origin),
        band=np.empty((unknowns, len(spare) + 1)),
        step=np.empty(unknowns),
    )


@inline
def _overrun(chain: _Chain, q: Matrix, node: int, joint: int) -> float:
    return float(q[node, joint] - clip(q[node, joint], chain.lower[joint], chain.upper[joint]))


@inline
def _penalty(chain: _Chain, q: Matrix, of_rows: Vector, node: int) -> float:
    penalty = float(of_rows[node])
    for joint, weight in enumerate(chain.weight):
        penalty += weight * _overrun(chain, q, node, joint) ** 2
    return penalty


def _stiffen(chain: _Chain, q: Matrix, of_rows: Vector) -> bool:
    """Raise k at the nodes that all but touch. Tell whether there were any."""
    pressed = False
    for node in range(len(q)):
        if _penalty(chain, q, of_rows, node) > (_PRESSED * INSET) ** 2 and chain.stiffness[node] < _STIFFEST:
            chain.stiffness[node] *= _STIFFENING
            pressed = True
    return pressed


def _costs(chain: _Chain, q: Matrix, of_rows: Vector) -> tuple[float, float]:
    """Return the cost of the motion, and that of the penalties."""
    motion = penalty = 0.0
    for joint, position in enumerate(chain.origin):
        motion += chain.weight[joint] * (q[0, joint] - position) ** 2 / _MOVE_LENGTH
    for node, step in enumerate(chain.steps):
        for joint, weight in enumerate(chain.weight):
            motion += weight * (q[node + 1, joint] - q[node, joint]) ** 2 / step
    for node, width in enumerate(chain.widths):
        penalty += chain.stiffness[node] * width * _penalty(chain, q, of_rows, node)
    return motion, penalty


def _find_step(chain: _Chain, q: Matrix, gradient: Matrix, hessian: Matrices, damping: float) -> None:
    count, dof = q.shape
    for node in range(count):
        for joint in range(dof):
            _write_row(chain, q, gradient, hessian, damping, node, joint)
    factor_band(chain.band, 0, count * dof)
    solve_band(chain.band, 0, count * dof, chain.step)
    longest = _LONGEST_STEP
    for row in range(count * dof):
        chain.step[row] *= chain.spare[row % dof] * (row >= dof or len(chain.origin) > 0)
        longest = max(longest, abs(chain.step[row]) * math.sqrt(chain.weight[row % dof]))
    for row in range(count * dof):
        chain.step[row] *= _LONGEST_STEP / longest


@inline
def _write_row(
    chain: _Chain, q: Matrix, gradient: Matrix, hessian: Matrices, damping: float, node: int, joint: int
) -> None:
    """Write one unknown's row of Gauss and Newton's system, with its right-hand side in `step`."""
    count, dof = q.shape
    band = chain.band[node * dof + joint]
    weight = chain.weight[joint]
    stiffness = chain.stiffness[node] * chain.widths[node]
    for below in range(dof + 1):
        band[below] = stiffness * hessian[node, joint + below, joint] if joint + below < dof else 0.0
    overrun = _overrun(chain, q, node, joint)
    band[0] += weight * (stiffness * (overrun != 0) + damping * chain.widths[node])
    band[0] += _RIGID * (1 - chain.spare[joint])
    force = -stiffness * (gradient[node, joint] + weight * overrun)
    if node + 1 < count:
        band[dof] = -weight / chain.steps[node]
        band[0] += weight / chain.steps[node]
        force += weight * (q[node + 1, joint] - q[node, joint]) / chain.steps[node]
    if node > 0:
        band[0] += weight / chain.steps[node - 1]
        force += weight * (q[node - 1, joint] - q[node, joint]) / chain.steps[node - 1]
    elif len(chain.origin):
        band[0] += weight / _MOVE_LENGTH
        force += weight * (chain.origin[joint] - q[0, joint]) / _MOVE_LENGTH
    else:
        band[0] += _RIGID
    chain.step[node * dof + joint] = force
