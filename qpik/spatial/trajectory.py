"""Timed Cartesian paths: straight lines through waypoints."""

import bisect
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array, positive
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.spatial.poses import as_pose
from qpik.spatial.rotations import about_axis, read_rotation, rotation_error

# The peak speed of the quintic 10 s³ − 15 s⁴ + 6 s⁵, over its mean.
_PEAK = 15 / 8


class Trajectory:
    """A target that moves in straight lines through poses, and comes smoothly to rest at each.

    Args:
        poses: Two or more (4, 4) poses. The first should be where the tool starts.
        times: When each pose is reached, in s, rising from 0 or more. By default the speeds set them.
        linear_speed: The peak speed of each line, in m/s.
        angular_speed: Likewise, in rad/s.

    Attributes:
        duration: When the last pose is reached, in s.
    """

    def __init__(
        self,
        poses: Sequence[ArrayLike],
        *,
        times: ArrayLike | None = None,
        linear_speed: float = 0.25,
        angular_speed: float = 1.0,
    ) -> None:
        if not isinstance(poses, list | tuple | np.ndarray) or np.ndim(poses[:1]) == 2 or len(poses) < 2:
            raise InputError("poses must be a sequence of two or more (4, 4) poses.")
        self._poses = [as_pose(each, f"poses[{index}]") for index, each in enumerate(poses)]
        self._moves = [
            np.concatenate(
                [end[:3, 3] - start[:3, 3], rotation_error(read_rotation(end), read_rotation(start))]
            )
            for start, end in pairwise(self._poses)
        ]
        speeds = np.array([positive(linear_speed, "linear_speed"), positive(angular_speed, "angular_speed")])
        if times is None:
            lengths = np.linalg.norm(np.reshape(self._moves, (-1, 2, 3)), axis=2)
            times = np.cumsum([0, *np.maximum(_PEAK * (lengths / speeds).max(axis=1), 1e-6)])
        checked = as_array(times, (len(poses),), "times")
        if checked[0] < 0 or (np.diff(checked) <= 0).any():
            raise InputError(f"times must rise from 0 or more; got {checked.tolist()}.")
        self._times: list[float] = checked.tolist()
        self.duration = self._times[-1]

    def at(self, time: float) -> tuple[Array, Array]:
        """Return the (4, 4) pose and the (6,) twist at `time` s. Outside its times, it rests at an end."""
        time = float(as_array(time, (), "time"))
        line = min(max(bisect.bisect_right(self._times, time) - 1, 0), len(self._moves) - 1)
        period, move = self._times[line + 1] - self._times[line], self._moves[line]
        phase = min(max((time - self._times[line]) / period, 0.0), 1.0)
        fraction = phase**3 * (10 - 15 * phase + 6 * phase**2)
        pose = self._poses[line].copy()
        pose[:3, 3] += fraction * move[:3]
        if (angle := float(np.linalg.norm(move[3:]))) > 0:
            pose[:3, :3] = about_axis(move[3:] / angle, fraction * angle) @ pose[:3, :3]
        return pose, 30 * (phase * (1 - phase)) ** 2 / period * move
