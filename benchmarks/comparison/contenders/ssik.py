"""ssik: analytic IK, by the compiled solvers that it ships for the UR5 and the Panda."""

import functools

import numpy as np
import ssik
from ssik.prebuilt.franka import panda_ik
from ssik.prebuilt.universal_robots import ur5_ik

from comparison.contenders import Model, Solver


def ik(model: Model) -> Solver:
    arm = {"panda": panda_ik, "ur5": ur5_ik}[model.name]
    # Its UR5 ends in another frame of the same link.
    ours, zero = ssik.Manipulator.from_urdf(model.urdf, base=model.base, ee=model.frames[0]), 0 * model.lower
    offset = np.linalg.inv(ours.fk(zero)) @ arm.fk(zero)
    return Solver(
        lambda target, _: (target @ offset,),
        functools.partial(arm.solve, max_solutions=1, enumerate_windings=False),
        lambda solutions: solutions[0].q if solutions else None,
    )
