"""What a servo still knows after a gap that is too long to be a late tick."""

import math

import numpy as np

from qpik.compiled import Array, Saved
from qpik.servo.feedback.readings import Feedback
from qpik.servo.feedback.set_point import Summing
from qpik.servo.loop import Loop

# An arm has kept moving if it has covered this fraction of what its last command would give. Otherwise its
# driver has stopped it.
_KEPT_MOVING = 0.9


def after_gap(saved: Saved, q: Array, gap: float, loop: Loop, feedback: Feedback, summing: Summing) -> Saved:
    """Return the memories to start again with, at the reading `q`, `gap` s after those that were `saved`."""
    velocity = loop.last.velocity
    moved = q - loop.request.reading
    moved -= feedback.periodic * math.tau * np.rint((moved - velocity * gap) / math.tau)
    kept_moving = moved @ velocity >= _KEPT_MOVING * gap * velocity @ velocity
    kept: Saved = {
        "LastCommand 0": {"velocity": velocity * kept_moving, "swing_latency": loop.last.swing_latency},
        "LastPosition 0": {"known": saved["LastPosition 0"]["known"], "q": loop.measured + moved},
    }
    # A trajectory is taken up again at the place that it had reached.
    if not saved["Journey 0"]["finished"]:
        kept["Journey 0"] = {"time": saved["Journey 0"]["time"]}
    kept["Given 0"] = saved["Given 0"]
    # A set point that the arm has come to rest at stays, so that it does not drop by its sag.
    point = summing.point
    measured = loop.measured + moved
    allowed = (
        summing.most if summing.is_given else np.minimum(summing.most, np.abs(point.load) + summing.push)
    )
    if point.started and (np.abs(point.position - measured) <= allowed).all():
        kept["SetPoint 0"] = {
            "started": True,
            "position": point.position.copy(),
            "lagged": point.position.copy(),
            "moved_to": measured,
            "load": point.load.copy(),
            "measured": measured,
        }
    return kept
