"""A stretch of motion that lies ahead, as samples, and the proof that it is clear of obstacles.

Between two samples the motion is taken to lie in the triangle of the two and of the point q + q̇ h / 2, as a
parabola does. A run of samples is proved as one straight line, widened to hold all of its triangles.
"""

import numpy as np

from qpik.collision.continuous.motion import MotionValidator, changes, clear_fraction
from qpik.compiled import Indices, Matrix, Struct, Vector, inline, kernel
from qpik.qp.problem import clip
from qpik.servo.loop import Loop

# A stop has one more where ticks are uneven.
MAX_SAMPLES = 17
# In m: how much of a margin a motion may use up. The dampers then push the pair back out.
LEEWAY = 8e-4
# In rad or m. A run of samples that strays no farther from its line is not worth cutting in two.
_STRAIGHT = 5e-4
# In the units of `Batch.work`: what is spent on a run that strays farther, before it is cut.
_GLANCE = 300


class Stretch(Struct):
    """The samples, and the verdict. Each check is a hook `function(data, stretch, loop)`."""

    count: int = 0
    times: Vector  # In s from the first.
    positions: Matrix
    velocities: Matrix
    dependent: Indices  # 1 for each joint whose samples are yet to be worked out from the equalities.
    lateness: float = 0.0  # In s: how much longer than `dt` a command may last.
    of_trajectory: bool  # Otherwise it is a stop.
    lenient: bool = False  # Ask only whether it runs into something, with no allowances.
    budget: int = 0
    changes: int = -1  # Of the scenes, when a stop was proved. A lenient check trusts that proof.

    safe: bool = True
    blocked: bool = False  # It is known to break a constraint, and is not merely unproved.
    reached: int = 0  # The last sample up to which it is safe.
    pace: float = 1.0  # How much faster it could be run, under the constraints on velocities.


def new_stretch(dof: int, *, of_trajectory: bool) -> Stretch:
    return Stretch(
        of_trajectory=of_trajectory,
        times=np.zeros(MAX_SAMPLES + 1),
        positions=np.zeros((MAX_SAMPLES + 1, dof)),
        velocities=np.zeros((MAX_SAMPLES + 1, dof)),
        dependent=np.zeros(dof, np.int64),
    )


@inline
def is_curved(stretch: Stretch) -> bool:
    """Tell whether any joint is dependent, so that the stretch bends to keep the equalities."""
    curved = False
    for dependent in stretch.dependent:
        curved |= dependent > 0
    return curved


def check_clearance(validator: MotionValidator, stretch: Stretch, loop: Loop) -> None:
    """Prove the stretch in as few runs as its bend allows."""
    batch = validator.batch
    batch.time = loop.pipeline.context.time
    if not stretch.of_trajectory:
        proved = stretch.changes
        stretch.changes = changes(validator)
        if stretch.lenient and stretch.changes == proved:
            return
    # A robot that the world has put inside a margin may need the rest of it to get out.
    batch.contact_only = stretch.lenient or loop.pipeline.report.intrusion > LEEWAY
    # A stop is no worse than any other motion for an obstacle that moves, and the dampers dodge those.
    batch.still_only = not stretch.of_trajectory
    first = 0
    last = stretch.count - 1
    while stretch.safe and first < stretch.count - 1:
        straight = _enclose(validator, stretch, loop, first, last) <= _STRAIGHT
        decisive = straight or last == first + 1
        before = batch.work
        free = stretch.budget > 0 and clear_fraction(validator, stretch.budget if decisive else _GLANCE) == 1
        stretch.budget -= batch.work - before
        if free:
            first = last
            last = stretch.count - 1
        elif decisive or stretch.budget <= 0:
            stretch.safe = False
            stretch.blocked = (
                (straight or stretch.lenient) and batch.work > before and validator.edge.reach < 1
            )
            stretch.reached = first
        else:
            last = (first + last + 1) // 2


@kernel
def _enclose(validator: MotionValidator, stretch: Stretch, loop: Loop, first: int, last: int) -> float:
    """Write the line and the deviation that hold a run of samples. Return the largest deviation."""
    origin = validator.edge.origin
    end = validator.edge.end
    deviation = validator.batch.deviation
    for joint in range(len(origin)):
        origin[joint] = stretch.positions[first, joint]
        end[joint] = stretch.positions[last, joint]
        deviation[joint] = 0.0
    largest = 0.0
    for sample in range(first, last):
        spacing = stretch.times[sample + 1] - stretch.times[sample]
        # From one tick to the next the motion is straight.
        ahead = stretch.lateness + (spacing / 2 if spacing > 1.5 * loop.pipeline.context.dt else 0.0)
        largest = max(
            largest, _widen(validator, stretch, sample, 0.0), _widen(validator, stretch, sample, ahead)
        )
    return largest


@inline
def _widen(validator: MotionValidator, stretch: Stretch, sample: int, ahead: float) -> float:
    """Make the deviation hold the point that a sample's velocity leads to in a time."""
    origin = validator.edge.origin
    end = validator.edge.end
    position = stretch.positions[sample]
    velocity = stretch.velocities[sample]
    along = 0.0
    square = 1e-300
    for joint in range(len(origin)):
        along += (position[joint] + ahead * velocity[joint] - origin[joint]) * (end[joint] - origin[joint])
        square += (end[joint] - origin[joint]) ** 2
    largest = 0.0
    for joint in range(len(origin)):
        nearest = origin[joint] + clip(along / square, 0.0, 1.0) * (end[joint] - origin[joint])
        offset = abs(position[joint] + ahead * velocity[joint] - nearest)
        validator.batch.deviation[joint] = max(validator.batch.deviation[joint], offset)
        largest = max(largest, offset)
    return largest
