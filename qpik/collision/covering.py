"""Covering a solid with a few capsules.

The solid is cut by planes into pieces, and each piece gets a capsule that holds all its corners. A
capsule is convex, so it then holds the whole piece, and not only samples of it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qpik.compiled import Array
from qpik.spatial.poses import invert

MAX_CAPSULES = 8

_SURFACE_SAMPLES = 20_000
_SAMPLES_FOR_A_CUT = 500
_MAX_CORNERS = 300


class Hull(NamedTuple):
    """The convex hull of the piece that a capsule holds."""

    points: Array  # (N, 3): its corners, and samples of its surface.
    planes: Array  # (M, 4), negative inside.


class Cover(NamedTuple):
    capsules: Array  # (N, 7): start, end and radius.
    looseness: float  # How far they stick out of the solid, in m.
    hulls: tuple[Hull | None, ...] = ()  # For each capsule that was fitted. It is empty if none was.

    def moved(self, pose: Array) -> "Cover":
        """Return this cover, which is in the frame `pose`, in the frame that `pose` is given in."""
        rotation, origin, inverse = pose[:3, :3], pose[:3, 3], invert(pose)
        ends = self.capsules[:, :6].reshape(-1, 3) @ rotation.T + origin
        hulls = [
            each and Hull(each.points @ rotation.T + origin, each.planes @ inverse) for each in self.hulls
        ]
        return Cover(
            np.column_stack([ends.reshape(-1, 6), self.capsules[:, 6]]), self.looseness, tuple(hulls)
        )


class _Piece(NamedTuple):
    triangles: Array  # (N, 3, 3)
    hull: Hull
    capsule: Array


def cover(triangles: Array, tolerance: float) -> Cover:
    """Cover the solid within (N, 3, 3) triangles, adding capsules until they are within `tolerance` m."""
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    surface = KDTree(_scatter(triangles, _SURFACE_SAMPLES, rng))
    pieces, covers = [_fit_piece(triangles, surface.data)], []
    while True:
        excess = [_sticks_out(piece.capsule, pieces, surface) for piece in pieces]
        _, hulls, capsules = zip(*pieces, strict=True)
        covers.append(Cover(np.array(capsules), max(excess), hulls))
        if max(excess) <= tolerance or len(pieces) == MAX_CAPSULES:
            break
        loosest = pieces.pop(int(np.argmax(excess))).triangles
        halves = _cut(loosest, *_choose_cut(_scatter(loosest, _SAMPLES_FOR_A_CUT, rng)))
        if min(map(len, halves)) == 0:
            break
        pieces += [_fit_piece(half, surface.data) for half in halves]
    # Each capsule costs time in every tick, so more of them must earn their place.
    enough = max(tolerance, 1.1 * min(each.looseness for each in covers))
    return next(each for each in covers if each.looseness <= enough)


def distances_to_segment(points: Array, start: Array, end: Array) -> Array:
    return np.asarray(np.linalg.norm(_offsets(points, start, end)[0], axis=1))


def _offsets(points: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Return each point's offset from a segment, and the fraction of the segment at which it is nearest."""
    span = end - start
    fractions = np.clip((points - start) @ span / max(float(span @ span), 1e-24), 0, 1)
    return points - start - fractions[:, None] * span, fractions


def _directions(count: int) -> Array:
    """Spread unit vectors evenly, along a Fibonacci spiral."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    angles, widths = math.pi * (3 - math.sqrt(5)) * np.arange(count), np.sqrt(1 - heights**2)
    return np.column_stack([widths * np.cos(angles), widths * np.sin(angles), heights])


def _scatter(triangles: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw points evenly from a surface."""
    sides = triangles[:, 1:] - triangles[:, :1]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) + 1e-30
    chosen = triangles[rng.choice(len(areas), count, p=areas / areas.sum())]
    return np.asarray(np.einsum("nc,nca->na", rng.dirichlet(np.ones(3), count), chosen))


def _hull(points: Array) -> Any:
    from scipy.spatial import ConvexHull

    # Qhull refuses flat input, and too few points. Its option QJ joggles them.
    padded = np.concatenate([points, points[0] + 1e-7 * np.eye(points.shape[1])])
    return ConvexHull(padded, qhull_options="QJ")


def _axes(points: Array) -> Array:
    """Return the principal axes of some points as rows."""
    centered = points - points.mean(axis=0)
    return np.asarray(np.linalg.eigh(centered.T @ centered)[1].T)


def _rough_capsule(points: Array) -> tuple[Array, float]:
    """Return the smallest of the capsules along the points' principal axes, and its volume."""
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
    return np.array([*start, *end, radii[best]]), float(volumes[best])


