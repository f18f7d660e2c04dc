"""Tables of joint positions, with a column named after each joint."""

import math
from collections import Counter

import numpy as np

from qpik.formats.tables.cells import tidy
from qpik.formats.tables.header import Schema
from qpik.formats.tables.writer import plain_text
from qpik.formats.units import ANGLES, LENGTHS
from qpik.model.access import joint_units
from qpik.model.robot import Robot


class JointColumns(Schema):
    def __init__(self, robot: Robot) -> None:
        self.required = robot.joint_names
        kinds = {"m": LENGTHS, "rad": ANGLES, "": None}
        self.units = {name: kinds[unit] for name, unit in zip(self.required, joint_units(robot), strict=True)}
        farthest = np.maximum(-robot.lower, robot.upper)[~robot.prismatic]
        self.largest_radians = farthest.max(initial=0.0) + 2 * math.pi

        # A name may come back as qpik wrote it, or in another case and with spaces for its underscores
        # if no other joint is then the same.
        written = {" ".join(tidy(plain_text(name)).split()): name for name in self.units}
        counts = Counter(map(_loosely, written))
        loose = {_loosely(title): name for title, name in written.items() if counts[_loosely(title)] == 1}
        self._exact, self._loose = written | {name: name for name in self.units}, loose

    def recognise(self, title: str) -> str | None:
        return self._exact.get(title) or self._loose.get(_loosely(title))


def _loosely(title: str) -> str:
    return title.casefold().replace("_", " ")
