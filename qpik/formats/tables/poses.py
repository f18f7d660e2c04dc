"""Tables of poses: a position, alone or with a quaternion or roll, pitch and yaw."""

import math
import re
import warnings
from collections.abc import Sequence

import numpy as np

from qpik.compiled import Array
from qpik.errors import InputError, QpikWarning, listing
from qpik.formats.tables.header import Schema
from qpik.formats.tables.reader import Block, TableReader
from qpik.formats.units import ANGLES, LENGTHS
from qpik.spatial.poses import QUATERNION_ROUNDING
from qpik.spatial.rotations import to_rpy

POSITION, QUATERNION, RPY = ("x", "y", "z"), ("qx", "qy", "qz", "qw"), ("roll", "pitch", "yaw")


# Titles without their punctuation. ROS writes pose.position.x and pose.orientation.x.
_POSITION_TITLE = re.compile(r"(?:|p|t|pos|\w*position|\w*translation)([xyz])|([xyz])pos(?:ition)?")
_QUATERNION_TITLE = re.compile(r"(?:q|quat|\w*quaternion|\w*orientation|\w*transformrotation)([xyzw])")
# Makers differ on what these mean: Euler angles in some order, a rotation vector, or a quaternion.
_UNCLEAR = [
    ("rx", "ry", "rz"),
    ("rotx", "roty", "rotz"),
    ("a", "b", "c"),
    ("w", "p", "r"),
    ("q1", "q2", "q3"),
]
# Titles that may well be part of a pose, in a form that qpik does not read.
_POSE_WORD = re.compile(
    r"(?:theta|phi|psi|alpha|beta|gamma|[θφψαβγ])[xyz\d]?|[abcw]|[rn][xyz]|r[1-3][1-3]|[ijk]|pan|tilt"
    r"|\w*(?:angle|orient|euler|quat|rotat|rotvec|heading|azimuth|elevation|normal|roll|pitch|yaw|rpy)\w*|rot[xyz]?"
)


class PoseColumns(Schema):
    required = POSITION
    largest_radians = 2 * math.pi + 0.01

    def __init__(self) -> None:
        self.units = dict.fromkeys(POSITION, LENGTHS) | dict.fromkeys(QUATERNION) | dict.fromkeys(RPY, ANGLES)

    def recognise(self, title: str) -> str | None:
        word = _bare(title)
        if position := _POSITION_TITLE.fullmatch(word):
            return position[1] or position[2]
        if quaternion := _QUATERNION_TITLE.fullmatch(word):
            return f"q{quaternion[1]}"
        return word if word in RPY else None

    def choose(self, found: Sequence[str], others: Sequence[str]) -> tuple[str, ...]:
        for orientation in (QUATERNION, RPY):
            if set(orientation) <= set(found):
                spare = [name for name in found if name not in POSITION + orientation]
                _warn_of_unused(
                    POSITION + orientation, spare + [each for each in others if _is_of_pose(each)]
                )
                return POSITION + orientation
        for orientation in (QUATERNION, RPY):
            if set(orientation) & set(found):
                missing = [name for name in orientation if name not in found]
                raise InputError(f"it has part of an orientation, but no {listing(missing)}. Add the rest.")
        words = set(map(_without_unit, others))
        for names in _UNCLEAR:
            if set(names) <= words:
                raise InputError(
                    f"the columns {listing(names)} look like an orientation, but do not say which kind. "
                    "Call them roll, pitch and yaw, or qx, qy, qz and qw, in the header or with --columns; "
                    "or skip them, as with --columns x,y,z,_,_,_."
                )
        _warn_of_unused(POSITION, [each for each in others if len(others) >= 3 or _is_of_pose(each)])
        return POSITION

    def assume(self, count: int) -> tuple[str, ...]:
        if count == 7:
            raise InputError(
                "it has 7 columns and no header, so the quaternion's order is unknown. Add a header, or give "
                "--columns x,y,z,qx,qy,qz,qw or --columns x,y,z,qw,qx,qy,qz."
            )
        if count == 6:
            raise InputError(
                "it has 6 columns and no header, so the kind and order of its angles are unknown. "
                "Add a header, or give --columns x,y,z,roll,pitch,yaw."
            )
        return super().assume(count)


def _bare(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


def _without_unit(title: str) -> str:
    return _bare(re.split(r"[\[(]|[ _](?:deg|rad)", title.lower())[0])


def _is_of_pose(title: str) -> bool:
    return bool(_POSE_WORD.fullmatch(_without_unit(title)) or re.search(r"°|[\[( _](deg|rad)", title.lower()))


def _warn_of_unused(read: Sequence[str], unused: Sequence[str]) -> None:
    if unused:
        warnings.warn(
            f"Only {', '.join(read[:-1])} and {read[-1]} are read, and not {listing(unused)}. "
            "To skip a column without this warning, name it _ in --columns.",
            QpikWarning,
            stacklevel=3,
        )


def read_targets(table: TableReader, block: Block) -> Array:
    """Return a block's (N, 4, 4) poses, or its (N, 3) positions if the table has no orientation."""
    return as_targets(block, table.names, table.source)


def as_targets(block: Block, names: Sequence[str], source: str, prefix: str = "") -> Array:
    """Like `read_targets`, for a block with these columns. `prefix` starts their titles in messages."""
    if names == POSITION:
        return block.values
    from scipy.spatial.transform import Rotation

    orientation = block.values[:, 3:]
    if names[3:] == RPY:
        rotations = Rotation.from_euler("xyz", orientation)
    else:
        lengths = np.linalg.norm(orientation, axis=1)
        for row in np.flatnonzero(np.abs(lengths - 1) > QUATERNION_ROUNDING)[:1]:
            raise InputError(
                f"{source}, row {block.rows[row]}, columns {prefix}qx, qy, qz and qw: their length is "
                f"{lengths[row]:.4g}, but a rotation's quaternion has length 1."
            )
        rotations = Rotation.from_quat(orientation)
    poses = np.zeros((len(orientation), 4, 4))
    poses[:, :3, :3], poses[:, :3, 3], poses[:, 3, 3] = rotations.as_matrix(), block.values[:, :3], 1
    return poses


def pose_rows(poses: Array, orientation: tuple[str, ...]) -> Array:
    """Return a row for each of (N, 4, 4) poses: the position, then QUATERNION with qw ≥ 0, or RPY."""
    if orientation == RPY:
        return np.column_stack([poses[:, :3, 3], [to_rpy(rotation) for rotation in poses[:, :3, :3]]])
    from scipy.spatial.transform import Rotation

    return np.column_stack([poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat(canonical=True)])