def _fit_piece(triangles: Array, surface: Array) -> _Piece:
    corners = triangles.reshape(-1, 3)
    hull = _hull(corners)
    outline = hull.points[hull.vertices]
    planes = hull.equations
    if len(outline) > _MAX_CORNERS:  # A fine mesh: its extremes in some directions are enough to go by.
        directions = _directions(_MAX_CORNERS)
        heights = outline @ directions.T
        planes = np.column_stack([directions, -heights.max(axis=0)])
        outline = outline[np.unique(heights.argmax(axis=0))]
    points = np.concatenate([outline, _scatter(triangles, 300, np.random.default_rng(0))])
    rough = _rough_capsule(points)[0]
    # Reaching into the next piece does no harm, so the fit is judged against all that lies nearby.
    nearby = surface[distances_to_segment(surface, rough[:3], rough[3:6]) < rough[6]]
    capsule = _tighten(rough, outline, np.concatenate([outline, nearby]))
    capsule[6] = distances_to_segment(corners, capsule[:3], capsule[3:6]).max()
    return _Piece(triangles, Hull(points, planes), capsule)


def _tighten(capsule: Array, inside: Array, nearby: Array) -> Array:
    """Move a capsule round the points `inside`, so that it sticks least out of the hull of `nearby`."""
    from scipy.optimize import minimize

    center, size = (capsule[:3] + capsule[3:6]) / 2, max(float(np.ptp(inside, axis=0).max()), 1e-9)
    points, directions = (inside - center) / size, _directions(100)
    support = np.tile(((nearby - center) / size @ directions.T).max(axis=0), 2)
    # The unknowns are the two ends, the radius, and how far the capsule sticks out.
    reaches = np.column_stack([np.kron(np.eye(2), directions), np.ones(200), -np.ones(200)])

    def room(x: Array) -> Array:
        return np.concatenate([x[6] - distances_to_segment(points, x[:3], x[3:6]), support - reaches @ x])

    def slopes(x: Array) -> Array:
        offsets, fractions = _offsets(points, x[:3], x[3:6])
        normals = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-12)
        ends = [(1 - fractions[:, None]) * normals, fractions[:, None] * normals]
        return np.vstack([np.column_stack([*ends, np.ones(len(points)), np.zeros(len(points))]), -reaches])

    def cost(x: Array) -> float:
        radius = distances_to_segment(points, x[:3], x[3:6]).max()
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


def _sticks_out(capsule: Array, pieces: list[_Piece], surface: Any) -> float:
    """Return the greatest distance of a capsule's skin from the solid, by samples of both."""
    start, span, directions = capsule[:3], capsule[3:6] - capsule[:3], _directions(200)
    skin = [start + (directions @ span > 0)[:, None] * span + capsule[6] * directions]
    if span @ span > 1e-12:
        level = directions - np.outer(directions @ span, span) / (span @ span)
        level /= np.maximum(np.linalg.norm(level, axis=1, keepdims=True), 1e-12)
        skin.append(start + (np.arange(200) * math.sqrt(2) % 1)[:, None] * span + capsule[6] * level)
    points = np.concatenate(skin)
    for piece in pieces:
        points = points[(points @ piece.hull.planes[:, :3].T + piece.hull.planes[:, 3]).max(axis=1) > 0]
    return float(surface.query(points)[0].max(initial=0.0))


def _choose_cut(points: Array) -> tuple[Array, float]:
    """Return the normal and the offset of the plane whose two sides need the least capsule."""
    cuts = []
    for axis in _axes(points):
        heights = points @ axis
        for fraction in (0.5, 0.35, 0.65, 0.2, 0.8):
            offset = float(heights.min() + fraction * np.ptp(heights))
            sides = points[heights <= offset], points[heights > offset]
            if min(map(len, sides)) >= 10:
                cuts.append((sum(_rough_capsule(side)[1] for side in sides), axis, offset))
    return min(cuts, key=lambda cut: cut[0], default=(0.0, np.eye(3)[0], math.inf))[1:]


def _cut(triangles: Array, normal: Array, offset: float) -> tuple[Array, Array]:
    """Cut a solid in two, and close both halves."""
    above = triangles @ normal > offset
    count = above.sum(axis=1)
    halves = [[triangles[count == 0]], [triangles[count == 3]]]
    rims = [np.zeros((0, 3))]
    for side, lone in ((1, above & (count == 1)[:, None]), (0, ~above & (count == 2)[:, None])):
        rows, tips = np.nonzero(lone)
        tip, left, right = (triangles[rows, (tips + turn) % 3] for turn in range(3))
        on_left, on_right = (
            tip + ((offset - tip @ normal) / ((far - tip) @ normal))[:, None] * (far - tip)
            for far in (left, right)
        )
        halves[side].append(np.stack([tip, on_left, on_right], axis=1))
        halves[1 - side] += [
            np.stack(each, axis=1) for each in ((on_left, left, right), (on_left, right, on_right))
        ]
        rims += [on_left, on_right]
    rim = np.concatenate(rims)
    if len(rim):  # Without this lid, later cuts could leave the solid's core in no piece.
        plane = np.linalg.svd(normal[None])[2][1:]
        edges = _hull(rim @ plane.T).simplices
        edges = np.where(edges < len(rim), edges, 0)
        lid = np.concatenate([rim[edges], np.broadcast_to(rim.mean(axis=0), (len(edges), 1, 3))], axis=1)
        halves = [[*half, lid] for half in halves]
    return np.concatenate(halves[0]), np.concatenate(halves[1])
