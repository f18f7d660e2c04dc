"""Reading MJCF. MuJoCo resolves defaults, frames and units, and this reads its compiled model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qpik.checks import LARGEST, require_finite
from qpik.compiled import Array
from qpik.errors import InputError, import_extra
from qpik.formats.flaws import NO_SPEED, Flaws, check_joint_count
from qpik.formats.mjcf.model import Compiled, compile_mjcf
from qpik.formats.xml import Element
from qpik.model.description import Description, Geometry, Joint, JointKind, Mass, Mimic
from qpik.spatial.poses import pose
from qpik.spatial.rotations import about_axis

# A ball joint is refused if it is a variable. Otherwise it rests, as a hinge at 0 does.
_KINDS: dict[str, JointKind] = {
    "free": "floating",
    "ball": "revolute",
    "slide": "prismatic",
    "hinge": "revolute",
}
_TENDON_LIMIT = "{} is also limited by a tendon, which qpik does not enforce"
_HIDDEN_GROUP = 3  # MuJoCo's viewers show the groups below this.


def read_mjcf(root: Element, text: str, path: Path) -> tuple[Description, Flaws]:
    """Read a <mujoco> element, given with its text. Bodies and sites become frames."""
    mujoco = import_extra("mujoco", "mujoco", "Reading MJCF")
    compiled = compile_mjcf(mujoco, root, text, path)
    check_joint_count(compiled.model.njnt, root.source)
    reader = _Reader(mujoco, compiled)
    try:
        return reader.describe(root.attributes.get("model") or path.stem), reader.flaws
    except InputError as error:
        raise InputError(f"{root.source}: {error}") from None


class _Reader:
    def __init__(self, mujoco: Any, compiled: Compiled) -> None:
        self.mujoco, self.compiled, self.model, self.flaws = mujoco, compiled, compiled.model, Flaws()
        model = self.model
        self.frames: set[str] = set()
        self.joint_names: set[str] = set()
        self.bodies = _names(model.body, model.nbody, "body", self.frames)
        self.sites = _names(model.site, model.nsite, "site", self.frames)
        self.joints = _names(model.joint, model.njnt, "joint", self.joint_names)
        self.rest = model.qpos0[model.jnt_qposadr]
        keys = [model.key(index).name for index in range(model.nkey)]
        self.home = (model.key("home").qpos if "home" in keys else model.qpos0)[model.jnt_qposadr]
        require_finite(self.rest, "ref")
        require_finite(self.home, "The home keyframe")

    def describe(self, name: str) -> Description:
        model = self.model
        joints = {joint.name: joint for body in range(1, model.nbody) for joint in self._attach(body)}
        for index, site in enumerate(self.sites):
            origin = _placed(model.site_pos[index], model.site_quat[index], site)
            mount = _unused(f"{site} mount", self.joint_names)
            joints[mount] = Joint(mount, "fixed", self.bodies[model.site_bodyid[index]], site, origin)
        for index in np.flatnonzero(model.eq_active0).tolist():
            self._apply_equality(index, joints)
        for tendon in np.flatnonzero(model.tendon_limited).tolist():
            self.flaws.of_joints[_TENDON_LIMIT] += self._joints_of_tendon(tendon)

        paired = {*model.pair_geom1, *model.pair_geom2}
        touches = model.geom_contype | model.geom_conaffinity
        solids = {index: self._solid(index) for index in range(model.ngeom) if not self._is_ground(index)}
        return Description(
            name,
            (self.bodies[0], *(joint.child for joint in joints.values())),
            tuple(joints.values()),
            masses=tuple(self._mass(body) for body in range(1, model.nbody)),
            collisions=tuple(each for index, each in solids.items() if touches[index] or index in paired),
            visuals=tuple(each for index, each in solids.items() if model.geom_group[index] < _HIDDEN_GROUP),
        )

    def _attach(self, body: int) -> Iterator[Joint]:
        """Yield the joints from a body's parent to it. MJCF allows several, each about any point."""
        model, name = self.model, self.bodies[body]
        parent = self.bodies[model.body_parentid[body]]
        origin = _placed(model.body_pos[body], model.body_quat[body], name)
        indices = self._joints_on(body)
        for index in indices:
            anchor = require_finite(model.jnt_pos[index], f"The position of {self.joints[index]!r}")
            is_last = index == indices[-1] and not anchor.any()
            child = name if is_last else _unused(f"{self.joints[index]} axis", self.frames)
            yield self._joint(index, parent, child, origin @ pose(anchor))
            parent, origin = child, pose(-anchor)
        if parent != name:
            yield Joint(_unused(f"{name} mount", self.joint_names), "fixed", parent, name, origin)

    def _joint(self, index: int, parent: str, child: str, origin: Array) -> Joint:
        model, name = self.model, self.joints[index]
        kind = _kind(self.mujoco.mjtJoint, model.jnt_type[index])
        if kind == "ball":
            self.flaws.refusals.append(
                (f"{name!r} is a ball joint, and qpik has one number per joint", [name])
            )
        if kind in ("ball", "free"):
            return Joint(name, _KINDS[kind], parent, child, origin)
        axis, back = require_finite(model.jnt_axis[index].copy(), f"The axis of {name!r}"), -self.rest[index]
        if not math.isclose(axis @ axis, 1):
            raise InputError(f"The axis of {name!r} has no direction.")
        # The file shows the body with its joint at `ref`, not at 0.
        origin = origin @ (pose(back * axis) if kind == "slide" else pose(rotation=about_axis(axis, back)))
        lower, upper = map(float, model.jnt_range[index] if model.jnt_limited[index] else (-np.inf, np.inf))
        if not (lower < LARGEST and upper > -LARGEST):
            raise InputError(f"Joint {name!r} has limits {lower:g} to {upper:g}, which leave it no range.")
        lower, upper = lower if lower > -LARGEST else -math.inf, upper if upper < LARGEST else math.inf
        self.flaws.of_joints[NO_SPEED].append(name)
        return Joint(
            name, _KINDS[kind], parent, child, origin, axis, lower, upper, home=float(self.home[index])
        )

    def _apply_equality(self, index: int, joints: dict[str, Joint]) -> None:
        """Make a linear rule between joints a mimic. Any other equality is refused where it matters."""
        model = self.model
        kind = _kind(self.mujoco.mjtEq, model.eq_type[index])
        ends = [int(end) for end in (model.eq_obj1id[index], model.eq_obj2id[index]) if end >= 0]
        name = f"the {kind} equality {model.equality(index).name or int(index)!r}"
        if kind == "joint":
            bound, rule = [self.joints[end] for end in ends], require_finite(model.eq_data[index, :5], name)
            follower, offset = joints[bound[0]], float(self.rest[ends[0]] + rule[0])
            if len(ends) == 1 and follower.mimic is None:
                joints[follower.name] = replace(follower, lower=offset, upper=offset, home=offset)
                return
            if not rule[2:].any() and follower.mimic is None:
                mimic = Mimic(bound[1], float(rule[1]), float(offset - rule[1] * self.rest[ends[1]]))
                joints[follower.name] = replace(follower, mimic=mimic)
                return
            reason = f"{name} is not the one linear rule for {follower.name!r}"
        elif kind in ("connect", "weld"):
            if model.eq_objtype[index] == self.mujoco.mjtObj.mjOBJ_SITE:
                ends = model.site_bodyid[ends].tolist()
            bound = self._joints_between(ends)
            reason = f"{name} closes a loop between {self.bodies[ends[0]]!r} and {self.bodies[ends[1]]!r}"
        elif kind == "tendon":
            bound = [joint for tendon in ends for joint in self._joints_of_tendon(tendon)]
            reason = f"{name} couples joints through a tendon"
        else:
            bound, reason = self.joints, f"{name} couples bodies"
        self.flaws.refusals.append((f"{reason}, which qpik cannot honour", bound))

    def _joints_on(self, body: int) -> range:
        first = self.model.body_jntadr[body]
        return range(first, first + self.model.body_jntnum[body])

    def _joints_between(self, bodies: list[int]) -> list[str]:
        """Name the joints that move these bodies against each other."""
        chains = []
        for body in bodies:
            chains.append(set[int]())
            while body:
                chains[-1].update(self._joints_on(body))
                body = self.model.body_parentid[body]
        return [self.joints[index] for index in sorted(set.union(*chains) - set.intersection(*chains))]

    def _joints_of_tendon(self, tendon: int) -> list[str]:
        model = self.model
        wraps = range(model.tendon_adr[tendon], model.tendon_adr[tendon] + model.tendon_num[tendon])
        parts = [(_kind(self.mujoco.mjtWrap, model.wrap_type[at]), model.wrap_objid[at]) for at in wraps]
        if bodies := [model.site_bodyid[part] for kind, part in parts if kind == "site"]:
            return self._joints_between(bodies)
        return [self.joints[part] for kind, part in parts if kind == "joint"]

    def _mass(self, body: int) -> Mass:
        model = self.model
        mass = math.nan if body in self.compiled.unweighed else float(model.body_mass[body])
        return Mass(self.bodies[body], mass, tuple(model.body_ipos[body].tolist()))

    def _is_ground(self, geom: int) -> bool:
        kind = _kind(self.mujoco.mjtGeom, self.model.geom_type[geom])
        return kind in ("plane", "hfield") and self.model.body_weldid[self.model.geom_bodyid[geom]] == 0

    def _solid(self, geom: int) -> Geometry:
        model = self.model
        link, kind = self.bodies[model.geom_bodyid[geom]], _kind(self.mujoco.mjtGeom, model.geom_type[geom])
        if geom in self.compiled.stand_ins:
            return Geometry(link, self.compiled.fault, np.eye(4), ())
        radius, half_length, _ = half = model.geom_size[geom].tolist()
        sizes = {"box": tuple(2 * each for each in half), "sphere": (radius,), "mesh": (1.0, 1.0, 1.0)}
        sizes |= dict.fromkeys(("capsule", "cylinder"), (radius, 2 * half_length))
        material = model.geom_matid[geom]
        color = model.mat_rgba[material] if material >= 0 else model.geom_rgba[geom]
        origin = _placed(model.geom_pos[geom], model.geom_quat[geom], f"a geom of {link}")
        solid = Geometry(link, kind, origin, sizes.get(kind, tuple(half)), color=tuple(color.tolist()))
        if kind != "mesh":
            return solid
        mesh = model.mesh(model.geom_dataid[geom])
        vertices = model.mesh_vert[mesh.vertadr[0] :][: mesh.vertnum[0]].astype(float)
        faces = model.mesh_face[mesh.faceadr[0] :][: mesh.facenum[0]].astype(np.int64)
        return replace(solid, mesh=mesh.name, vertices=vertices, faces=faces)


def _kind(enumeration: Any, value: int) -> str:
    """Turn a value such as mjJNT_HINGE into "hinge"."""
    return str(enumeration(value).name).partition("_")[2].lower()


def _placed(position: Array, wxyz: Array, name: str) -> Array:
    try:
        return pose(position, wxyz=wxyz)
    except InputError as error:
        raise InputError(f"The pose of {name!r} is wrong: {error}") from None


def _names(item: Any, count: int, kind: str, taken: set[str]) -> list[str]:
    """Name each item. MJCF lets them have no name, and lets a site share one with a body."""
    given = [item(index).name for index in range(count)]
    given = [f"{kind}:{name}" if name in taken else name for name in given]
    taken.update(given)
    return [name or _unused(f"{kind}{index}", taken) for index, name in enumerate(given)]


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name
