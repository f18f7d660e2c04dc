"""The compiled calls behind `Robot.inverse_dynamics`."""

import numpy as np

from qpik.checks import all_finite, as_floats, require_finite
from qpik.compiled import Array, Matrix, PythonObject, Struct, Vector, bind_kernel, compile_kernel, copy_array
from qpik.errors import InputError
from qpik.model.description import Description
from qpik.model.dynamics import Dynamics, new_dynamics, newton_euler
from qpik.model.kinematics import Kinematics, new_kinematics, place_bodies
from qpik.model.tree import Tree


class _Workspace(Struct):
    dynamics: Dynamics
    kinematics: Kinematics
    qd: Vector
    qdd: Vector
    torque: Vector
    # The addresses of the Python arrays that a caller's are copied to.
    q_object: int
    qd_object: int
    qdd_object: int


class TorqueQueries:
    """One thread's workspace for inverse dynamics.

    Attributes:
        try_one: Given q, qd and qdd, it writes `torque`. It returns False unless each is a finite
            (dof,) array of doubles.
    """

    def __init__(self, description: Description, tree: Tree, base: str, joint_names: tuple[str, ...]) -> None:
        self._dof = len(joint_names)
        kinematics = new_kinematics(tree, self._dof)
        qd, qdd, self.torque = (np.zeros(self._dof) for _ in range(3))
        self._workspace = _Workspace(
            dynamics=new_dynamics(description, tree, base, joint_names),
            kinematics=kinematics,
            qd=qd,
            qdd=qdd,
            torque=self.torque,
            q_object=id(kinematics.q),
            qd_object=id(qd),
            qdd_object=id(qdd),
        )
        self.try_one = bind_kernel(_try_one, self._workspace)

    def solve(self, q: object, qd: object, qdd: object) -> Array:
        """Return the torques of one state or many, given in any form, or raise a clear error."""
        positions = self._rows(q, "q")
        velocities = np.zeros(self._dof) if qd is None else self._rows(qd, "qd")
        accelerations = np.zeros(self._dof) if qdd is None else self._rows(qdd, "qdd")
        given = positions, velocities, accelerations
        counts = {len(each) for each in given if each.ndim == 2}
        if len(counts) > 1:
            shapes = ", ".join(str(each.shape) for each in given)
            raise InputError(f"q, qd and qdd must have the same number of rows; got shapes {shapes}.")
        torques = np.empty((max(counts, default=1), self._dof))
        rows = map(np.atleast_2d, given)
        compile_kernel(_solve_rows)(self._workspace, next(rows), next(rows), next(rows), torques)
        return torques if counts else torques[0]

    def _rows(self, value: object, name: str) -> Array:
        rows = as_floats(value, name)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self._dof:
            raise InputError(f"{name} must have shape ({self._dof},) or (N, {self._dof}); got {rows.shape}.")
        return require_finite(rows, name)


def _try_one(workspace: _Workspace, q: PythonObject, qd: PythonObject, qdd: PythonObject) -> bool:
    kinematics = workspace.kinematics
    if not (
        copy_array(id(q), workspace.q_object)
        and copy_array(id(qd), workspace.qd_object)
        and copy_array(id(qdd), workspace.qdd_object)
        and all_finite(kinematics.q)
        and all_finite(workspace.qd)
        and all_finite(workspace.qdd)
    ):
        return False
    place_bodies(kinematics)
    newton_euler(workspace.dynamics, kinematics, workspace.qd, workspace.qdd, True, workspace.torque)
    return True


def _solve_rows(workspace: _Workspace, q: Matrix, qd: Matrix, qdd: Matrix, torques: Matrix) -> None:
    """An argument with one row stands for all rows."""
    kinematics = workspace.kinematics
    for row in range(len(torques)):
        for joint in range(len(kinematics.q)):
            kinematics.q[joint] = q[min(row, len(q) - 1), joint]
        place_bodies(kinematics)
        velocity = qd[min(row, len(qd) - 1)]
        acceleration = qdd[min(row, len(qdd) - 1)]
        newton_euler(workspace.dynamics, kinematics, velocity, acceleration, True, torques[row])
