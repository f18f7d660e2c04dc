"""Turning a timed grid into the pieces of a `Curve`."""

import math

from qpik.compiled import inline, kernel
from qpik.trajectory.curve import ORDER, Curve, append_piece
from qpik.trajectory.path.spline import Spline
from qpik.trajectory.timing.grid import Grid


@kernel
def append_motion(curve: Curve, spline: Spline, grid: Grid) -> bool:
    """Add the motion along a spline to the end of a curve. Return False if there is no room."""
    if curve.spans + spline.spans > len(curve.coefficients) or curve.pieces + grid.cells > len(curve.starts):
        return False
    for span in range(spline.spans):
        for power in range(ORDER):
            for joint in range(len(curve.end)):
                value = spline.coefficients[span, power, joint] if power < 4 else 0.0
                curve.coefficients[curve.spans + span, power, joint] = value
    last = grid.cells - 1
    for cell in range(grid.cells):
        span = curve.spans + grid.span[cell]
        start = grid.start[cell]
        width = grid.width[cell]
        if grid.smooth and cell == 0:
            duration = 3 * width / math.sqrt(grid.x[1, 0])
            append_piece(curve, span, duration, (start, 0.0, 0.0, 6 * width / duration**3, 0.0))
        elif grid.smooth and cell == last:
            speed = math.sqrt(grid.x[last - 1, 2])
            duration = 3 * width / speed
            append_piece(
                curve, span, duration, (start, speed, -2 * speed / duration, 2 * speed / duration**2, 0.0)
            )
        else:
            first = grid.x[cell, 0]
            middle = grid.x[cell, 1]
            final = grid.x[cell, 2]
            speed = math.sqrt(first)
            stiffness = (first - 2 * middle + final) / width**2 if grid.smooth else 0.0
            duration = _duration(width / (speed + math.sqrt(final)), stiffness)
            append_piece(
                curve, span, duration, (start, speed, (middle - first) / width, stiffness * speed, stiffness)
            )
    curve.spans += spline.spans
    return True


@inline
def _duration(half: float, stiffness: float) -> float:
    """Return ∫ ds / √x over a cell, given half of what that would be if x were linear."""
    root = half * math.sqrt(abs(stiffness))
    if root < 1e-8:
        return 2 * half
    return 2 * half * (math.atanh(root) if stiffness > 0 else math.atan(root)) / root
