"""Spreading the spare joints' motion over a whole path.

With hᵢ the distance between two nodes and W the joints' weights, it lowers

    Σ ‖qᵢ₊₁ − qᵢ‖²_W / hᵢ  +  k Σ hᵢ · (how far node i is within the inset of a limit or a margin)²

by Levenberg and Marquardt's method. A step solves one banded system, in which the tasks are stiff springs.
IK then puts each node back on its pose, so every iterate meets the tasks and the constraints.
"""

import numpy as np
from scipy.linalg import solveh_banded

from qpik.compiled import Array
from qpik.planning.programs.branches import NODE_TOLERANCE, Branch
from qpik.planning.programs.tracking import INSET, Model, Tracker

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


def relax(tracker: Tracker, branch: Branch, poses: Array, spare: Array, origin: Array | None) -> Branch:
    """Return a smoother and shorter branch. Its start stays, unless the arm comes to it from `origin`."""
    energy = _Energy(tracker, branch.s, spare, origin)
    if (best := energy.project(poses, branch.q)) is None:
        return branch
    damping = _DAMPING
    for _ in range(_STEPS):
        is_pressed = energy.stiffen(*best)
        motion, penalty = energy.of(*best)
        trial = energy.project(poses, best[0] + energy.step(*best, damping))
        gain = -1.0 if trial is None else (motion + penalty - sum(energy.of(*trial))) / (motion + 1e-12)
        if trial is None or gain < -_LEAST_GAIN / 10:
            damping *= _FACTOR**2
            continue
        best = trial
        damping /= _FACTOR
        if gain < _LEAST_GAIN and not is_pressed:
            break
    return Branch(branch.s, best[0])


class _Energy:
    def __init__(self, tracker: Tracker, s: Array, spare: Array, origin: Array | None) -> None:
        self._tracker = tracker
        self._weight = tracker.weight
        self._spare = spare
        self._origin = origin
        steps = np.diff(s)
        self._springs = self._weight / steps[:, None]
        self._widths = (np.append(steps, 0.0) + np.append(0.0, steps)) / 2
        self._stiffness = np.full(len(s), _STIFFNESS)
        starts = tracker.workspace.search.starts
        inset = np.minimum(INSET / np.sqrt(self._weight), (starts.highest - starts.lowest) / 4) * spare
        self._lower = starts.lowest + inset
        self._upper = starts.highest - inset

    def project(self, poses: Array, q: Array) -> tuple[Array, Model] | None:
        """Put the nodes on their poses. A start that stays is left alone, since it may be inside a margin."""
        if self._origin is not None:
            return self._tracker.project_and_model(poses, q, NODE_TOLERANCE)
        if (rest := self._tracker.project_and_model(poses[1:], q[1:], NODE_TOLERANCE)) is None:
            return None
        return np.vstack([q[:1], rest[0]]), Model(*(np.concatenate([0 * each[:1], each]) for each in rest[1]))

    def stiffen(self, q: Array, model: Model) -> bool:
        """Raise k at the nodes that all but touch. Tell whether there were any."""
        pressed = (self._penalties(q, model) > (_PRESSED * INSET) ** 2) & (self._stiffness < _STIFFEST)
        self._stiffness[pressed] *= _STIFFENING
        return bool(pressed.any())

    def of(self, q: Array, model: Model) -> tuple[float, float]:
        """Return the cost of the motion, and that of the penalties."""
        motion = (self._springs * np.diff(q, axis=0) ** 2).sum()
        if self._origin is not None:
            motion += self._weight @ (q[0] - self._origin) ** 2 / _MOVE_LENGTH
        return float(motion), float(self._stiffness * self._widths @ self._penalties(q, model))

    def _penalties(self, q: Array, model: Model) -> Array:
        return np.asarray(model.penalty + (q - q.clip(self._lower, self._upper)) ** 2 @ self._weight)

    def step(self, q: Array, model: Model, damping: float) -> Array:
        count, dof = q.shape
        stiffness = (self._stiffness * self._widths)[:, None]
        overrun = q - q.clip(self._lower, self._upper)
        gradient = stiffness * (model.gradient + self._weight * overrun)
        pulls = self._springs * np.diff(q, axis=0)
        gradient[1:] += pulls
        gradient[:-1] -= pulls

        # Row k of the band holds the entries that are k below the diagonal.
        band = np.zeros((dof + 1, count, dof))
        for below in range(dof):
            band[below, :, : dof - below] = stiffness * np.diagonal(model.hessian, -below, 1, 2)
        band[0] += self._weight * (stiffness * (overrun != 0) + damping * self._widths[:, None])
        band[0, 1:] += self._springs
        band[0, :-1] += self._springs
        band[dof, :-1] = -self._springs
        band[0] += _RIGID * (1 - self._spare)
        if self._origin is None:
            band[0, 0] += _RIGID
        else:
            band[0, 0] += self._weight / _MOVE_LENGTH
            gradient[0] += self._weight * (q[0] - self._origin) / _MOVE_LENGTH

        step = solveh_banded(band.reshape(dof + 1, -1), -gradient.ravel(), lower=True, check_finite=False)
        step = step.reshape(count, dof) * self._spare
        step[0] *= self._origin is not None
        longest = (np.abs(step) * np.sqrt(self._weight)).max()
        return np.asarray(step * (_LONGEST_STEP / max(longest, _LONGEST_STEP)))
