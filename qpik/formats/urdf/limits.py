"""A URDF joint's limits: those of URDF 1.0 to 1.2, and Franka's envelope of speed."""

import math
from dataclasses import replace

from qpik.checks import LARGEST
from qpik.errors import InputError
from qpik.formats.flaws import NO_RANGE, NO_SPEED, Flaws
from qpik.formats.xml import Element
from qpik.model.description import Joint

_CROSSED = "the lower limit is above the upper on {}; they are swapped"
_FROZEN = "the lower limit equals the upper on {}, which cannot move. Free it with robot.with_limits"
_NO_RATE = "an acceleration, deceleration or jerk limit of 0 or less on {}; taken as unlimited"
_ONLY_SPEED = "URDF's limits are for one number, so only the velocity is read for {}. Use robot.with_limits"
_NO_SOFT_RANGE = "the soft limits of {} leave no room within the hard ones; ignored"


def with_limits(joint: Joint, element: Element, flaws: Flaws, *, soft: bool) -> Joint:
    """Return `joint` with the limits of its element. With `soft`, <safety_controller> narrows the range."""
    limit, envelope = element.first("limit"), element.first("position_based_velocity_limits")
    lower, upper = -math.inf, math.inf
    if element.text("type").strip() != "continuous":
        lower, upper = _read_range(element, flaws)
        if soft:
            lower, upper = _softened(lower, upper, element, flaws)
    # CAD exporters write 0, and Gazebo -1, for "not set".
    if (speed := limit.number("velocity", 0.0, infinite=True)) <= 0:
        flaws.of_joints[NO_SPEED].append(joint.name)
    rates = [limit.number(name, math.inf, infinite=True) for name in ("acceleration", "deceleration", "jerk")]
    rates.append(envelope.number("deceleration_limit", math.inf, infinite=True))
    if min(rates) <= 0:
        flaws.of_joints[_NO_RATE].append(joint.name)
    speed, acceleration, deceleration, jerk, braking = (
        each if 0 < each < LARGEST else math.inf for each in (speed, *rates)
    )
    if (offset := envelope.number("velocity_offset", 0.0)) < 0:
        raise envelope.error(f"joint {joint.name!r} has velocity_offset = {offset:g}; it must be 0 or more.")
    try:
        effort = limit.number("effort", 0.0, infinite=True)
    except InputError:  # Kinematics do not need it, so it stops no load.
        effort = 0.0
    return replace(
        joint,
        effort_limit=effort if 0 < effort < LARGEST else math.inf,
        lower=lower,
        upper=upper,
        velocity_limit=speed,
        acceleration_limit=min(acceleration, deceleration),
        jerk_limit=jerk,
        envelope_deceleration=braking,
        envelope_offset=offset,
    )


def with_speed(joint: Joint, element: Element, flaws: Flaws) -> Joint:
    """Return a floating or planar joint with its speed limit, which holds for each of its motions."""
    limit = element.first("limit")
    speed = limit.number("velocity", 0.0, infinite=True)
    names = [each.name for each in joint.coordinates]
    if speed <= 0:
        flaws.of_joints[NO_SPEED] += names
    if limit.attributes.keys() - {"effort", "velocity"}:
        flaws.of_joints[_ONLY_SPEED] += names
    return replace(joint, velocity_limit=speed if 0 < speed < LARGEST else math.inf)


def _softened(lower: float, upper: float, joint: Element, flaws: Flaws) -> tuple[float, float]:
    safety = joint.first("safety_controller")
    soft_lower = max(lower, safety.number("soft_lower_limit", -math.inf, infinite=True))
    soft_upper = min(upper, safety.number("soft_upper_limit", math.inf, infinite=True))
    if soft_lower < soft_upper:
        return soft_lower, soft_upper
    flaws.of_joints[_NO_SOFT_RANGE].append(joint.text("name"))
    return lower, upper


def _read_range(joint: Element, flaws: Flaws) -> tuple[float, float]:
    limit, name = joint.first("limit"), joint.text("name")
    lower, upper = (limit.number(end, math.nan, infinite=True) for end in ("lower", "upper"))
    if math.isnan(lower) and math.isnan(upper):
        flaws.of_joints[NO_RANGE].append(name)
        return -math.inf, math.inf
    lower, upper = (0.0 if math.isnan(end) else end for end in (lower, upper))  # URDF's default.
    if lower >= upper:
        flaws.of_joints[_FROZEN if lower == upper else _CROSSED].append(name)
    lower, upper = sorted((lower, upper))
    if lower >= LARGEST or upper <= -LARGEST:
        raise limit.error(f"joint {name!r} has limits {lower:g} to {upper:g}, which leave it no range.")
    # Exporters write 1e16 or the largest double for "no limit".
    return lower if lower > -LARGEST else -math.inf, upper if upper < LARGEST else math.inf
