"""frankik: the Panda in closed form, in C++, once the angle of joint 7 is chosen."""

import frankik
import numpy as np

from comparison.contenders import Model, Solver


def ik(model: Model, *, angles: int = 512) -> Solver:
    """Try up to `angles` values of joint 7, each in the largest gap that those before have left."""
    shares = (0.5 + np.arange(angles) * (5**0.5 - 1) / 2) % 1
    choices = (model.lower[6] + shares * (model.upper[6] - model.lower[6])).tolist()

    def solve(target, start):
        for angle in choices:
            branches = frankik.ik_full(target, start, angle)
            for row in range(4):
                if (first := branches.item(row, 0)) == first:  # The quickest test for NaN.
                    return branches[row]
        return None

    return Solver(lambda target, start: (target, start), solve, lambda q: q)
