"""Pinocchio makes every target and judges every answer."""

from pathlib import Path

import numpy as np
import pinocchio

from comparison.contenders import Model

_ALLOWANCE = 1e-6  # Past a limit, in rad: TRAC-IK keeps limits in single precision, and QP solvers round.


class Judge:
    def __init__(self, urdf: Path, frames: tuple[str, ...] = ()) -> None:
        """`frames` are the links that have targets. The default is the last link."""
        self._robot = robot = pinocchio.buildModelFromUrdf(str(urdf))
        self._data = robot.createData()
        links = [frame.name for frame in robot.frames if frame.type == pinocchio.FrameType.BODY]
        frames = frames or (links[-1],)
        self._frames = [robot.getFrameId(name, pinocchio.FrameType.BODY) for name in frames]
        limits = robot.lowerPositionLimit, robot.upperPositionLimit, robot.velocityLimit
        joints = tuple(robot.names)[1:]
        self.model = Model(urdf.stem, str(urdf), links[0], frames, joints, *map(np.array, limits))

    def draw(self, rng: np.random.Generator, count: int, share: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Return starts and goal configurations in the middle `share` of the ranges, as `qpik bench` does."""
        lower, upper = self.model.lower, self.model.upper
        draws = (lower + upper) / 2 + share * (upper - lower) * rng.uniform(-0.5, 0.5, (count, 2, len(lower)))
        return draws[:, 0], draws[:, 1]

    def poses(self, configurations: np.ndarray) -> np.ndarray:
        """(N, dof) gives (N, frames, 4, 4)."""
        poses = np.empty((len(configurations), len(self._frames), 4, 4))
        for row, q in enumerate(configurations):
            pinocchio.forwardKinematics(self._robot, self._data, q)
            for column, frame in enumerate(self._frames):
                poses[row, column] = pinocchio.updateFramePlacement(
                    self._robot, self._data, frame
                ).homogeneous
        return poses

    def meets(self, configurations: np.ndarray, targets: np.ndarray, metres: float, radians: float):
        """Tell, for each configuration, whether every frame is within tolerance. NaN is not."""
        difference = self.poses(configurations) - targets
        distance = np.linalg.norm(difference[..., :3, 3], axis=-1)
        # The chord between two rotations is exact at small angles, where the trace is not.
        chord = np.linalg.norm(difference[..., :3, :3], axis=(-2, -1))
        return ((distance <= metres) & (chord <= 8**0.5 * np.sin(radians / 2))).all(axis=1)

    def within_limits(self, configurations: np.ndarray) -> np.ndarray:
        beyond = np.maximum(self.model.lower - configurations, configurations - self.model.upper)
        return (beyond <= _ALLOWANCE).all(axis=1)

    def keeps_limits(self, path: np.ndarray, dt: float) -> bool:
        """Tell whether a path keeps the position and velocity limits."""
        too_far = np.abs(np.diff(path, axis=0)) - dt * self.model.velocity_limit
        return bool(self.within_limits(path).all() and (too_far <= _ALLOWANCE).all())

    def manipulability(self, q: np.ndarray) -> float:
        jacobian = pinocchio.computeFrameJacobian(self._robot, self._data, q, self._frames[0])
        return float(np.linalg.svd(jacobian, compute_uv=False).prod())
