"""`JointPath`: a cubic spline through joint space, whose spans know their legs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array, Flags, Indices
from qpik.planning.programs.cubics import evaluate
from qpik.trajectory.path.spline import Spline, new_spline


class JointPath(NamedTuple):
    """q(s), with continuous second derivatives. It is run from rest to rest."""

    knots: Array  # From 0.
    coefficients: Array  # (span, power of the s since its knot, joint)
    legs: Indices
    held: Flags  # For each span: it has a speed that is to be held, and is not merely a limit.

    @property
    def length(self) -> float:
        return float(self.knots[-1])

    @property
    def ends(self) -> Array:
        return self.at(self.knots[[0, -1]])

    def at(self, s: Array) -> Array:
        """Return the (N, dof) positions."""
        return evaluate(self.knots, self.coefficients, s)

    def with_knots(self, knots: Array) -> "JointPath":
        """Return the same curve between the first and the last of `knots`, which include its own there."""
        spans = np.searchsorted(self.knots[1:-1], (knots[:-1] + knots[1:]) / 2, "right")
        x = (knots[:-1] - self.knots[spans])[:, None]
        a, b, c, d = self.coefficients[spans].swapaxes(0, 1)
        shifted = np.stack([a + x * (b + x * (c + x * d)), b + x * (2 * c + 3 * x * d), c + 3 * x * d, d], 1)
        return JointPath(knots - knots[0], shifted, self.legs[spans], self.held[spans])

    def between(self, start: float, end: float) -> "JointPath":
        """Return a stretch. A knot that is all but at one of its ends is dropped."""
        sliver = 1e-6 * (end - start)
        inner = self.knots[(start + sliver < self.knots) & (self.knots < end - sliver)]
        return self.with_knots(np.concatenate([[start], inner, [end]]))

    def scaled(self, factor: float) -> "JointPath":
        """Return the same curve with s multiplied by a factor."""
        powers = factor ** np.arange(4.0)[:, None]
        return self._replace(knots=self.knots * factor, coefficients=self.coefficients / powers)

    def bezier_points(self) -> Array:
        """Return four points for each span, which lies among them: (4, span, dof)."""
        x = np.diff(self.knots)[:, None]
        a, b, c, d = self.coefficients.swapaxes(0, 1)
        return np.array([a, a + x * b / 3, a + x * (2 * b + x * c) / 3, a + x * (b + x * (c + x * d))])

    def span_lengths(self) -> Array:
        """Return a bound on each span's length in joint space."""
        return np.asarray(np.linalg.norm(np.diff(self.bezier_points(), axis=0), axis=2).sum(axis=0))

    def as_spline(self) -> Spline:
        """Return it as kernels take it."""
        spans, _, dof = self.coefficients.shape
        spline = new_spline(dof, spans)
        spline.spans = spans
        spline.knots[:] = self.knots
        spline.coefficients[:, :, :dof] = self.coefficients
        return spline


def on_one_leg(knots: Array, coefficients: Array, leg: int) -> JointPath:
    """Return a path on which no speed is held."""
    return JointPath(knots, coefficients, np.full(len(coefficients), leg), np.zeros(len(coefficients), bool))


def joined(paths: Sequence[JointPath]) -> JointPath:
    widths = np.concatenate([[0.0], *(np.diff(each.knots) for each in paths)])
    return JointPath(
        np.cumsum(widths),
        np.concatenate([each.coefficients for each in paths]),
        np.concatenate([each.legs for each in paths]),
        np.concatenate([each.held for each in paths]),
    )


def divided(knots: Array, parts: Indices) -> Array:
    """Return the knots, with each span cut into so many even parts."""
    counts = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(counts[-1] + 1), counts, knots)
