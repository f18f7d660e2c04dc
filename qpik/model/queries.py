"""The compiled calls behind `Robot`'s kinematic methods."""

import functools

import numpy as np

from qpik.checks import all_finite, as_floats, copy_into, require_finite
from qpik.compiled import Array, Matrices, Matrix, compile_kernel, in_lane, inline, kernel
from qpik.compiled.four_lanes import LANES
from qpik.errors import InputError
from qpik.model.chain import Chain, new_chain, place_chain
from qpik.model.kinematics import (
    Kinematics,
    add_hessian,
    frame_pose,
    new_kinematics,
    place_bodies,
    write_jacobian,
    write_pose,
)
from qpik.model.manipulability import AXES, Measure, axis_rows, measure_manipulability, new_measure
from qpik.model.tree import Tree
from qpik.spatial.vectors import write_column


class Queries:
    """One thread's workspace for kinematic queries. Every result is a new array."""

    def __init__(self, tree: Tree, dof: int) -> None:
        self._dof = dof
        self._kinematics = new_kinematics(tree, dof)
        self._chain = functools.cache(functools.partial(new_chain, tree))
        self._measures = {rows: new_measure(rows, dof) for rows in AXES.values()}

    def poses(self, q: object, frame: int) -> Array:
        rows = self._as_rows(q)
        batch = rows if rows.ndim == 2 else rows[None]
        poses = np.zeros((len(batch), 4, 4))
        chain = self._chain(frame)
        if chain is None:
            good = compile_kernel(_write_poses)(self._kinematics, frame, batch, poses)
        else:
            good = compile_kernel(_write_poses_in_lanes)(chain, batch, poses)
        if not good:
            require_finite(rows, "q")
        return poses if rows.ndim == 2 else poses[0]

    def jacobian(self, q: object, frame: int) -> Array:
        if getattr(q, "ndim", None) != 1 and (rows := self._as_rows(q)).ndim == 2:
            jacobians = np.empty((len(rows), 6, self._dof))
            if not compile_kernel(_write_jacobians)(self._kinematics, frame, rows, jacobians):
                require_finite(rows, "q")
            return jacobians
        jacobian = np.empty((6, self._dof))
        compile_kernel(write_jacobian)(self.placed_at(q), frame, jacobian, 0)
        return jacobian

    def hessian(self, q: object, frame: int) -> Array:
        hessian = np.zeros((self._dof, 6, self._dof))
        compile_kernel(add_hessian)(self.placed_at(q), frame, hessian)
        return hessian

    def manipulability(self, q: object, frame: int, axes: str) -> tuple[float, Array]:
        measure: Measure = self._measures[axis_rows(axes)]
        value = compile_kernel(measure_manipulability)(self.placed_at(q), frame, measure)
        return value, value * measure.log_gradient

    def placed_at(self, q: object) -> Kinematics:
        copy_into(self._kinematics.q, q, "q")
        if not compile_kernel(place_if_finite)(self._kinematics):
            require_finite(self._kinematics.q, "q")
        return self._kinematics

    def _as_rows(self, q: object) -> Array:
        rows = as_floats(q, "q")
        if rows.ndim not in (1, 2) or rows.shape[-1] != self._dof:
            raise InputError(f"q must have shape ({self._dof},) or (N, {self._dof}); got {rows.shape}.")
        return rows


@kernel
def place_if_finite(kinematics: Kinematics) -> bool:
    if not all_finite(kinematics.q):
        return False
    place_bodies(kinematics)
    return True


@inline
def _place_row(kinematics: Kinematics, batch: Matrix, index: int) -> bool:
    for column in range(batch.shape[1]):
        kinematics.q[column] = batch[index, column]
    return place_if_finite(kinematics)


def _write_poses(kinematics: Kinematics, frame: int, batch: Matrix, poses: Matrices) -> bool:
    for index in range(len(batch)):
        if not _place_row(kinematics, batch, index):
            return False
        rotation, origin = frame_pose(kinematics, frame)
        write_pose(poses[index], rotation, origin)
        poses[index, 3, 3] = 1.0
    return True


def _write_jacobians(kinematics: Kinematics, frame: int, batch: Matrix, jacobians: Matrices) -> bool:
    for index in range(len(batch)):
        if not _place_row(kinematics, batch, index):
            return False
        write_jacobian(kinematics, frame, jacobians[index], 0)
    return True


def _write_poses_in_lanes(chain: Chain, batch: Matrix, poses: Matrices) -> bool:
    for first in range(0, len(batch), LANES):
        count = min(LANES, len(batch) - first)
        for lane in range(count):
            if not all_finite(batch[first + lane]):
                return False
            for column, variable in enumerate(chain.variables):
                chain.q[0, column, lane] = batch[first + lane, variable]
        rotation, origin = place_chain(chain)
        for column, (x, y, z) in enumerate((rotation[0], rotation[1], rotation[2], origin)):
            for lane in range(count):
                write_column(
                    poses[first + lane], 0, column, (in_lane(x, lane), in_lane(y, lane), in_lane(z, lane))
                )
                poses[first + lane, 3, 3] = 1.0
    return True
