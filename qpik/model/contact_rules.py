"""Which links and pieces of scenery may touch, by MuJoCo's rules."""

from typing import NamedTuple

Pairs = frozenset[frozenset[str]]


class Collider(NamedTuple):
    """A link with all of its geoms, or one piece of scenery."""

    body: str
    contype: int  # The bits of its geoms, combined.
    conaffinity: int
    weld: int  # Bodies with no joint between them share this number, and the world's is 0.
    parent_weld: int  # That of the bodies before its joint.
    file: int = 0  # Which of the files that were attached to each other it is from.


class ContactRules(NamedTuple):
    """A file's masks, excludes, explicit pairs and parent filter."""

    colliders: dict[str, Collider]  # By the name of the link, or of the piece of scenery.
    excluded: Pairs  # Of bodies.
    explicit: Pairs  # Of colliders. They are checked whatever else is said.
    filters_parents: bool

    def checks(self, one: str, two: str) -> bool:
        """Tell whether MuJoCo looks for contact between two colliders.

        It is True for a name that has no geom in the file, such as a tool's: nothing rules those out.
        """
        if one not in self.colliders or two not in self.colliders or frozenset((one, two)) in self.explicit:
            return True
        first, second = self.colliders[one], self.colliders[two]
        if first.file != second.file:
            return True
        related = first.weld == second.parent_weld or second.weld == first.parent_weld
        return bool(
            first.weld != second.weld
            and not (self.filters_parents and related and first.weld and second.weld)
            and frozenset((first.body, second.body)) not in self.excluded
            and (first.contype & second.conaffinity or second.contype & first.conaffinity)
        )
