"""Reading MJCF. MuJoCo resolves defaults, frames and units, and this reads its compiled model."""

import math
import sys
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qpik.checks import LARGEST, require_finite
from qpik.compiled import Array
from qpik.errors import InputError, import_extra
from qpik.formats.flaws import NO_SPEED, Flaws, check_joint_count
from qpik.formats.mjcf.actuators import effort_limit, position_actuators
from qpik.formats.mjcf.equalities import Equalities
from qpik.formats.mjcf.geoms import Geoms
from qpik.formats.mjcf.model import Compiled, compile_mjcf, compile_spec
from qpik.formats.mjcf.parts import Parts, placed, unused
from qpik.formats.xml import Element
from qpik.model.description import Description, Joint, JointKind, Mass, QposLayout
from qpik.model.limits import joint_limits
from qpik.spatial.poses import invert, pose
from qpik.spatial.rotations import about_axis, from_quaternion

_KINDS: dict[str, JointKind] = {"free": "floating", "ball": "ball", "slide": "prismatic", "hinge": "revolute"}
# In rad or m: a keyframe that is no farther than this outside a range was only rounded.
_ROUNDED = 0.01

_FAR_OUT = "the home keyframe is outside the range of {}; taken as the nearest end"
_FLEX = "qpik has no shape for the flex {}, so nothing avoids it"


def read_mjcf(root: Element, text: str, path: Path, needed: Collection[str]) -> tuple[Description, Flaws]:
    """Read a <mujoco> element, given with its text. No frame or joint in `needed` is a loose object."""
    mujoco = import_extra("mujoco", "mujoco", "Reading MJCF")
    name = root.attributes.get("model") or path.stem
    return _describe(mujoco, compile_mjcf(mujoco, root, text, path), name, root.source, needed)


def is_mujoco_object(source: object) -> bool:
    mujoco = sys.modules.get("mujoco")  # Whoever has one has imported it.
    return mujoco is not None and isinstance(source, mujoco.MjModel | mujoco.MjSpec)


def read_mujoco_object(source: Any, label: str, needed: Collection[str]) -> tuple[Description, Flaws]:
    """Read an `MjModel` or an `MjSpec`."""
    mujoco = sys.modules["mujoco"]
    is_model = isinstance(source, mujoco.MjModel)
    compiled = Compiled(source) if is_model else compile_spec(mujoco, source.copy, label)
    name = compiled.model.names.partition(b"\0")[0].decode(errors="replace")
    return _describe(mujoco, compiled, name, label, needed)


def _describe(
    mujoco: Any, compiled: Compiled, name: str, source: str, needed: Collection[str]
) -> tuple[Description, Flaws]:
    try:
        reader = _Reader(Parts(mujoco, compiled.model, needed), compiled)
        return reader.describe(name), reader.flaws
    except (InputError, mujoco.FatalError) as error:
        raise InputError(f"{source}: {error}") from None


