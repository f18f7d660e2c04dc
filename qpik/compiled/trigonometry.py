"""Sines, cosines and angles as polynomials, which have no branches and so serve for `Lanes` too."""

import math

from qpik.compiled.kernels import inline
from qpik.compiled.lanes import Lanes, at_most, polynomial, select

# Adding this to a float and taking it away again rounds it to a whole number.
_ROUNDER = 1.5 * 2.0**52
# π in two parts. The first is short, so that its products with up to 2³⁰ turns are exact.
_PI_HIGH = round(math.pi * 2**21) / 2**21
_PI_LOW = math.pi - _PI_HIGH + math.sin(math.pi)
# Taylor's series, as far as a double can tell: up to a quarter turn, and for tangents up to tan(π/8).
_SINE = tuple((-1) ** order / math.factorial(2 * order + 1) for order in range(1, 11))
_COSINE = tuple((-1) ** order / math.factorial(2 * order) for order in range(1, 11))
_ARCTANGENT = tuple((-1) ** order / (2 * order + 1) for order in range(20))


@inline
def sine_and_cosine(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Sum the series once whole half turns are taken out. Each of those changes both signs."""
    halves = (angle * (1 / math.pi) + _ROUNDER) - _ROUNDER
    rest = (angle - halves * _PI_HIGH) - halves * _PI_LOW
    sign, square = 1.0 - 2.0 * abs(halves - 2.0 * ((0.5 * halves + _ROUNDER) - _ROUNDER)), rest * rest
    sine, cosine = (
        rest + rest * square * polynomial(square, _SINE),
        1.0 + square * polynomial(square, _COSINE),
    )
    return sign * sine, sign * cosine


@inline
def angle_of(sine: Lanes, cosine: Lanes) -> Lanes:
    """Return the angle, from 0 to π, by the series at a quarter of it. It needs sine² + cosine² = 1."""
    beside = 1.0 + abs(cosine)
    tangent = sine / (beside + math.sqrt(2.0 * beside))
    acute = 4.0 * tangent * polynomial(tangent * tangent, _ARCTANGENT)
    return select(at_most(0.0, cosine), acute, math.pi - acute)
