"""From lines, arcs and curves as a program gives them to segments."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array
from qpik.errors import InputError
from qpik.planning.programs.program import Leg, name_leg
from qpik.planning.programs.segments import LEVER, Arc, Curve, Segment, line, rates_at
from qpik.planning.programs.tools import Tools
from qpik.planning.programs.turns import as_matrices, gaps_between

# In m: poses that are nearer than this are one. An answer of IK is a tenth as far from its target.
_SAME = 1e-5
# In m: an arc that ends this near to its start is a whole circle.
_CLOSED = 1e-4
# Three points are on a line if the sine of the angle between them is less than this.
_STRAIGHT = 1e-6


class Part(NamedTuple):
    """A segment of a leg. An arc may have two, and a leg that goes nowhere has none."""

    segment: Segment
    leg: int
    blend: float  # At its end.
    marks: Array  # The distances along it of poses that were given.


def lay_out(
    legs: tuple[Leg, ...], chosen: range, tools: Tools, start: Array, *, measured: bool
) -> list[Part]:
    """Return the parts of some legs, which start at the poses `start`.

    If those are `measured` from joints, a spin that the tasks leave free is taken from the first target.
    """
    parts: list[Part] = []
    for index in chosen:
        leg = legs[index]
        if leg.kind == "wait":
            continue
        place = f"On {name_leg(legs, index)}"
        if leg.kind == "through":
            ends = tools.read_many(leg.target, start, f"{place}, targets")
        else:
            ends = tools.read(leg.target, start, f"{place}, target")[None]
        if measured and not parts:
            first = ends[0] if leg.via is None else tools.read(leg.via, start, f"{place}, via")
            start = tools.with_spin_of(start, first)
        segments: list[Segment]
        if leg.kind == "arc_to":
            arriving = rates_at(parts[-1].segment, at_end=True)[0] if parts else np.zeros((len(start), 3))
            segments = list(_arcs(leg, tools, start, ends[0], arriving, place))
        elif len(poses := _without_repeats(np.concatenate([start[None], ends]))) > 2:
            segments = [Curve(poses)]
        else:
            segments = [line(start, ends[-1])] * (len(poses) - 1)
        for segment in segments:
            marks = segment.knots if isinstance(segment, Curve) else np.zeros(0)
            parts.append(Part(segment, index, leg.blend if segment is segments[-1] else 0.0, marks))
        if segments:
            start = ends[-1]
    return parts


def _without_repeats(poses: Array) -> Array:
    distances, angles = gaps_between(poses[:-1], poses[1:])
    steps = np.hypot(distances, LEVER * angles)
    # Tiny steps are added up, so that a very dense curve is thinned and not lost.
    creep = np.cumsum(np.where(steps < _SAME, steps, 0.0)) // _SAME
    return np.compress(np.append(True, (steps >= _SAME) | (np.diff(creep, prepend=0.0) > 0)), poses, axis=0)


def _arcs(leg: Leg, tools: Tools, start: Array, end: Array, arriving: Array, place: str) -> Iterator[Arc]:
    """Yield one arc, or two that meet at `via` if that has an orientation of its own."""
    middle = tools.read(leg.via, start, f"{place}, via")
    heading = end[:, :3, 3] - start[:, :3, 3]
    sweep = np.zeros_like(heading)
    shares = np.full((len(start), 1), np.nan)
    for tool, points in enumerate(np.stack([start, middle, end], axis=1)[..., :3, 3]):
        if np.abs(points - points[0]).max() >= _SAME:
            normal = _normal(points, leg.normal, start[tool, :3, 2], arriving[tool], place)
            heading[tool], sweep[tool], shares[tool] = _circle(points, normal)
    if not sweep.any():
        if len(_without_repeats(np.array([start, end]))) > 1:
            yield line(start, end)
        return
    shares[np.isnan(shares)] = np.nanmean(shares)
    whole = Arc(start, end, heading, sweep)
    passing = np.array([whole.at(share * whole.length)[0, tool] for tool, share in enumerate(shares)])
    middle = tools.read(leg.via, passing, "via")
    if LEVER * gaps_between(passing, middle)[1] < _SAME:
        yield whole
        return
    middle[:, :3, 3] = passing[:, :3, 3]
    onward = np.einsum("tij,tj->ti", as_matrices(shares * sweep), heading)
    yield Arc(start, middle, shares * heading, shares * sweep)
    yield Arc(middle, end, (1 - shares) * onward, (1 - shares) * sweep)


def _normal(points: Array, given: Array | None, tool_axis: Array, arriving: Array, place: str) -> Array:
    """Return the unit axis that the circle through three points runs anticlockwise about."""
    to_via, to_end = points[1:] - points[0]
    if np.linalg.norm(to_end) >= _CLOSED:
        normal = np.cross(to_via, to_end)
        apart = min(np.linalg.norm(to_via), np.linalg.norm(to_end - to_via)) >= _SAME
        if not apart or np.linalg.norm(normal) < _STRAIGHT * np.linalg.norm(to_via) * np.linalg.norm(to_end):
            raise InputError(
                f"{place}, the start, via and target lie on one line, so no circle passes through them. "
                "Move via off that line, or use line_to."
            )
        return np.asarray(normal / np.linalg.norm(normal))
    across = to_via / max(float(np.linalg.norm(to_via)), _SAME)
    normal = -tool_axis if given is None else given
    normal = normal - across * (across @ normal)
    if np.linalg.norm(normal) < 0.1:
        raise InputError(
            f"{place}, the whole circle has no plane, since {'the tool' if given is None else 'normal'} "
            "points along the line from its start to via. Give a normal= that is square to that line."
        )
    if given is None and np.cross(across, normal) @ arriving < -1e-3:
        normal = -normal
    return np.asarray(normal / np.linalg.norm(normal))


def _circle(points: Array, normal: Array) -> tuple[Array, Array, float]:
    """Return the heading and the sweep of an `Arc` through three points, and the share of it before via."""
    to_via, to_end = points[1:] - points[0]
    if np.linalg.norm(to_end) < _CLOSED:
        return math.pi * np.cross(to_via, normal), math.tau * normal, 0.5
    area = np.cross(to_via, to_end) @ normal
    to_centre = np.cross((to_via @ to_via) * to_end - (to_end @ to_end) * to_via, normal) / (2 * area)
    tangent = np.cross(to_centre, normal)
    # A chord leaves the tangent at half the angle that it spans.
    by_via, angle = (2 * math.atan2(chord @ to_centre, chord @ tangent) for chord in (to_via, to_end))
    return angle * tangent, angle * normal, by_via / angle
