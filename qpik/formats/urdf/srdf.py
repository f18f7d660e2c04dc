"""Reading, from MoveIt's SRDF, the pairs of links that are not to be checked against each other."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from qpik.errors import InputError, listing
from qpik.formats.files import read_text
from qpik.formats.xml import parse_xml

Pairs = frozenset[frozenset[str]]


class Srdf(NamedTuple):
    source: str
    disabled: Pairs
    disabled_links: frozenset[str]  # Against every other link, but for the pairs in `enabled`.
    enabled: Pairs

    def pairs(self, links: Collection[str]) -> Pairs:
        """Return the disabled pairs. The file may name more links than the robot has, such as a gripper's.

        A link that is off by default also stands in a set by itself, since it meets no obstacle.
        """
        named = self.disabled_links.union(*self.disabled)
        if named and named.isdisjoint(links):
            raise InputError(
                f"{self.source} is for another robot: it names the links {listing(sorted(named), 3)}, and "
                f"this one has {listing(links, 3)}."
            )
        by_default = {frozenset((one, two)) for one in self.disabled_links for two in links}
        off = {frozenset((link,)) for link in self.disabled_links}
        return frozenset(pair for pair in self.disabled | (by_default - self.enabled) if len(pair) == 2) | off


def read_srdf(source: str | os.PathLike[str]) -> Srdf:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"srdf must be the path of an SRDF file; got {source!r}.")
    path = Path(os.path.expanduser(source))
    root = parse_xml(read_text(path), str(path))
    if root.tag != "robot" or root.all("link") or root.all("joint"):
        raise root.error("this is not an SRDF. Give the .srdf file from the robot's MoveIt config.")
    for element in root.children:
        if element.tag.startswith("xacro:") or any("${" in each for each in element.attributes.values()):
            raise element.error("this SRDF uses xacro. Expand it first.")

    def pairs(tag: str) -> Pairs:
        return frozenset(frozenset((each.text("link1"), each.text("link2"))) for each in root.all(tag))

    links = frozenset(each.text("link") for each in root.all("disable_default_collisions"))
    return Srdf(str(path), pairs("disable_collisions"), links, pairs("enable_collisions"))
