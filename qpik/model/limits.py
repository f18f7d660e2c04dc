"""The limits of independent joints, once the joints that mimic them are counted."""

import math
import warnings
from dataclasses import dataclass

from qpik.errors import QpikWarning
from qpik.model.description import Description, Joint, Mimic


@dataclass
class Limits:
    """What an independent joint may do, in rad or m."""

    lower: float
    upper: float
    velocity: float
    acceleration: float
    jerk: float
    envelope_deceleration: float
    envelope_offset: float
    home: float
    periodic: bool  # A full turn leaves every link where it was.


def joint_limits(description: Description, *, warn: bool = True) -> dict[str, Limits]:
    """Return the limits and home position of each coordinate that mimics no other."""
    limits = {
        joint.name: Limits(
            joint.lower,
            joint.upper,
            joint.velocity_limit,
            joint.acceleration_limit,
            joint.jerk_limit,
            joint.envelope_deceleration,
            joint.envelope_offset if joint.envelope_deceleration < math.inf else 0.0,
            joint.home,
            joint.kind == "revolute",
        )
        for joint in description.single_joints()
        if joint.mimic is None
    }
    for joint in description.joints:
        if joint.mimic is not None and (rule := description.rules[joint.name]).multiplier != 0:
            _narrow(limits[rule.leader], joint, rule, warn)
    for each in limits.values():
        if not each.lower <= each.home <= each.upper:
            middle = (each.lower + each.upper) / 2
            each.home = middle if math.isfinite(middle) else min(max(each.home, each.lower), each.upper)
    return limits


def _narrow(leader: Limits, follower: Joint, rule: Mimic, warn: bool) -> None:
    ratio = abs(rule.multiplier)
    leader.velocity = min(leader.velocity, follower.velocity_limit / ratio)
    leader.acceleration = min(leader.acceleration, follower.acceleration_limit / ratio)
    leader.jerk = min(leader.jerk, follower.jerk_limit / ratio)
    if follower.envelope_deceleration < math.inf:  # The stricter of each figure stays under both envelopes.
        leader.envelope_deceleration = min(
            leader.envelope_deceleration, follower.envelope_deceleration / ratio
        )
        leader.envelope_offset = max(leader.envelope_offset, follower.envelope_offset / ratio)
    leader.periodic &= follower.kind == "revolute" and rule.multiplier == round(rule.multiplier)
    ends = sorted((end - rule.offset) / rule.multiplier for end in (follower.lower, follower.upper))
    lower, upper = max(leader.lower, ends[0]), min(leader.upper, ends[1])
    if lower < upper or lower == upper == leader.lower == leader.upper:
        leader.lower, leader.upper = lower, upper
    elif warn:
        # Gripper files often copy a leader's range to a follower that turns the other way.
        warnings.warn(
            f"The limits of {follower.name!r} would leave {rule.leader!r}, which it mimics, no room to "
            "move, so they are ignored. Correct them in the robot file.",
            QpikWarning,
            stacklevel=2,
        )
