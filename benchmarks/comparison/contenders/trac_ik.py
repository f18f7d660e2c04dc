"""TRAC-IK, through pytracik: it races KDL's Newton method against SQP, on two threads."""

from pathlib import Path

import pytracik
from trac_ik.trac_ik import quaternion_from_matrix

from comparison.contenders import TOLERANCE, Model, Solver


def ik(model: Model) -> Solver:
    # Its tolerance is on each of the error's components, and ours on the norm of three.
    urdf, epsilon = Path(model.urdf).read_text(), TOLERANCE / 3**0.5
    solver = pytracik.TRAC_IK(model.base, model.frames[0], urdf, 1.0, epsilon, pytracik.SolveType.Speed)

    def convert(target, start):
        w, x, y, z = quaternion_from_matrix(target)
        return solver, start, *target[:3, 3], x, y, z, w

    return Solver(convert, pytracik.ik, lambda result: result[1:] if result[0] >= 0 else None)
