"""What a servo still knows after a gap that is too long to be a late tick."""

import math

import numpy as np

from qpik.compiled import Array, Saved
from qpik.servo.tick import Stages

# An arm has kept moving if it has covered this fraction of what its last command would give. Otherwise its
# driver has stopped it.
_KEPT_MOVING = 0.9


def after_gap(saved: Saved, q: Array, gap: float, stages: Stages) -> Saved:
    """Return the memories to start again with, at the reading `q`, `gap` s after those that were `saved`."""
    loop, follower = stages.loop, stages.follower
    velocity, moved = loop.last.velocity, q - loop.reading
    moved -= stages.measurement.feedback.periodic * math.tau * np.rint((moved - velocity * gap) / math.tau)
    kept_moving = moved @ velocity >= _KEPT_MOVING * gap * velocity @ velocity
    kept: Saved = {
        "LastCommand 0": {"velocity": velocity * kept_moving, "swing_latency": loop.last.swing_latency},
        "LastPosition 0": {"known": saved["LastPosition 0"]["known"], "q": loop.measured + moved},
    }
    # A set point that the arm has come to rest at stays, so that it does not drop by its sag.
    point, measured = follower.point, loop.measured + moved
    if point.started and (np.abs(point.position - measured) <= follower.following_error).all():
        kept["SetPoint 0"] = {
            "started": True,
            "position": point.position.copy(),
            "lagged": measured,
            "measured": measured,
        }
    return kept
