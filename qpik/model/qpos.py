"""Converting between a robot's variables and MuJoCo's qpos, qvel and ctrl."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats, require_finite
from qpik.compiled import Array, Indices
from qpik.errors import InputError, listing
from qpik.model.description import Description
from qpik.model.kinematics import NO_ATTITUDE


class QposMap:
    """Where one robot's variables and their followers are in MuJoCo's arrays. Each call takes rows too."""

    def __init__(
        self, description: Description, names: Sequence[str], home: Mapping[str, float], quaternions: Indices
    ) -> None:
        if (layout := description.qpos) is None:
            raise InputError(
                f"Robot {description.name!r} was not read by MuJoCo, so it has no qpos. Load it from MJCF, "
                "an MjModel or an MjSpec."
            )
        self._dof, self._velocities, self._quaternions = len(names), layout.velocities, quaternions
        self._strangers = [name for name in names if name not in layout.places]
        self._own = np.array([layout.places.get(name, (0, 0)) for name in names], np.int64).reshape(-1, 2)
        self._rest, columns, moved = layout.keyframe.copy(), {name: n for n, name in enumerate(names)}, []
        for name, places in layout.places.items():
            leader, multiplier, offset = description.rules[name]
            self._rest[places[0]] = multiplier * home[leader] + offset
            if leader in columns:
                moved.append((*places, columns[leader], multiplier, offset))
        table = np.array(moved, float).reshape(-1, 5).T
        self._position, self._velocity, self._column = table[:3].astype(np.int64)
        self._multiplier, self._offset = table[3:]
        self._spins = self._own[quaternions[:, 0], 1, None] + np.arange(3)
        self._layout = layout
        self._name = description.name

    def from_qpos(self, qpos: ArrayLike) -> Array:
        self._require_all()
        return np.ascontiguousarray(as_rows(qpos, len(self._rest), "qpos")[..., self._own[:, 0]])

    def to_qpos(self, q: ArrayLike, qpos: ArrayLike | None) -> Array:
        q = as_rows(q, self._dof, "q")
        attitudes = self._attitudes(q)
        q[..., self._quaternions] = attitudes / np.linalg.norm(attitudes, axis=-1, keepdims=True)
        result = _beside(q, self._rest if qpos is None else qpos, len(self._rest), "qpos")
        result[..., self._position] = self._multiplier * q[..., self._column] + self._offset
        return result

    def from_qvel(self, q: ArrayLike, qvel: ArrayLike) -> Array:
        self._require_all()
        q = as_rows(q, self._dof, "q")
        qvel = _beside(q, qvel, self._velocities, "qvel")
        qd, u, spin = qvel[..., self._own[:, 1]], self._attitudes(q), qvel[..., self._spins]
        # MuJoCo's spin is in the body's own frame, so the quaternion's rate is ½ u ⊗ spin.
        qd[..., self._quaternions[:, 0]] = -np.sum(u[..., 1:] * spin, axis=-1) / 2
        qd[..., self._quaternions[:, 1:]] = (u[..., :1] * spin + np.cross(u[..., 1:], spin)) / 2
        return np.ascontiguousarray(qd)

    def to_qvel(self, q: ArrayLike, qd: ArrayLike, qvel: ArrayLike | None) -> Array:
        q = as_rows(q, self._dof, "q")
        qd = _beside(q, qd, self._dof, "qd")
        result = _beside(q, np.zeros(self._velocities) if qvel is None else qvel, self._velocities, "qvel")
        result[..., self._velocity] = self._multiplier * qd[..., self._column]
        u, rate = self._attitudes(q), qd[..., self._quaternions]
        spin = u[..., :1] * rate[..., 1:] - rate[..., :1] * u[..., 1:] - np.cross(u[..., 1:], rate[..., 1:])
        result[..., self._spins] = 2 * spin / np.sum(u * u, axis=-1, keepdims=True)
        return result

    def to_ctrl(self, q: ArrayLike, ctrl: ArrayLike | None) -> Array:
        controls, slopes, offsets, at_home = self._actuators
        q = as_rows(q, self._dof, "q")
        result = _beside(q, at_home if ctrl is None else ctrl, len(at_home), "ctrl")
        result[..., controls] = q @ slopes + offsets
        return result

    @functools.cached_property
    def _actuators(self) -> tuple[Indices, Array, Array, Array]:
        """Return the controls that the variables set, as q @ slopes + offsets, and all of ctrl at home."""
        layout = self._layout
        if layout.controls is None:
            raise InputError(f"Robot {self._name!r} was stored without its actuators. Load it again.")
        by_qpos = np.zeros((len(self._rest), layout.controls))
        at_home = np.zeros(layout.controls)
        for control, terms, offset in layout.actuators:
            if all(joint in layout.places for joint, _ in terms):  # Or else it moves the scenery.
                for joint, coefficient in terms:
                    by_qpos[layout.places[joint][0], control] += coefficient
                at_home[control] = offset + self._rest @ by_qpos[:, control]
        slopes = np.zeros((self._dof, layout.controls))
        np.add.at(slopes, self._column, self._multiplier[:, None] * by_qpos[self._position])
        offsets = at_home + (self._offset - self._rest[self._position]) @ by_qpos[self._position]
        controls = np.flatnonzero(slopes.any(axis=0))
        if not len(controls):
            raise InputError(
                f"No position actuator drives the joints of {self._name!r}. A motor takes a torque: give the "
                "model <position> actuators, or work out the torques from Step.set_point yourself."
            )
        return controls, slopes[:, controls], offsets[controls], at_home

    def _attitudes(self, q: Array) -> Array:
        """Return the (…, quaternions, 4) attitudes. Four zeros are no turn, as they are to the kinematics."""
        attitudes = q[..., self._quaternions]
        attitudes[np.sum(attitudes**2, axis=-1) < NO_ATTITUDE] = 1.0, 0.0, 0.0, 0.0
        return attitudes

    def _require_all(self) -> None:
        if self._strangers:
            raise InputError(
                f"The joints {listing(self._strangers)} are not in MuJoCo's model. Convert with the robot "
                "as it was loaded, and put their values in front."
            )


def as_rows(values: ArrayLike, length: int, name: str) -> Array:
    """Return a new array of finite numbers, of shape (length,) or (N, length)."""
    rows = as_floats(values, name)
    if rows.ndim not in (1, 2) or rows.shape[-1] != length:
        raise InputError(f"{name} must have shape ({length},) or (N, {length}); got {rows.shape}.")
    return require_finite(rows, name)


def _beside(q: Array, values: ArrayLike, length: int, name: str) -> Array:
    """Return a new array with a row of `values` for each row of q."""
    rows = as_rows(values, length, name)
    if rows.shape[:-1] not in ((), q.shape[:-1]):
        raise InputError(
            f"{name} has shape {rows.shape}, and q has {q.shape}. Give one row, or one for each."
        )
    return np.array(np.broadcast_to(rows, (*q.shape[:-1], length)), order="C")
