"""Serial arms from numbers: Denavit-Hartenberg tables and elementary transform sequences."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import LARGEST, as_floats, flag, instance, instances, require_finite
from qpik.errors import InputError, unknown_name
from qpik.formats.flaws import check_joint_count
from qpik.formats.units import ANGLES, LENGTHS, unit_named
from qpik.model.description import Description, Joint, JointKind, Mimic
from qpik.model.robot import Robot
from qpik.spatial.rotations import about_axis

_TRANSFORM = re.compile(r"([tr][xyz])\s*\(([^()]{0,100})\)[\s*⊕@,]*", re.IGNORECASE)
_VARIABLE = re.compile(r"([+-]?)((?!(?:pi|π|nan|inf)$)[^\W\d]\w*)?", re.IGNORECASE)
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_CONSTANT = re.compile(rf"([+-]?)({_NUMBER})?(?:(\*?(?:pi|π))(?:/([1-9]\d*))?|([a-z°]+))?", re.IGNORECASE)


class _Move(NamedTuple):
    """An elementary transform: by `amount`, or by `amount` times the joint's position."""

    kind: str  # "tx", "ty", "tz", "rx", "ry" or "rz".
    amount: float
    joint: str | None = None


def from_dh(
    *,
    a: ArrayLike,
    alpha: ArrayLike,
    d: ArrayLike,
    theta: ArrayLike | None = None,
    modified: bool = False,
    prismatic: Iterable[str] = (),
    joint_names: Iterable[str] | None = None,
    name: str = "robot",
) -> Robot:
    """Make a robot from the columns of a Denavit-Hartenberg table. It has no limits until `with_limits`.

    Its frames are "base", then "link1", "link2" and so on, which are the table's own.

    Args:
        a: (dof,), in m.
        alpha: (dof,), in rad.
        d: (dof,), in m. A prismatic joint's position adds to it.
        theta: (dof,), in rad. A revolute joint's position adds to it. The default is 0.
        modified: Whether a row is Craig's Rx(alpha) tx(a) Rz(theta) tz(d), and not the standard
            Rz(theta) tz(d) tx(a) Rx(alpha).
        prismatic: The names of the joints that slide.
        joint_names: The default is "joint1", "joint2" and so on.
        name: The robot's name.
    """
    given = {"a": a, "alpha": alpha, "d": d} | ({} if theta is None else {"theta": theta})
    columns = {key: require_finite(as_floats(column, key), key) for key, column in given.items()}
    count = columns["a"].size
    if not count or any(column.shape != (count,) for column in columns.values()):
        shapes = ", ".join(f"{key} {column.shape}" for key, column in columns.items())
        raise InputError(f"Each column needs one number for each joint; the shapes are {shapes}.")
    check_joint_count(count, "The table")
    defaults = (f"joint{number + 1}" for number in range(count))
    names = instances(defaults if joint_names is None else joint_names, str, "joint_names")
    if len(names) != count or len(set(names)) != count or not all(names):
        raise InputError(f"Each of the {count} joints needs a name of its own; got {list(names)}.")
    sliders = instances(prismatic, str, "prismatic")
    for slider in sliders:
        if slider not in names:
            raise unknown_name("joint in prismatic", slider, names)

    columns.setdefault("theta", np.zeros(count))
    modified, links = flag(modified, "modified"), []
    for row, joint in enumerate(names):
        along_x = [_Move("tx", columns["a"][row]), _Move("rx", columns["alpha"][row])]
        along_z = [_Move("rz", columns["theta"][row]), _Move("tz", columns["d"][row])]
        along_z.append(_Move("tz" if joint in sliders else "rz", 1.0, joint))
        links.append(along_x + along_z if modified else along_z + along_x)
    return Robot(_describe(name, links))


