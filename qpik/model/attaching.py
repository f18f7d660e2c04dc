"""Fixing one robot to another: the two descriptions become one tree."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from qpik.compiled import Array
from qpik.errors import InputError, listing
from qpik.model.contact_rules import ContactRules, Pairs
from qpik.model.description import Description, Joint, Source, Sum
from qpik.model.tree import path_to, walk
from qpik.spatial.poses import invert


def attach(carrier: Description, part: Description, mount: Joint, prefix: str) -> Description:
    """Return both as one. `mount` is the fixed joint to the part's root, whose names get `prefix`."""
    if part.mobile_base is not None:
        raise InputError(
            f"Robot {part.name!r} has a mobile base, so it cannot be fixed to another. Attach it first, and "
            "then give the whole a mobile base."
        )
    part = _renamed(part, prefix)
    for kind, ours, theirs in (
        ("frames", [*carrier.links, *(each.name for each in carrier.scenery)], part.links),
        ("joints", [each.name for each in carrier.joints], [each.name for each in (*part.joints, mount)]),
    ):
        if taken := [name for name in theirs if name in ours]:
            raise InputError(
                f"Both robots have the {kind} {listing(taken, 3)}. Give the attached one's names another "
                'start with prefix=, such as prefix="left_".'
            )
    return replace(
        carrier,
        links=(*carrier.links, *part.links),
        joints=(*carrier.joints, mount, *part.joints),
        masses=(*carrier.masses, *part.masses),
        collisions=(*carrier.collisions, *part.collisions),
        visuals=(*carrier.visuals, *part.visuals),
        loops=(*carrier.loops, *part.loops),
        couplings=(*carrier.couplings, *part.couplings),
        contacts=_joined_rules(carrier.contacts, part.contacts),
        attached=(*carrier.attached, *part.attached),
    )


def rooted_at(description: Description, base: str, variables: Collection[str]) -> Description:
    """Return the same robot, with the joints between its root and `base` turned round."""
    links = list(description.links)
    joints = {joint.name: joint for joint in description.joints}
    for joint, _, _ in path_to(walk(description, description.root), base):
        back = Joint(joint.name, "fixed", joint.child, joint.parent, invert(joint.origin))
        if joint.kind in ("revolute", "prismatic"):
            # A joint moves its child, so going the other way takes a link between the motion and the offset.
            links.append(middle := f"{joint.name} axis")
            joints[f"{middle} mount"] = replace(back, name=f"{middle} mount", parent=middle)
            back = replace(joint, parent=joint.child, child=middle, origin=np.eye(4), axis=-joint.axis)
        elif any(each.name in variables for each in joint.coordinates):
            raise InputError(
                f"The base of {description.name!r} is beyond its {joint.kind} joint {joint.name!r}, so it "
                "cannot be attached. Load it with joints= that leave that one out."
            )
        joints[joint.name] = back
    return replace(description, links=tuple(links), joints=tuple(joints.values()))


def new_mount(parent: str, child: str, pose: Array) -> Joint:
    return Joint(f"{child} attachment", "fixed", parent, child, pose)


def _renamed(part: Description, prefix: str) -> Description:
    """Return a description with `prefix` before each name, and with all of its links listed as attached."""

    def joint(own: Joint) -> Joint:
        return replace(
            own,
            name=prefix + own.name,
            parent=prefix + own.parent,
            child=prefix + own.child,
            mimic=own.mimic and own.mimic._replace(leader=prefix + own.mimic.leader),
            parts=tuple(map(joint, own.parts)),
        )

    def terms(own: Sum) -> Sum:
        return tuple((prefix + name, coefficient) for name, coefficient in own)

    def pairs(own: Pairs) -> Pairs:
        return frozenset(frozenset(prefix + name for name in pair) for pair in own)

    rules = part.contacts
    if rules is not None:
        colliders = {
            prefix + name: each._replace(body=prefix + each.body)
            for name, each in rules.colliders.items()
            if name in part.links
        }
        rules = ContactRules(colliders, pairs(rules.excluded), pairs(rules.explicit), rules.filters_parents)
    return Description(
        part.name,
        tuple(prefix + link for link in part.links),
        tuple(map(joint, part.joints)),
        masses=tuple(each._replace(link=prefix + each.link) for each in part.masses),
        collisions=tuple(replace(each, link=prefix + each.link) for each in part.collisions),
        visuals=tuple(replace(each, link=prefix + each.link) for each in part.visuals),
        loops=tuple(
            each._replace(links=(prefix + each.links[0], prefix + each.links[1])) for each in part.loops
        ),
        couplings=tuple(
            each._replace(first=terms(each.first), second=terms(each.second)) for each in part.couplings
        ),
        contacts=rules,
        attached=tuple(
            Source(each.name, each.folder, prefix + each.prefix, tuple(prefix + link for link in each.links))
            for each in part.sources
        ),
    )


def _joined_rules(ours: ContactRules | None, theirs: ContactRules | None) -> ContactRules | None:
    """Each file's rules go on to hold among its own links, and say nothing of the other's."""
    if ours is None or theirs is None:
        return ours or theirs
    files = 1 + max((each.file for each in ours.colliders.values()), default=0)
    colliders = {
        name: each._replace(
            file=first + each.file, parent_weld=each.parent_weld if rules.filters_parents else -1
        )
        for first, rules in ((0, ours), (files, theirs))
        for name, each in rules.colliders.items()
    }
    return ContactRules(colliders, ours.excluded | theirs.excluded, ours.explicit | theirs.explicit, True)
