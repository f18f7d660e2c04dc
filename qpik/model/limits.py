"""The limits of independent joints, once the joints that mimic them are counted."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from qpik.checks import PerJoint, per_joint, positive_entries
from qpik.compiled import Array
from qpik.errors import InputError, QpikWarning
from qpik.model.description import Description, Joint, Mimic


@dataclass
class Limits:
    """What an independent joint may do, in rad or m."""

    lower: float
    upper: float
    velocity: float
    acceleration: float
    jerk: float
    effort: float  # Its own motor's, which drives its followers too.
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
            joint.effort_limit,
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


def changed_limits(
    names: Sequence[str], present: Mapping[str, Array], given: Mapping[str, PerJoint | None]
) -> dict[str, Array]:
    """Check a caller's limits, and return all of them, by the fields of `Joint` that hold them."""
    limits = dict(present)
    for field, value in given.items():
        if value is not None:
            name, is_offset = field.removesuffix("_limit"), field == "envelope_offset"
            if field not in ("lower", "upper"):
                value = positive_entries(value, name, zero=is_offset, infinite=not is_offset)
            limits[field] = per_joint(value, names, name, present[field])
    for name, low, high in zip(names, limits["lower"], limits["upper"], strict=True):
        if low > high or low == math.inf or high == -math.inf:
            raise InputError(f"Joint {name!r} would have lower = {low:g} and upper = {high:g}: no range.")
    no_envelope = (limits["envelope_deceleration"] == math.inf).all()
    if given["envelope_offset"] is not None and limits["envelope_offset"].any() and no_envelope:
        raise InputError("envelope_offset does nothing by itself. Give envelope_deceleration too.")
    return limits


def warn_of_degrees(
    names: Sequence[str], prismatic: Iterable[bool], old: Mapping[str, Array], new: Mapping[str, Array]
) -> None:
    """Warn of a hinge's new range that is in degrees, since as rad it would in effect lift the limit."""
    for joint, (name, slides) in enumerate(zip(names, prismatic, strict=True)):
        lower = new["lower"][joint]
        upper = new["upper"][joint]
        changed = lower != old["lower"][joint] or upper != old["upper"][joint]
        if changed and not slides and is_range_in_degrees(upper - lower):
            message = (
                f"Joint {name!r} now ranges from {lower:g} to {upper:g}, which is many turns. Limits are in "
                "rad: for degrees, use np.radians."
            )
            warnings.warn(message, QpikWarning, stacklevel=3)
            return


def is_range_in_degrees(width: float) -> bool:
    """Tell whether a hinge's range is a likely one in degrees, and many turns in rad."""
    return 45 <= width <= 720
