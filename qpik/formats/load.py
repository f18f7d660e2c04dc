"""`qpik.load`: from a name, a path or XML text to a `Robot`."""

import math
import os
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from qpik.checks import flag, instances
from qpik.errors import InputError, unknown_name
from qpik.formats.chains.reader import read_chain_file
from qpik.formats.files import LARGEST_FILE, read_text
from qpik.formats.flaws import Flaws, check_lengths
from qpik.formats.limits_file import apply_limits_file
from qpik.formats.mjcf.reader import is_mujoco_object, read_mjcf, read_mujoco_object
from qpik.formats.packages import Packages, as_packages, with_meshes_in
from qpik.formats.urdf.reader import read_urdf
from qpik.formats.urdf.xacro import expand_xacro
from qpik.formats.xml import parse_xml
from qpik.model.description import Description
from qpik.model.robot import Robot
from qpik.model.tree import walk
from qpik.model.variables import warn_of_held_ties

_FOLDER = Path(__file__).parent / "robots"

# Each bundled robot's home in degrees: elbow bent, and clear of limits and singularities.
BUNDLED = {
    "fr3": (0, -45, 0, -135, 0, 90, 45),
    "gen3": (0, 20, 0, 90, 0, 70, 0),
    "iiwa14": (0, 30, 0, -90, 0, 60, 0),
    "panda": (0, -45, 0, -135, 0, 90, 45),
    "ur5": (0, -90, 90, -90, -90, 0),
    "ur5e": (0, -90, 90, -90, -90, 0),
    "valkyrie": (0, 10, 0, -15, 60, 30, 70, 45, 0, 0, 40, 40, 40),
}


def load(
    source: str | os.PathLike[str] | Any,
    *,
    base: str | None = None,
    tip: str | None = None,
    joints: Iterable[str] | None = None,
    xacro_args: Mapping[str, str | float | bool] | None = None,
    packages: Packages | None = None,
    limits: str | os.PathLike[str] | None = None,
    soft_limits: bool = False,
) -> Robot:
    """Load a bundled robot by name, or one from URDF, xacro, MuJoCo, or a DH or ETS table in TOML.

    Xacro runs code, so it is expanded only if the file's name has .xacro or `xacro_args` is given.

    Args:
        source: "fr3", "gen3", "iiwa14", "panda", "ur5", "ur5e" or "valkyrie"; a path; URDF or MJCF text;
            or MuJoCo's `MjModel` or `MjSpec`, which is left as it is.
        base: The frame that results are given in. It may be any link; the default is the root.
        tip: The default frame. Only the joints that move it are variables, in order from the base,
            and the others rest at home. Without it, every independent joint is a variable.
        joints: The variables, in the order of q, whatever the tip. All other joints rest at home.
        xacro_args: The values of a xacro file's arguments, by name.
        packages: The folders of ROS packages by name, for `$(find name)` and `package://name`.
        limits: The path of MoveIt's joint_limits.yaml. Its figures take the place of the robot file's.
        soft_limits: Narrow each range to the soft limits of the URDF's <safety_controller>.
    """
    if isinstance(joints, Set | Mapping):
        raise InputError("joints gives the order of q, so it must be a list.")
    names = None if joints is None else instances(joints, str, "joints")
    needed = {name for name in (tip, *(names or ())) if isinstance(name, str)}
    options = _Options(xacro_args, as_packages(packages), flag(soft_limits, "soft_limits"), needed)
    label, path, (description, flaws) = _read(source, options)
    if isinstance(source, str) and source in BUNDLED:
        description = _with_home(description, BUNDLED[source])
    if limits is not None:
        description = apply_limits_file(description, limits, flaws)
    description = replace(with_meshes_in(description, options.packages), folder=path.absolute().parent)
    if tip is not None:
        description = replace(description, tool=None)
    check_lengths(description, flaws)
    flaws.require(names or ())
    robot = Robot(description, base=base, tip=tip, joints=names)
    flaws.report(label, robot)
    if names is not None:
        warn_of_held_ties(description, walk(description, robot.base), robot.joint_names)
    return robot


class _Options(NamedTuple):
    xacro_args: Mapping[str, object] | None
    packages: dict[str, Path]
    soft_limits: bool
    needed: set[str]  # The frames and joints that the caller means to move.


def _read(source: Any, options: _Options) -> tuple[str, Path, tuple[Description, Flaws]]:
    """Return what to call the source in messages, where it is, and what it holds."""
    if is_mujoco_object(source):
        label = f"The {type(source).__name__}"
        return label, Path("robot"), read_mujoco_object(source, label, options.needed)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "source must be a bundled robot's name, a path, URDF or MJCF text, an MjModel or an MjSpec; "
            f"got {source!r:.60}."
        )
    if isinstance(source, str) and (text := source.lstrip("\ufeff")).lstrip().startswith("<"):
        label, path = "The robot's text", Path("robot")
        if len(text) > LARGEST_FILE:
            raise InputError(f"{label} is larger than {LARGEST_FILE // 2**20} MiB, the most that qpik reads.")
        return label, path, _read_xml(text, label, path, options)
    label, path = str(source), _find(source)
    if path.suffix.lower() == ".toml" and options.xacro_args is None:
        return label, path, read_chain_file(path)
    return label, path, _read_xml(read_text(path), label, path, options)


def _find(source: str | os.PathLike[str]) -> Path:
    if isinstance(source, str) and source in BUNDLED:
        return _FOLDER / f"{source}.urdf"
    path = Path(os.path.expanduser(os.fsdecode(source)))
    if str(source) == path.stem and not os.path.isfile(path):
        raise InputError(f"{unknown_name('robot', str(source)[:60], BUNDLED)} Or give a robot file's path.")
    return path


def _read_xml(text: str, label: str, path: Path, options: _Options) -> tuple[Description, Flaws]:
    if options.xacro_args is not None or ".xacro" in map(str.lower, path.suffixes):
        arguments = {} if options.xacro_args is None else options.xacro_args
        text = expand_xacro(text, label, path, arguments, options.packages)
        label = f"{label} (expanded)"
    root = parse_xml(text, label)
    if root.tag == "mujoco":
        return read_mjcf(root, text, path, options.needed)
    if root.tag != "robot":
        raise root.error(f"the root element is <{root.tag}>, but URDF's is <robot> and MJCF's is <mujoco>.")
    return read_urdf(root, path.stem, options.soft_limits)


def _with_home(description: Description, degrees: tuple[int, ...]) -> Description:
    home = iter(degrees)
    joints = tuple(
        joint if joint.kind == "fixed" else replace(joint, home=math.radians(next(home)))
        for joint in description.joints
    )
    return replace(description, joints=joints)
