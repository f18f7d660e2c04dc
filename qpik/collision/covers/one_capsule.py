"""The one capsule that holds some points and sticks out least."""

import numpy as np

from qpik.collision.covers.solid_samples import directions
from qpik.compiled import Array

# The extremes of a solid in this many directions are enough to go by.
_OUTLINE = 300


def fit_capsule(points: Array) -> Array:
    """Return the start, end and radius of a capsule round (N, 3) points."""
    outline = points[np.unique([(points @ each).argmax() for each in directions(_OUTLINE)])]
    capsule = _tighten(_rough_capsule(points), outline)
    capsule[6] = _distances(points, capsule[:3], capsule[3:6]).max()
    return capsule


def _distances(points: Array, start: Array, end: Array) -> Array:
    return np.asarray(np.linalg.norm(_offsets(points, start, end)[0], axis=1))


def _offsets(points: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Return each point's offset from a segment, and the fraction of the segment at which it is nearest."""
    span = end - start
    fractions = np.clip((points - start) @ span / max(float(span @ span), 1e-24), 0, 1)
    return points - start - fractions[:, None] * span, fractions


def _axes(points: Array) -> Array:
    """Return the principal axes of some points as rows."""
    centered = points - points.mean(axis=0)
    return np.asarray(np.linalg.eigh(centered.T @ centered)[1].T)


def _rough_capsule(points: Array) -> Array:
    """Return the smallest of the capsules along the points' principal axes."""
    axes = _axes(points)
    local = points @ axes.T
    middle = (local.min(axis=0) + local.max(axis=0)) / 2
    local -= middle
    squares = np.maximum((local**2).sum(axis=1, keepdims=True) - local**2, 0)
    radii = np.sqrt(squares.max(axis=0))
    caps = np.sqrt(np.maximum(radii**2 - squares, 0))
    low, high = (local + caps).min(axis=0), (local - caps).max(axis=0)
    volumes = radii**2 * (np.abs(high - low) + 4 / 3 * radii)
    best = int(volumes.argmin())
    start, end = (middle @ axes + each[best] * axes[best] for each in (low, high))
    return np.array([*start, *end, radii[best]])


def _tighten(capsule: Array, inside: Array) -> Array:
    """Move a capsule round the points `inside`, so that it sticks least out of their hull."""
    from scipy.optimize import minimize

    center = (capsule[:3] + capsule[3:6]) / 2
    size = max(float(np.ptp(inside, axis=0).max()), 1e-9)
    points = (inside - center) / size
    outward = directions(100)
    support = np.tile((points @ outward.T).max(axis=0), 2)
    # The unknowns are the two ends, the radius, and how far the capsule sticks out.
    reaches = np.column_stack([np.kron(np.eye(2), outward), np.ones(200), -np.ones(200)])

    def room(x: Array) -> Array:
        return np.concatenate([x[6] - _distances(points, x[:3], x[3:6]), support - reaches @ x])

    def slopes(x: Array) -> Array:
        offsets, fractions = _offsets(points, x[:3], x[3:6])
        normals = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-12)
        ends = [(1 - fractions[:, None]) * normals, fractions[:, None] * normals]
        return np.vstack([np.column_stack([*ends, np.ones(len(points)), np.zeros(len(points))]), -reaches])

    def cost(x: Array) -> float:
        radius = _distances(points, x[:3], x[3:6]).max()
        return float((reaches @ [*x[:6], radius, 0.0] - support).max() + objective[6] * radius)

    objective = np.array([0, 0, 0, 0, 0, 0, 0.7, 1.0])
    first = np.array([*(capsule[:6] - np.tile(center, 2)) / size, capsule[6] / size, 1.0])
    constraint = {"type": "ineq", "fun": room, "jac": slopes}
    options = {"maxiter": 40, "ftol": 1e-4}
    fitted = minimize(
        objective.dot, first, jac=lambda _: objective, constraints=constraint, method="SLSQP", options=options
    ).x
    best = fitted if cost(fitted) < cost(first) else first
    return np.array([*(best[:6] * size + np.tile(center, 2)), 0.0])
