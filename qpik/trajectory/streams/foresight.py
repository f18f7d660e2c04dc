"""The samples of a `TargetStream` that are later than its reader, played as a chunk is."""

import functools
import math
from collections import deque
from typing import Any

import numpy as np

from qpik.compiled import Array, Memories, compile_kernel
from qpik.trajectory.interpolation import continuous_signs
from qpik.trajectory.streams.coordinates import (
    PER_POSE,
    coordinates_of,
    quaternions_of,
    write_pose,
    write_twist,
)
from qpik.trajectory.streams.playback import (
    NOT_STARTED,
    POSES,
    Player,
    advance,
    new_playback,
    read_ahead,
    start_playback,
)
from qpik.trajectory.streams.spline import Spline, fit_spline, sample_spline

_MOST_SAMPLES = 4096
# In time constants of the filter: how far back a sample still shapes the spline, and how long a join or the
# stop at the last sample takes.
_MEMORY = 12.0
_JOINING = 4.0
# The time in s over which a twist is sampled.
_PROBE = 1e-5


class Foresight:
    """It plays from when two samples lie ahead, until one comes that is not ahead."""

    def __init__(self, bandwidth: float) -> None:
        self._bandwidth = bandwidth
        self._samples: deque[tuple[float, Array]] = deque(maxlen=_MOST_SAMPLES)
        self._is_fitted = False
        self._shown: tuple[float, Array, Array] | None = None  # The last time, pose and twist that were read.
        self._player: Player | None = None
        _compile()

    @property
    def is_playing(self) -> bool:
        return self._player is not None and self._player.playback.source == POSES

    def add(self, time: float, pose: Array) -> None:
        self._samples.append((time, pose))
        self._is_fitted = False

    def note_shown(self, time: float, pose: Array, twist: Array) -> None:
        self._shown = time, pose.copy(), twist.copy()
        self._forget(time)

    def sees_ahead(self, time: float) -> bool:
        return len(self._samples) > 1 and self._samples[-2][0] > time

    def is_outrun(self, time: float) -> bool:
        return not self._is_fitted and self._samples[-1][0] <= time

    def at(self, time: float) -> tuple[Array, Array]:
        """Return the pose and the twist."""
        if not (self._is_fitted and self.is_playing):
            self._fit(time)
        return self._play(time)

    def stop(self, time: float) -> tuple[Array, Array]:
        """Like `at`, for the last time."""
        assert self._player is not None
        shown = self._play(time)
        self._player.playback.source = NOT_STARTED
        return shown

    def _forget(self, time: float) -> None:
        while len(self._samples) > 2 and self._samples[1][0] < time - _MEMORY / self._bandwidth:
            self._samples.popleft()

    def _fit(self, time: float) -> None:
        self._forget(time)
        times, poses = map(np.array, zip(*self._samples, strict=True))
        coordinates = coordinates_of(poses, "pose")
        spline = fit_spline(
            times, coordinates * continuous_signs(coordinates, quaternions_of(1)), self._bandwidth
        )
        player = self._player = self._player or self._new_player(spline)
        player.spline = spline
        self._is_fitted = True
        if self.is_playing:
            return
        state = player.playback.state
        if self._shown is None:
            elapsed = time - spline.origin
            state.T[:] = [sample_spline(spline, elapsed, column) for column in range(PER_POSE)]
            state[1:] *= elapsed >= 0
            start_playback(player.playback, POSES, time)
            return
        shown_at, pose, twist = self._shown
        state[0] = coordinates_of(pose[None], "pose")[0]
        spin = twist[3:] / 2
        state[1] = *twist[:3], -spin @ state[0, 4:], *(state[0, 3] * spin + np.cross(spin, state[0, 4:]))
        state[2] = 0.0
        start_playback(player.playback, POSES, max(shown_at, time - 1 / self._bandwidth))

    def _new_player(self, spline: Spline) -> Player:
        return Player(
            playback=new_playback(PER_POSE),
            spline=spline,
            blend=_JOINING / self._bandwidth,
            limits=np.full((3, PER_POSE), math.inf),
            quaternions=quaternions_of(1),
        )

    def _play(self, time: float) -> tuple[Array, Array]:
        player = self._player
        assert player is not None
        if time < player.playback.time:  # Reading may go back, and then sees the spline itself.
            player.playback.source = NOT_STARTED
            self._shown = None
            self._fit(time)
        here, there = np.zeros((2, 4, PER_POSE))
        compile_kernel(advance)(player, time, _JOINING / self._bandwidth)
        compile_kernel(read_ahead)(player, 0.0, here)
        compile_kernel(read_ahead)(player, _PROBE, there)
        pose = np.zeros((4, 4))
        twist = np.zeros(6)
        compile_kernel(write_pose)(here[0], pose)
        compile_kernel(write_twist)(here[0], there[0], _PROBE, twist)
        return pose, twist

    def __getstate__(self) -> dict[str, Any]:
        player = self._player
        return vars(self) | {"_player": player and (player.spline, Memories(player.playback).save())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state["_player"] is not None:
            spline, saved = state["_player"]
            self._player = self._new_player(spline)
            Memories(self._player.playback).load(saved)


@functools.cache
def _compile() -> None:
    """Samples may first run ahead while a robot moves, and nothing is to be compiled then."""
    fit_spline(np.zeros(1), coordinates_of(np.eye(4)[None], "pose"), 1.0)
    for function in (advance, read_ahead, write_pose, write_twist):
        compile_kernel(function)
