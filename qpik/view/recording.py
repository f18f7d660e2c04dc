"""`replay`: showing a motion that a program has recorded."""

import contextlib
import threading
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array, as_floats, instance, positive, require_finite, whole
from qpik.collision.geometry.obstacles import Obstacle
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.view.placement import place
from qpik.view.session import Playback


class Recording(Playback):
    """Joint positions at a fixed period, with the pose of each obstacle that moves."""

    def __init__(
        self, robot: Robot, q: ArrayLike, dt: float, obstacles: Mapping[Obstacle, ArrayLike | None]
    ) -> None:
        self.robot, self.period = instance(robot, Robot, "robot"), positive(dt, "dt")
        self._rows = require_finite(as_floats(q, "q"), "q")
        if self._rows.ndim != 2 or self._rows.shape[1] != robot.dof or not len(self._rows):
            raise InputError(f"q must have shape (N, {robot.dof}), with N above 0; got {self._rows.shape}.")
        self._obstacles = [instance(each, Obstacle, "Each obstacle") for each in obstacles]
        self._poses = {
            each: as_array(poses, (len(self._rows), 4, 4), f"The poses of {each.name}")
            for each, poses in obstacles.items()
            if poses is not None
        }
        self.targets, self.playing = [], True
        self.seek(0.0)

    @property
    def tasks(self) -> tuple[()]:
        return ()

    @property
    def obstacles(self) -> list[Obstacle]:
        return self._obstacles

    @property
    def duration(self) -> float:
        return (len(self._rows) - 1) * self.period

    def seek(self, seconds: float) -> None:
        self.time, self.live = float(np.clip(seconds, 0.0, self.duration)), False
        row = round(self.time / self.period)
        self.q = self._rows[row]
        for obstacle, poses in self._poses.items():
            place(obstacle, poses[row])

    def move(self, item: int | Obstacle, placement: Array) -> None:
        """Nothing steers the robot, so a drag changes nothing."""

    def readings(self) -> dict[str, str]:
        return {"Status": "replaying" if self.playing else "paused"}


def replay(
    robot: Robot,
    q: ArrayLike,
    dt: float,
    *,
    obstacles: Mapping[Obstacle, ArrayLike | None] | None = None,
    port: int = 8080,
) -> None:
    """Show a motion in the browser, on this machine only, until Ctrl+C. It needs the `view` extra.

    Args:
        robot: The robot.
        q: (N, dof): its joint positions.
        dt: The time between rows, in s.
        obstacles: For each one to draw, its (N, 4, 4) poses, or None if it stands still. The replay moves it.
        port: The first port to try.
    """
    show(Recording(robot, q, dt, obstacles or {}), port)


def show(recording: Recording, port: int) -> None:
    from qpik.view.viewer import Viewer

    viewer = Viewer(recording, port=whole(port, "port"))
    with contextlib.closing(viewer), contextlib.suppress(KeyboardInterrupt):  # That is the way out.
        print(f"Open {viewer.url}. Ctrl+C ends it.", flush=True)
        viewer.run(threading.Event())
