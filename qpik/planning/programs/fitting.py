"""Fitting a joint path to a tool path, with no more knots than its tolerance needs.

The cubic spline through a branch's nodes is tested against the tasks. Each span that misses is divided, and
its new knots are put on their poses by IK. Few knots matter: where a line meets an arc, the spline then
spreads the change in curvature as widely as the tolerance allows, and the speed can be held.
"""

import math

import numpy as np

from qpik.planning.programs.branches import Branch
from qpik.planning.programs.cubics import evaluate, interpolate
from qpik.planning.programs.joint_path import JointPath, divided
from qpik.planning.programs.tool_path import ToolPath
from qpik.planning.programs.tracking import Tracker

# In m and rad: what the tests allow. The promise is 0.1 mm and 0.1°, and the rest is for what lies between.
_TOLERANCE = np.array([7e-5, math.radians(0.07)])
# How well a knot meets its pose.
KNOT_TOLERANCE = 1e-8
# Where each span is tested.
_FRACTIONS = np.array([0.0, 0.25, 0.5, 0.75])
_ROUNDS = 24


def fit(tracker: Tracker, path: ToolPath, branch: Branch) -> JointPath | float:
    """Return the path between two stops, which keeps the branch's start; or else the s at which it fails."""
    limits = tracker.workspace.search.starts
    s = branch.s
    q = branch.q.copy()
    marks = path.marks[(s[0] < path.marks) & (path.marks < s[-1])]
    marks = np.append(marks, s[-1])
    is_new = s > s[0]
    for _ in range(_ROUNDS):
        tests = np.sort(np.append(s[:-1, None] + np.diff(s)[:, None] * _FRACTIONS, marks))
        poses = path.at(tests)
        knots = np.searchsorted(tests, s)
        answers = tracker.project(poses[knots[is_new]], q[is_new], KNOT_TOLERANCE)
        if len(answers) < is_new.sum():
            return float(s[is_new][len(answers)])
        q[is_new] = answers
        cubics = interpolate(s, q, np.minimum(limits.lowest, q[0]), np.maximum(limits.highest, q[0]))
        errors = tracker.errors(poses, evaluate(s, cubics, tests))
        misses = np.maximum.reduceat((errors / _TOLERANCE).max(axis=1), knots[:-1])
        if misses.max() <= 1:
            legs = path.legs_at((s[:-1] + s[1:]) / 2)
            return JointPath(s - s[0], cubics, legs, path.holds_speed(s, poses[knots]))
        worst = float(s[misses.argmax()])
        # A cubic's error falls with the fourth power of its span.
        parts = np.ceil(np.clip(misses, 1, 256) ** 0.25).astype(np.int64)
        finer = divided(s, parts)
        is_new = np.ones(len(finer), bool)
        is_new[np.append(0, np.cumsum(parts))] = False
        starts = evaluate(s, cubics, finer)
        starts[~is_new] = q
        s = finer
        q = starts
    return worst
