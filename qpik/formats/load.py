"""`qpik.load`: from a name or a path to a `Robot`."""

import math
import os
from dataclasses import replace
from pathlib import Path

from qpik.errors import InputError, unknown_name
from qpik.formats.files import read_text
from qpik.formats.urdf import read_urdf, warn_of
from qpik.model.robot import Robot

_FOLDER = Path(__file__).parent / "robots"

# Each bundled robot's home in degrees: elbow bent, and clear of limits and singularities.
BUNDLED = {
    "gen3": (0, 20, 0, 90, 0, 70, 0),
    "iiwa14": (0, 30, 0, -90, 0, 60, 0),
    "panda": (0, -45, 0, -135, 0, 90, 45),
    "ur5": (0, -90, 90, -90, -90, 0),
    "valkyrie": (0, 10, 0, -15, 60, 30, 70, 45, 0, 0, 40, 40, 40),
}


def load(source: str | os.PathLike[str], *, base: str | None = None, tip: str | None = None) -> Robot:
    """Load a bundled robot by name, or a URDF file.

    Args:
        source: "gen3", "iiwa14", "panda", "ur5", "valkyrie", or a path.
        base: The frame that results are given in. It may be any link; the default is the root.
        tip: The default frame. Only the joints that move it are variables, in order from the base,
            and the others rest at home. Without it, every independent joint is a variable.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"source must be a bundled robot's name or a path; got {source!r}.")
    bundled = isinstance(source, str) and source in BUNDLED
    path = _FOLDER / f"{source}.urdf" if bundled else Path(os.path.expanduser(source))
    if str(source) == path.stem and not bundled and not os.path.isfile(path):
        raise InputError(f"{unknown_name('robot', source, BUNDLED)} Or give the path of a URDF file.")

    description, flaws = read_urdf(read_text(path), str(source), path.stem)
    if bundled:
        home = iter(BUNDLED[path.stem])
        joints = tuple(
            joint if joint.kind == "fixed" else replace(joint, home=math.radians(next(home)))
            for joint in description.joints
        )
        description = replace(description, joints=joints)
    robot = Robot(replace(description, folder=path.absolute().parent), base=base, tip=tip)
    warn_of(flaws, str(source), robot.joint_names)
    return robot
