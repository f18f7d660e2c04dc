"""ssik: analytic IK, for arms of six or seven joints."""

import functools

import ssik

from comparison.contenders import Model, Solver


def ik(model: Model, **settings) -> Solver:
    arm = ssik.Manipulator.from_urdf(model.urdf, base=model.base, ee=model.frames[0])
    arm.prepare()
    solve = functools.partial(arm.solve, **{"max_solutions": 1, "enumerate_windings": False} | settings)
    return Solver(lambda target, start: (target,), solve, lambda answers: answers[0].q if answers else None)