def from_ets(sequence: str, *, name: str = "robot") -> Robot:
    """Make a robot from an elementary transform sequence. It has no limits until `with_limits`.

    Its frames are "base", then "link1", "link2" and so on just after each joint, and "end".

    Args:
        sequence: Such as "tz(0.3) Rz(q1) Rx(-90°) Ry(-q2) tx(reach)". A number is in m or rad, unless it
            has a unit. A name is a joint, and they are in the order of first use.
        name: The robot's name.
    """
    return Robot(describe_ets(instance(sequence, str, "sequence"), name, 1.0, 1.0))


def describe_ets(sequence: str, name: str, length_unit: float, angle_unit: float) -> Description:
    """Read a sequence whose bare numbers are in these units, given in m and rad."""
    text = sequence.replace("−", "-").strip()
    links: list[list[_Move]] = [[]]
    position = 0
    while position < len(text):
        transform = _TRANSFORM.match(text, position)
        if transform is None:
            raise InputError(
                f"Cannot read the sequence at {text[position : position + 20]!r}. "
                "Write transforms such as tx(0.1), Rz(q1) and Ry(-90°)."
            )
        kind, argument, position = transform[1].lower(), transform[2].strip(), transform.end()
        if variable := _VARIABLE.fullmatch(argument):
            # The Robotics Toolbox writes q for every joint that has no number yet.
            joint = f"joint{len(links)}" if variable[2] in (None, "q") else variable[2]
            links[-1].append(_Move(kind, -1.0 if variable[1] == "-" else 1.0, joint))
            check_joint_count(len(links), "The sequence")
            links.append([])
        else:
            links[-1].append(_Move(kind, _constant(kind, argument, length_unit, angle_unit)))
    if len(links) == 1:
        raise InputError("The sequence has no joint. Name one in a transform, as in Rz(q1).")
    return _describe(name, links)


def _constant(kind: str, argument: str, length_unit: float, angle_unit: float) -> float:
    units, unit = (LENGTHS, length_unit) if kind[0] == "t" else (ANGLES, angle_unit)
    parts = _CONSTANT.fullmatch(re.sub(r"(?<!\d)\s+|\s+(?!\d)", "", argument))
    if parts and (parts[2] or parts[3]):
        sign, number, pi, divisor, spelling = parts.groups()
        if pi:
            unit = math.pi / int(divisor or 1)
        elif spelling:
            unit = units[unit_named(spelling, units)]
        if abs(value := float(sign + (number or "1")) * unit) <= LARGEST:
            return value
    raise InputError(
        f"Cannot read {argument!r} in the sequence. Give a joint's name, or a finite number such as "
        "0.1, 100 mm, -90° or pi/2."
    )


def _describe(name: str, links: Sequence[Sequence[_Move]]) -> Description:
    """Join links, each given as the moves from the one before. At most one of them is a joint's."""
    joints: list[Joint] = []
    leaders: set[str] = set()
    parent = "base"
    for number, moves in enumerate(links, 1):
        link, origin = f"link{number}" if any(move.joint for move in moves) else "end", np.eye(4)
        for index, move in enumerate(moves):
            axis, slides = np.eye(3)["xyz".index(move.kind[1])], move.kind[0] == "t"
            if move.joint is not None:
                child = link if index == len(moves) - 1 else f"axis{number}"
                kind: JointKind = "prismatic" if slides else "revolute"
                mimic = Mimic(move.joint) if move.joint in leaders else None
                joint = f"{move.joint} at {link}" if mimic else move.joint
                joints.append(Joint(joint, kind, parent, child, origin, move.amount * axis, mimic=mimic))
                leaders.add(move.joint)
                parent, origin = child, np.eye(4)
            elif slides:
                origin[:3, 3] += origin[:3, :3] @ axis * move.amount
            else:
                origin[:3, :3] = origin[:3, :3] @ about_axis(axis, move.amount)
        if parent != link:
            joints.append(Joint(f"{link} mount", "fixed", parent, link, origin))
            parent = link
    frames = ("base", *(joint.child for joint in joints))
    return Description(instance(name, str, "name"), frames, tuple(joints))
