"""EAIK: every branch of a six-joint arm in closed form, in C++."""

import numpy as np
from eaik.IK_URDF import UrdfRobot
from urchin import URDF

from comparison.contenders import Model, Solver


def ik(model: Model) -> Solver:
    arm = UrdfRobot(model.urdf)
    # Its chain ends at the last joint, with the axes of the base.
    tip = URDF.load(model.urdf).link_fk(link=model.frames[0])
    offset = np.linalg.inv(tip) @ arm.fwdKin(0 * model.lower)

    def read(branches):
        # It knows nothing of limits, and marks a branch that only comes near.
        exact = (q for q, near in zip(branches.Q, branches.is_LS, strict=True) if not near)
        return next((q for q in exact if (model.lower <= q).all() and (q <= model.upper).all()), None)

    return Solver(lambda target, _: (target @ offset,), arm.IK, read)
