"""The smooth curve near noisy samples: a cubic P-spline.

    minimise  ∫ (x − samples)² dt  +  ∫ (d³x/dt³)² dt / ω⁶

It passes a frequency w with the gain 1 / (1 + (w / ω)⁶), and since it looks both ways, with no lag.
"""

import math
import zlib
from typing import Any

import numpy as np

from qpik.compiled import Array, Matrix, Struct, Vector, compile_kernel, inline, kernel
from qpik.errors import InputError
from qpik.trajectory.banded import factor_band, solve_band

# ω times the time between knots.
_SPACING = 0.5
_THIRD_DIFFERENCE = (-1.0, 3.0, -3.0, 1.0)
# The weight of the straight lines between the samples. It decides only where those are few or far apart.
_STRAIGHT = 1e-6
# The weight of the last sample, where the motion may have to rest.
_PINNED = 1e6
_MOST_KNOTS = 100_000


class Spline(Struct):
    """A curve from the time `origin`, for `duration` s."""

    coefficients: Matrix  # (coordinate, knot)
    origin: float
    duration: float
    spacing: float
    digest: int  # It tells one spline from another, also after pickling.

    def __reduce__(self) -> tuple[Any, ...]:
        return new_spline, (self.coefficients, self.origin, self.duration, self.spacing)


def new_spline(coefficients: Array, origin: float, duration: float, spacing: float) -> Spline:
    digest = zlib.crc32(coefficients.tobytes(), zlib.crc32(np.float64(origin).tobytes()))
    return Spline(coefficients=coefficients, origin=origin, duration=duration, spacing=spacing, digest=digest)


def fit_spline(times: Array, samples: Array, bandwidth: float) -> Spline:
    """Return the spline near (N, coordinates) samples at rising times, which ends at the last of them."""
    spacing = _SPACING / bandwidth
    duration = float(times[-1] - times[0])
    if duration > _MOST_KNOTS * spacing:
        raise InputError(
            f"The times span {duration:g} s, and the most is {_MOST_KNOTS * spacing:g}. "
            "Give them in s, all on one clock."
        )
    knots = 3 + max(math.ceil(duration / spacing), 1)
    coefficients = np.zeros((samples.shape[1], knots))
    compile_kernel(_fit)((times - times[0]) / spacing, samples, np.zeros((knots, 4)), coefficients)
    return new_spline(coefficients, float(times[0]), duration, spacing)


def value_at(spline: Spline, time: float) -> Array:
    """Return the coordinates at a time. Beyond its ends, a spline keeps their values."""
    values = np.zeros(len(spline.coefficients))
    compile_kernel(_write_value)(spline, time, values)
    return values


@inline
def _locate(place: float, knots: int) -> tuple[int, float]:
    """Return the first knot that counts at a place, which is in knots, and how far past that it is."""
    first = min(int(place), knots - 4)
    return first, place - first


@inline
def _basis(part: float) -> tuple[float, float, float, float]:
    rest = 1 - part
    return rest**3 / 6, 2 / 3 - part**2 * (1 - part / 2), 2 / 3 - rest**2 * (1 - rest / 2), part**3 / 6


def _fit(places: Vector, samples: Matrix, band: Matrix, coefficients: Matrix) -> None:
    """Solve the normal equations, for the offsets from the last sample. So a still coordinate is exact."""
    knots = len(band)
    last = len(places) - 1
    for sample, place in enumerate(places):
        interval = (places[min(sample + 1, last)] - places[max(sample - 1, 0)]) / 2
        weight = _PINNED if sample == last else interval
        first, part = _locate(place, knots)
        basis = _basis(part)
        _add_square(band, first, basis, weight)
        for column in range(len(coefficients)):
            offset = samples[sample, column] - samples[last, column]
            for index in range(4):
                coefficients[column, first + index] += weight * basis[index] * offset
    for first in range(knots - 3):
        _add_square(band, first, _THIRD_DIFFERENCE, 1 / _SPACING**6)
    before = 0
    for knot in range(knots):
        while before < last - 1 and places[before + 1] < knot - 1:
            before += 1
        after = min(before + 1, last)
        share = (knot - 1 - places[before]) / max(places[after] - places[before], 1e-3)
        band[knot, 0] += _STRAIGHT
        for column in range(len(coefficients)):
            line = samples[before, column] + share * (samples[after, column] - samples[before, column])
            coefficients[column, knot] += _STRAIGHT * (line - samples[last, column])
    factor_band(band, 0, knots)
    for column in range(len(coefficients)):
        solve_band(band, 0, knots, coefficients[column])
        for knot in range(knots):
            coefficients[column, knot] += samples[last, column]


@inline
def _add_square(band: Matrix, first: int, row: tuple[float, float, float, float], weight: float) -> None:
    for index in range(4):
        for other in range(index, 4):
            band[first + index, other - index] += weight * row[index] * row[other]


@kernel
def sample_spline(spline: Spline, elapsed: float, column: int) -> tuple[float, float, float]:
    """Return one coordinate and its first two derivatives, `elapsed` s after the origin."""
    place = min(max(elapsed, 0.0), spline.duration) / spline.spacing
    first, part = _locate(place, spline.coefficients.shape[1])
    knots = spline.coefficients[column]
    middle = knots[first + 1]
    slope = (knots[first + 2] - knots[first]) / 2
    bend = (knots[first + 2] - middle) - (middle - knots[first])
    twist = (knots[first + 3] - knots[first + 2]) - (knots[first + 2] - middle) - bend
    return (
        middle + bend / 6 + part * (slope + part * (bend / 2 + part * twist / 6)),
        (slope + part * (bend + part * twist / 2)) / spline.spacing,
        (bend + part * twist) / spline.spacing**2,
    )


def _write_value(spline: Spline, time: float, values: Vector) -> None:
    for column in range(len(values)):
        values[column] = sample_spline(spline, time - spline.origin, column)[0]
