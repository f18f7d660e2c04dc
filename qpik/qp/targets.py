"""Where a task keeps its target, and how a caller's value gets there."""

from typing import Any

import numpy as np

from qpik.checks import copy_into
from qpik.compiled import Hook, Matrix, Struct
from qpik.spatial.poses import as_pose, snap_to_pose


class Verdict(Struct):
    """Whether every target passed its compiled check."""

    good: bool = True


class Target:
    """A target of any kind, handed as it is to a task written in Python."""

    value: Any = None
    check: Hook | None = None  # Runs on a `Verdict`, once for each target given.

    def write(self, value: object, name: str) -> None:
        """Take a caller's value, or raise if it has the wrong form."""
        self.value = value

    def diagnose(self, name: str) -> None:
        """Raise the error for a value that `check` refused, if this is it."""


class _Pose(Struct):
    matrix: Matrix


def _check_pose(pose: _Pose, verdict: Verdict) -> None:
    verdict.good &= snap_to_pose(pose.matrix)


class PoseTarget(Target):
    """A (4, 4) pose, snapped to the nearest true one."""

    def __init__(self) -> None:
        self.value = np.eye(4)
        self.check = Hook(_check_pose, _Pose(matrix=self.value))

    def write(self, value: object, name: str) -> None:
        copy_into(self.value, value, name)

    def diagnose(self, name: str) -> None:
        as_pose(self.value, name)