class _Reader:
    def __init__(self, parts: Parts, compiled: Compiled) -> None:
        self.parts, self.compiled, self.model, self.flaws = parts, compiled, parts.model, Flaws()
        self.places: dict[str, tuple[int, int]] = {}

    def describe(self, name: str) -> Description:
        parts, model = self.parts, self.model
        links = [body for body in range(model.nbody) if not parts.scenery[body]]
        check_joint_count(int(model.body_jntnum[links].sum()), "The robot")
        joints = {joint.name: joint for body in range(1, model.nbody) for joint in self._attach(body)}
        for index, site in enumerate(parts.sites):
            origin = placed(model.site_pos[index], model.site_quat[index], site)
            mount = unused(f"{site} mount", parts.joint_names)
            joints[mount] = Joint(mount, "fixed", parts.bodies[model.site_bodyid[index]], site, origin)
        equalities, geoms = Equalities(parts, joints, self.flaws), Geoms(parts, self.compiled)
        for flex in range(model.nflex):
            self.flaws.of_file[_FLEX].append(
                parts.mujoco.mj_id2name(model, parts.mujoco.mjtObj.mjOBJ_FLEX, flex)
            )
        description = Description(
            name,
            (parts.bodies[0], *(joint.child for joint in joints.values())),
            tuple(joints.values()),
            masses=tuple(map(self._mass, links)),
            collisions=tuple(geoms.collisions),
            visuals=tuple(geoms.visuals),
            loops=tuple(equalities.loops),
            couplings=tuple(equalities.couplings),
            scenery=tuple(geoms.scenery),
            contacts=geoms.contact_rules(),
            gravity=tuple(model.opt.gravity.tolist()),
            qpos=QposLayout(
                parts.qpos, int(model.nv), self.places, int(model.nu), tuple(position_actuators(parts))
            ),
        )
        return self._with_home_in_range(description) if parts.keyed else description

    def _attach(self, body: int) -> Iterator[Joint]:
        """Yield the joints from a body's parent to it. MJCF allows several, each about any point."""
        parts, model, name = self.parts, self.model, self.parts.bodies[body]
        above, indices = model.body_parentid[body], parts.joints_on(body)
        parent, origin = parts.bodies[above], placed(model.body_pos[body], model.body_quat[body], name)
        if model.body_mocapid[body] >= 0 or (indices and parts.scenery[body]):
            origin, indices = invert(parts.body_pose(above)) @ parts.body_pose(body), range(0)
        for index in indices:
            anchor = require_finite(model.jnt_pos[index], f"The position of {parts.joints[index]!r}")
            if parts.joint_kinds[index] == "free":  # Its qpos is the body's whole pose.
                origin, anchor = np.eye(4), np.zeros(3)
            is_last = index == indices[-1] and not anchor.any()
            child = name if is_last else unused(f"{parts.joints[index]} axis", parts.frames)
            joint = Joint(
                parts.joints[index], _KINDS[parts.joint_kinds[index]], parent, child, origin @ pose(anchor)
            )
            yield self._at_home(index, self._with_range(index, joint))
            parent, origin = child, pose(-anchor)
        if parent != name:
            yield Joint(unused(f"{name} mount", parts.joint_names), "fixed", parent, name, origin)

    def _with_range(self, index: int, joint: Joint) -> Joint:
        model, name = self.model, joint.name
        lower, upper = map(float, model.jnt_range[index] if model.jnt_limited[index] else (-np.inf, np.inf))
        if joint.kind in ("ball", "floating"):
            return replace(joint, cone=upper if joint.kind == "ball" and upper < math.pi else math.inf)
        axis = require_finite(model.jnt_axis[index].copy(), f"The axis of {name!r}")
        if not math.isclose(axis @ axis, 1):
            raise InputError(f"The axis of {name!r} has no direction.")
        if not (lower < LARGEST and upper > -LARGEST):
            raise InputError(f"Joint {name!r} has limits {lower:g} to {upper:g}, which leave it no range.")
        lower, upper = lower if lower > -LARGEST else -math.inf, upper if upper < LARGEST else math.inf
        # The file shows the body with its joint at `ref`, not at 0.
        back = -model.qpos0[model.jnt_qposadr[index]]
        undone = pose(back * axis) if joint.kind == "prismatic" else pose(rotation=about_axis(axis, back))
        return replace(
            joint,
            origin=joint.origin @ undone,
            axis=axis,
            lower=lower,
            upper=upper,
            effort_limit=effort_limit(self.parts.mujoco, model, index),
            armature=float(model.dof_armature[model.jnt_dofadr[index]]),
        )

    def _at_home(self, index: int, joint: Joint) -> Joint:
        """Give a joint its keyframe, and note where MuJoCo keeps it."""
        position, velocity = int(self.model.jnt_qposadr[index]), int(self.model.jnt_dofadr[index])
        names = [each.name for each in joint.coordinates]
        home, singles = self.parts.qpos[position : position + len(names)].copy(), len(names) % 4
        if singles < len(names):
            home[singles:] = self._within_cone(home[singles:], joint)
        self.places |= {name: (position + n, velocity + min(n, singles)) for n, name in enumerate(names)}
        self.flaws.of_joints[NO_SPEED] += names
        return joint.changed({name: {"home": each} for name, each in zip(names, home.tolist(), strict=True)})

    def _within_cone(self, wxyz: Array, joint: Joint) -> Array:
        sine, half = np.linalg.norm(wxyz[1:]), joint.cone / 2
        if (excess := 2 * math.atan2(sine, abs(wxyz[0])) - joint.cone) > 0:
            wxyz = np.array([math.copysign(math.cos(half), wxyz[0]), *(wxyz[1:] * math.sin(half) / sine)])
            self.flaws.of_file[_FAR_OUT] += [joint.name] * (excess > _ROUNDED)
        return np.asarray(wxyz / np.linalg.norm(wxyz)) if sine else np.array([1.0, 0.0, 0.0, 0.0])

    def _with_home_in_range(self, description: Description) -> Description:
        limits, changes = joint_limits(description, warn=False), {}
        for joint in description.joints:
            if (each := limits.get(joint.name)) and not each.lower <= joint.home <= each.upper:
                changes[joint.name] = {"home": (nearest := min(max(joint.home, each.lower), each.upper))}
                self.flaws.of_file[_FAR_OUT] += [joint.name] * (abs(nearest - joint.home) > _ROUNDED)
        return replace(description, joints=tuple(joint.changed(changes) for joint in description.joints))

    def _mass(self, body: int) -> Mass:
        mass = math.nan if body in self.compiled.unweighed else float(self.model.body_mass[body])
        axes = from_quaternion(self.model.body_iquat[body])
        inertia = (axes * self.model.body_inertia[body]) @ axes.T
        center = tuple(self.model.body_ipos[body].tolist())
        return Mass(self.parts.bodies[body], mass, center, tuple(inertia.ravel().tolist()))
