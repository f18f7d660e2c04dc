"""Choosing which of a description's coordinates are variables, and in what order."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qpik.errors import InputError, QpikWarning, listing, unknown_name
from qpik.model.description import Coupling, Description, Joint, Loop
from qpik.model.tree import Edge, path_to


class Tie(NamedTuple):
    """A loop or a coupling, and the independent coordinates that it depends on."""

    rule: Loop | Coupling
    leaders: tuple[str, ...]

    @property
    def is_equality(self) -> bool:
        return isinstance(self.rule, Loop) or self.rule.lower == self.rule.upper


def ties(description: Description, edges: Sequence[Edge]) -> Iterator[Tie]:
    """Yield every loop and coupling."""

    def leaders(names: list[str]) -> tuple[str, ...]:
        rules = [description.rules[name] for name in names]
        return tuple({rule.leader: None for rule in rules if rule.leader in description.rules})

    for loop in description.loops:
        one, two = ({edge.joint for edge in path_to(edges, link)} for link in loop.links)
        between = [edge.joint for edge in edges if (edge.joint in one) != (edge.joint in two)]
        yield Tie(loop, leaders([each.name for joint in between for each in joint.coordinates]))
    for coupling in description.couplings:
        yield Tie(coupling, leaders([name for name, _ in (*coupling.first, *coupling.second)]))


def variables(description: Description, edges: Sequence[Edge], tip: str | None) -> tuple[str, ...]:
    """Name the independent coordinates that move `tip`, from the base outward, or else all of them.

    Those that a loop or an equality ties to them come last.
    """
    if tip is None:
        # A base beyond a floating joint says that results are relative to the body that floats.
        used = [e for e in edges if e.near == e.joint.parent or e.joint.kind not in ("floating", "planar")]
    else:
        used = list(path_to(edges, tip))[::-1]
    chain = [each.name for edge in used for each in edge.joint.coordinates]
    # A leader keeps its own place in the chain. One from outside takes that of its first follower.
    place = {name: index for index, name in enumerate(chain)}
    for index, name in enumerate(chain):
        place.setdefault(description.rules[name].leader, index)
    leaders = {description.rules[name].leader: None for name in chain}
    names = sorted((name for name in leaders if name in description.rules), key=place.__getitem__)

    pending = [tie for tie in ties(description, edges) if tie.is_equality]
    while bound := [tie for tie in pending if not set(names).isdisjoint(tie.leaders)]:
        names = list(dict.fromkeys([*names, *(name for tie in bound for name in tie.leaders)]))
        pending = [tie for tie in pending if not any(tie is each for each in bound)]
    return tuple(names)


def named_variables(description: Description, joints: Sequence[str]) -> tuple[str, ...]:
    """Check a caller's choice. The name of a free, ball or planar joint stands for all of its coordinates."""
    known: dict[str, tuple[Joint, ...]] = {each.name: (each,) for each in description.single_joints()}
    known |= {joint.name: joint.coordinates for joint in description.joints}
    names: list[str] = []
    for name in joints:
        if name not in known:
            raise unknown_name("joint in joints:", name, [each for each in known if known[each]])
        if not known[name]:
            raise InputError(f"Joint {name!r} is fixed, so it cannot be a variable. Leave it out of joints.")
        for each in known[name]:
            if each.mimic is not None:
                raise InputError(
                    f"Joint {name!r} follows {description.rules[name].leader!r}, so it cannot be a variable. "
                    "Name that one in joints; robot.joint_values(q) gives the followers' positions."
                )
            if each.name in names:
                raise InputError(f"joints names {each.name!r} twice. Name each once.")
            names.append(each.name)
    for joint in description.joints:
        attitude = [each.name for each in joint.coordinates if each.kind == "quaternion"]
        if 0 < len(set(attitude) & set(names)) < len(attitude):
            raise InputError(
                f"joints has only part of a quaternion. Name all of {listing(attitude)}, or none."
            )
    return tuple(names)


def warn_of_held_ties(description: Description, edges: Sequence[Edge], names: Sequence[str]) -> None:
    """Say so if a choice of variables holds part of a linkage still, which may lock the rest of it."""
    for tie in ties(description, edges):
        resting = [name for name in tie.leaders if name not in names]
        if tie.is_equality and 0 < len(resting) < len(tie.leaders):
            warnings.warn(
                f"joints leaves out {listing(resting)}, so they rest, and {tie.rule.name} may keep the "
                "others from moving. Add them to joints.",
                QpikWarning,
                stacklevel=3,
            )
