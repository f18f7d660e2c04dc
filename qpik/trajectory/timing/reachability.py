"""The fastest x that is linear on each cell, by reachability analysis (Pham and Pham, 2018).

A pass backward finds the most x at each point from which the end can still be reached at rest. A pass forward
then takes the most that it can. On a cell, each row reads p x + q y ≤ bound, with x and y at its two sides. A
row with both p and q above 0 is replaced by a cap on each. Then more speed at one side never forbids speed at
the other, so the greedy answer is the fastest, and it never stops on the way.
"""

from qpik.compiled import Matrix, inline, kernel
from qpik.trajectory.timing.grid import BOUND, CAPS, Grid

_ROUNDING = 1 + 1e-12


@kernel
def reach(grid: Grid) -> None:
    """Fill in `grid.x`, under every row but those for jerk."""
    x = grid.x
    count = grid.first_jerk_row
    most = 0.0
    for cell in range(grid.cells - 1, -1, -1):
        rows = grid.rows[cell]
        before = rows[BOUND, 1]
        most = min(most, rows[BOUND, 2])
        for row in range(CAPS, count):
            p, q, bound = _read(rows, row)
            if min(p, q) > 0 and (p + q) * max(before, most) > bound:
                before = min(before, bound / (p + q))
                most = min(most, bound / (p + q))
        x[cell, 2] = most
        most = _most_before(rows, count, before, most)
    now = 0.0
    for cell in range(grid.cells):
        x[cell, 0] = now
        now = _most_after(grid.rows[cell], count, now, x[cell, 2])[0]
        x[cell, 1] = (x[cell, 0] + now) / 2
        x[cell, 2] = now


@inline
def _read(rows: Matrix, row: int) -> tuple[float, float, float]:
    return rows[0, row] + rows[1, row] / 2, rows[2, row] + rows[1, row] / 2, rows[BOUND, row]


@inline
def _most_after(rows: Matrix, count: int, x: float, y: float) -> tuple[float, int]:
    """Lower y to what can be reached from x. Also return the row that binds, or 0."""
    binding = 0
    for row in range(CAPS, count):
        p, q, bound = _read(rows, row)
        if p * x + q * y > bound * _ROUNDING and p <= 0:
            y = (bound - p * x) / q
            binding = row
    return y, binding


@inline
def _most_before(rows: Matrix, count: int, x: float, y: float) -> float:
    """Lower x until some speed up to y can follow it. This is Newton's method on a concave polygon."""
    rising = 0  # The row that last lowered y.
    for _ in range(count):
        falling = 0
        for row in range(CAPS, count):
            p, q, bound = _read(rows, row)
            if p * x + q * y > bound * _ROUNDING and q <= 0:
                x = (bound - q * y) / p
                falling = row
        if rising and not falling:
            break
        if rising:
            p, q, bound = _read(rows, falling)
            other_p, other_q, other_bound = _read(rows, rising)
            determinant = p * other_q - q * other_p
            if determinant > 0:
                x = min(x, (bound * other_q - q * other_bound) / determinant)
        y, rising = _most_after(rows, count, x, y)
        if not rising:
            break
    return x
