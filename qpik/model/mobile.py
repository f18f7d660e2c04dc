"""Mobile bases, as extra joints between a new fixed frame and the robot."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array, instance, positive
from qpik.compiled import Array, Indices
from qpik.errors import InputError, unknown_name
from qpik.model.description import Joint, MobileBase
from qpik.spatial.poses import as_pose, invert

if TYPE_CHECKING:
    from qpik.model.robot import Robot

# Each kind's joints, from the ground up, and the parts of its own twist that command it.
_KINDS = {
    "omnidirectional": (("x", "y", "yaw"), [0, 1, 5]),
    "differential": (("x", "y", "yaw"), [0, 5]),
    "floating": (("x", "y", "z", "yaw", "pitch", "roll"), [0, 1, 2, 3, 4, 5]),
}
_SLIDERS, _HINGES = ("x", "y", "z"), ("roll", "pitch", "yaw")


def with_mobile_base(
    robot: "Robot",
    kind: str,
    mount: ArrayLike | None,
    speeds: tuple[float, float],
    weight: float,
    name: str,
    prefix: str,
) -> "Robot":
    """Do the work of `Robot.with_mobile_base`."""
    description = robot._description
    if not isinstance(kind, str) or kind not in _KINDS:
        raise unknown_name("kind of base", kind, _KINDS)
    if description.mobile_base is not None:
        raise InputError(f"Robot {robot.name!r} already has a mobile base. Start from the robot without it.")
    motions, chassis = _KINDS[kind][0], instance(prefix, str, "prefix") + "chassis"
    names = tuple(prefix + motion for motion in motions)
    links = (robot._new_frame(name), *(f"{each}_link" for each in names[:-1]), chassis)
    if taken := {*names} & {joint.name for joint in description.joints} | {*links} & {*description.links}:
        raise InputError(f"The robot already has a joint or frame {min(taken)!r}. Choose another prefix=.")
    speeds = positive(speeds[0], "max_linear_speed"), positive(speeds[1], "max_angular_speed")

    # The robot's base may already have a parent. So the new links hang from it, with reversed axes.
    standing = np.eye(4) if mount is None else invert(as_pose(mount, "mount"))
    joints = [Joint(f"{chassis} mount", "fixed", robot.base, chassis, standing)]
    for motion, joint, lower, upper in zip(motions, names, links[:-1], links[1:], strict=True):
        slides = motion in _SLIDERS
        axis = -np.eye(3)[(_SLIDERS if slides else _HINGES).index(motion)]
        moving = Joint(joint, "prismatic" if slides else "revolute", upper, lower, np.eye(4), axis)
        joints.append(replace(moving, velocity_limit=speeds[not slides]))
    derived = replace(
        description,
        links=(*description.links, *links),
        joints=(*description.joints, *joints),
        mobile_base=MobileBase(kind, chassis, names, positive(weight, "weight")),
    )
    return robot._derive(derived, name)


def base_columns(robot: "Robot") -> Indices:
    """Return where the base's joints are in q: its sliders, then yaw. It is empty for a fixed robot."""
    base = robot._description.mobile_base
    return np.array([robot.joint_names.index(name) for name in (base.joints if base else ())], np.int64)


def base_command(robot: "Robot", q: ArrayLike, qd: ArrayLike) -> Array:
    """Do the work of `Robot.base_command`."""
    base = robot._description.mobile_base
    if base is None:
        raise InputError(f"Robot {robot.name!r} has no mobile base. Give it one with with_mobile_base.")
    rotation = robot.fk(as_array(q, (robot.dof,), "q"), base.chassis)[:3, :3]
    twist = robot.jacobian(q, base.chassis) @ as_array(qd, (robot.dof,), "qd")
    return np.asarray((twist.reshape(2, 3) @ rotation).ravel()[_KINDS[base.kind][1]])
