"""Proving that a spline keeps the margins and the other constraints, a batch at a time.

Each lane of a batch starts from a point of the spline itself. The lanes share one direction, the middle of
the range of q′ over the batch, and the rest of that range bounds how far the spline deviates from them.
"""

import math

import numpy as np

from qpik.collision.continuous.batch import HALF, MIDDLE, PADDING, Batch, run_checks
from qpik.compiled import ALL_LANES, LANES, Hooks, Struct, Vector, inline, kernel
from qpik.trajectory.path.spline import Spline

# The length of a batch, in rad: at most, and the least before a spline or a straight line is given up.
_LONGEST = 1.0
_SHORTEST = 1e-5
_SHORTEST_STRAIGHT = 1e-8


class Proof(Struct):
    """A pass along a spline."""

    batch: Batch
    checks: Hooks
    screening: bool = False  # Only points are tried, which finds most obstacles for far less work.
    straight: bool = False
    s: float = 0.0  # How far it has got.
    span: int = 0
    length: float = 0.0  # Of the next batch.
    # Before the first s and after the second, a pair may be as far inside its margin as at the path's ends.
    near_start: float = 0.0
    near_end: float = 0.0
    least: Vector  # Scratch: the range of q′.
    most: Vector


def new_proof(batch: Batch, checks: Hooks) -> Proof:
    dof = len(batch.direction)
    return Proof(batch=batch, checks=checks, least=np.zeros(dof), most=np.zeros(dof))


@inline
def start_proof(proof: Proof, screening: bool) -> None:
    proof.screening = screening
    proof.s = 0.0
    proof.span = 0
    proof.length = _LONGEST


@kernel
def prove_more(proof: Proof, spline: Spline) -> bool:
    """Run one batch. Return False if it met an obstacle, which is then at `proof.s`, in `proof.span`."""
    batch = proof.batch
    end = spline.knots[spline.spans]
    length = min(proof.length, end - proof.s)
    _fill(proof, spline, length)
    batch.allow_depths = proof.s < proof.near_start or proof.s + length > proof.near_end
    run_checks(batch, proof.checks, ALL_LANES)
    free = 0
    while free < LANES and (batch.live & ~batch.unsure) >> free & 1:
        free += 1
    if batch.blocked:
        while not batch.blocked >> free & 1:
            free += 1
        move_to(proof, spline, proof.s + (free + 0.5) * length / LANES)
        return False
    if free == LANES or proof.screening:
        move_to(proof, spline, end if length == end - proof.s else proof.s + length)
        proof.length = min(1.5 * proof.length, _LONGEST)
        return True
    move_to(proof, spline, proof.s + free * length / LANES)
    proof.length = length / 2
    return proof.length > (_SHORTEST_STRAIGHT if proof.straight else _SHORTEST)


@inline
def move_to(proof: Proof, spline: Spline, s: float) -> None:
    proof.s = s
    while proof.span < spline.spans - 1 and spline.knots[proof.span + 1] <= s:
        proof.span += 1


@inline
def _fill(proof: Proof, spline: Spline, length: float) -> None:
    batch = proof.batch
    cubics = spline.coefficients
    half = 0.0 if proof.screening else 0.5 / LANES
    span = proof.span
    for lane in range(LANES):
        batch.stretches[0, MIDDLE, lane] = (lane + 0.5) / LANES
        batch.stretches[0, HALF, lane] = half
        batch.stretches[0, PADDING, lane] = 0.0
        s = proof.s + length * (lane + 0.5) / LANES
        while span < spline.spans - 1 and spline.knots[span + 1] <= s:
            span += 1
        s -= spline.knots[span]
        for joint in range(len(proof.least)):
            slope = cubics[span, 1, joint] + s * (cubics[span, 2, joint] + s * cubics[span, 3, joint])
            batch.q[0, joint, lane] = cubics[span, 0, joint] + s * slope
    _bound_slopes(proof, spline, proof.s + length)
    for joint in range(len(proof.least)):
        batch.direction[joint] = length * (proof.least[joint] + proof.most[joint]) / 2
        batch.deviation[joint] = half * length * (proof.most[joint] - proof.least[joint]) / 2


@inline
def _bound_slopes(proof: Proof, spline: Spline, end: float) -> None:
    """On each span q′ is a parabola, which lies among its three Bézier points."""
    cubics = spline.coefficients
    for joint in range(len(proof.least)):
        proof.least[joint] = math.inf
        proof.most[joint] = -math.inf
    for span in range(proof.span, spline.spans):
        low = max(proof.s - spline.knots[span], 0.0)
        high = min(end, spline.knots[span + 1]) - spline.knots[span]
        for joint in range(len(proof.least)):
            for a, b in ((low, low), (low, high), (high, high)):
                point = (
                    cubics[span, 1, joint]
                    + (a + b) * cubics[span, 2, joint]
                    + 3 * a * b * cubics[span, 3, joint]
                )
                proof.least[joint] = min(proof.least[joint], point)
                proof.most[joint] = max(proof.most[joint], point)
        if spline.knots[span + 1] >= end:
            break
