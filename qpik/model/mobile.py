"""Mobile bases, as extra joints between a new fixed frame and the robot."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import instance, positive
from qpik.compiled import Array
from qpik.errors import InputError, unknown_name
from qpik.model.description import Description, Joint, MobileBase
from qpik.spatial.poses import as_pose, invert

# Each kind's joints, from the ground up, and the parts of its own twist that command it.
_KINDS = {
    "omnidirectional": (("x", "y", "yaw"), [0, 1, 5]),
    "differential": (("x", "y", "yaw"), [0, 5]),
    "floating": (("x", "y", "z", "yaw", "pitch", "roll"), [0, 1, 2, 3, 4, 5]),
}
_SLIDERS, _HINGES = ("x", "y", "z"), ("roll", "pitch", "yaw")


def add_mobile_base(
    description: Description,
    carried: str,
    kind: str,
    mount: ArrayLike | None,
    speeds: tuple[float, float],
    weight: float,
    name: str,
    prefix: str,
) -> Description:
    """Put the link `carried` on a base that moves in the new frame `name`."""
    if not isinstance(kind, str) or kind not in _KINDS:
        raise unknown_name("kind of base", kind, _KINDS)
    if description.mobile_base is not None:
        raise InputError(
            f"Robot {description.name!r} already has a mobile base. Start from the robot without it."
        )
    motions, chassis = _KINDS[kind][0], instance(prefix, str, "prefix") + "chassis"
    names = tuple(prefix + motion for motion in motions)
    links = (name, *(f"{each}_link" for each in names[:-1]), chassis)
    if taken := {*names} & {joint.name for joint in description.joints} | {*links} & {*description.links}:
        raise InputError(f"The robot already has a joint or frame {min(taken)!r}. Choose another prefix=.")
    speeds = positive(speeds[0], "max_linear_speed"), positive(speeds[1], "max_angular_speed")

    # The robot's base may already have a parent. So the new links hang from it, with reversed axes.
    standing = np.eye(4) if mount is None else invert(as_pose(mount, "mount"))
    joints = [Joint(f"{chassis} mount", "fixed", carried, chassis, standing)]
    for motion, joint, lower, upper in zip(motions, names, links[:-1], links[1:], strict=True):
        slides = motion in _SLIDERS
        axis = -np.eye(3)[(_SLIDERS if slides else _HINGES).index(motion)]
        moving = Joint(joint, "prismatic" if slides else "revolute", upper, lower, np.eye(4), axis)
        joints.append(replace(moving, velocity_limit=speeds[not slides]))
    return replace(
        description,
        links=(*description.links, *links),
        joints=(*description.joints, *joints),
        mobile_base=MobileBase(kind, chassis, names, positive(weight, "weight")),
    )


def own_twist(base: MobileBase, pose: Array, twist: Array) -> Array:
    """Return the parts of a chassis's twist that command it, along the axes of its `pose`."""
    return np.asarray((twist.reshape(2, 3) @ pose[:3, :3]).ravel()[_KINDS[base.kind][1]])
