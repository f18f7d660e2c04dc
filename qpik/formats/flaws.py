"""What a reader finds in a robot file that matters only to some choices of base and tip."""

import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable

from qpik.errors import InputError, QpikWarning, listing
from qpik.model.access import description_of
from qpik.model.description import Description
from qpik.model.robot import Robot
from qpik.model.tree import path_to, walk

MAX_JOINTS = 2000

NO_SPEED = "no velocity limit on {}; taken as unlimited. Set one with robot.with_limits(velocity=…)"
NO_RANGE = "no position limits on {}; taken as unbounded. Set them with robot.with_limits"
_IN_MILLIMETRES = (
    "the links before {} are tens of metres long or more. Lengths are in m, and these may be in mm"
)
_LONGEST_LINK = 20.0


class Flaws:
    """The flaws of one file. Each message has `{}` where the names go.

    Attributes:
        of_file: Names by message. These always warn.
        of_joints: Joints by message. These warn only if they are variables.
        refusals: What qpik cannot honour, with the joints that it binds. It is an error if one can move.
        broken: What is wrong with some joints, by name. They have been made fixed, which is a warning, or
            an error if they lie between the base and the tip.
    """

    def __init__(self) -> None:
        self.of_file: defaultdict[str, list[str]] = defaultdict(list)
        self.of_joints: defaultdict[str, list[str]] = defaultdict(list)
        self.refusals: list[tuple[str, Collection[str]]] = []
        self.broken: dict[str, str] = {}

    def require(self, joints: Iterable[str]) -> None:
        """Raise the fault of any of these joints that is broken."""
        for name in joints:
            if name in self.broken:
                raise InputError(self.broken[name])

    def report(self, source: str, robot: Robot) -> None:
        """Raise the first refusal that counts, or else give one warning for each kind of flaw."""
        variables, rules = robot.joint_names, description_of(robot).rules
        if self.broken and robot.tip is not None:
            self.require(
                edge.joint.name for edge in path_to(walk(description_of(robot), robot.base), robot.tip)
            )
        self.require(() if variables else self.broken)
        for name, fault in self.broken.items():
            warnings.warn(f"{fault} So {name!r} is taken as fixed.", QpikWarning, stacklevel=3)
        for reason, joints in self.refusals:
            if any(rules[joint].leader in variables for joint in joints if joint in rules):
                raise InputError(
                    f"{source}: {reason}. Remove it, or choose a base and a tip whose chain it does not bind."
                )
        counted = {
            message: [name for name in names if name in variables]
            for message, names in self.of_joints.items()
        }
        for message, names in (self.of_file | counted).items():
            if names:
                warnings.warn(f"{source}: {message.format(listing(names))}.", QpikWarning, stacklevel=3)


def check_lengths(description: Description, flaws: Flaws) -> None:
    """Note a robot whose links are so long that its file is probably in mm. Its place does not count."""
    lengths = {
        joint.name: length
        for joint in description.joints
        if joint.kind != "fixed" and (length := math.hypot(*joint.origin[:3, 3])) > 0
    }
    long = [name for name, length in lengths.items() if length > _LONGEST_LINK]
    if len(long) > max(len(lengths) / 2, 1):
        flaws.of_joints[_IN_MILLIMETRES] += long


def check_joint_count(count: int, source: str) -> None:
    if count > MAX_JOINTS:
        raise InputError(f"{source} has {count:,} joints; qpik reads at most {MAX_JOINTS:,}.")
