"""A compiled MuJoCo model's parts: their names, their keyframe, and which of them are scenery."""

from collections.abc import Collection
from typing import Any

import numpy as np

from qpik.checks import require_finite
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.spatial.poses import pose


class Parts:
    """Names for everything, by MuJoCo's indices.

    Attributes:
        qpos: The keyframe "home" if `keyed`, or else qpos0.
        data: An `MjData` with every body placed there.
        scenery: For each body, whether it is no part of the robot. The world is not.
        particles: The bodies that are only there to be the points of a cloth or another flex.
    """

    def __init__(self, mujoco: Any, model: Any, needed: Collection[str]) -> None:
        self.mujoco, self.model = mujoco, model
        self.frames: set[str] = set()
        self.joint_names: set[str] = set()
        self.bodies = names(model.body, model.nbody, "body", self.frames)
        self.sites = names(model.site, model.nsite, "site", self.frames)
        self.joints = names(model.joint, model.njnt, "joint", self.joint_names)
        self.joint_kinds = [kind_of(mujoco.mjtJoint, each) for each in model.jnt_type]
        require_finite(model.qpos0, "ref")

        self.data = mujoco.MjData(model)
        homes = self._home_keys()
        self.keyed = bool(homes)
        for field, stored in (("qpos", "key_qpos"), ("mocap_pos", "key_mpos"), ("mocap_quat", "key_mquat")):
            values = getattr(self.data, field).reshape(-1)
            default = values.copy()
            for key in homes:  # An attached model's keyframe has the default for all that is not its own.
                np.copyto(values, getattr(model, stored)[key], where=getattr(model, stored)[key] != default)
        self.qpos: Array = require_finite(self.data.qpos.copy(), "The home keyframe")
        mujoco.mj_kinematics(model, self.data)

        points = {*model.flex_vertbodyid.tolist(), *model.flex_nodebodyid.tolist()} - {
            -1,
            *model.body_parentid,
        }
        self.particles = {
            body for body in points if {self.joint_kinds[each] for each in self.joints_on(body)} == {"slide"}
        }
        self.scenery = self._find_scenery(needed)

    def joints_on(self, body: int) -> range:
        first = self.model.body_jntadr[body]
        return range(first, first + self.model.body_jntnum[body])

    def body_pose(self, body: int) -> Array:
        """Return a body's pose in the world, at the keyframe."""
        return placed(self.data.xpos[body], self.data.xquat[body], self.bodies[body])

    def loop_bodies(self, equality: int) -> list[int]:
        """Return the two bodies of a connect or a weld."""
        model = self.model
        ends = [int(model.eq_obj1id[equality]), int(model.eq_obj2id[equality])]
        return [int(model.site_bodyid[end]) for end in ends] if self.joins_sites(equality) else ends

    def joins_sites(self, equality: int) -> bool:
        return bool(self.model.eq_objtype[equality] == self.mujoco.mjtObj.mjOBJ_SITE)

    def _home_keys(self) -> list[int]:
        """Return the keyframe "home", or else those that attached models had, with their prefixes."""
        keys = [self.model.key(index).name for index in range(self.model.nkey)]
        if "home" in keys:
            return [keys.index("home")]
        homes = []
        for index, key in enumerate(keys):
            prefix, found, suffix = key.rpartition("home")
            if found and any(
                name.startswith(prefix) and name.endswith(suffix) for name in (*self.bodies, *self.joints)
            ):
                homes.append(index)
        return homes

    def _find_scenery(self, needed: Collection[str]) -> list[bool]:
        """The robot is each of the world's children that has a joint within it, other than a free one."""
        model, root = self.model, self.model.body_rootid.tolist()
        robot, loose = set[int](), set[int]()
        for body, kind in zip(model.jnt_bodyid.tolist(), self.joint_kinds, strict=True):
            if body not in self.particles:
                (loose if kind == "free" else robot).add(root[body])
        loose -= robot
        robot = robot or loose or set(root)  # With nothing jointed, what there is must be what is meant.
        named = [*enumerate(self.bodies), *zip(model.site_bodyid, self.sites, strict=True)]
        named += zip(model.jnt_bodyid, self.joints, strict=True)
        wanted = {*needed, *(name.rpartition(":")[0] for name in needed)}
        robot |= loose & {root[body] for body, name in named if name in wanted}

        # A free body that is pinned to the robot is a link of it, as a parallel robot's platform is.
        loops = [
            {root[body] for body in self.loop_bodies(index)}
            for index in np.flatnonzero(model.eq_active0).tolist()
            if kind_of(self.mujoco.mjtEq, model.eq_type[index]) in ("connect", "weld")
        ]
        while joined := {each for ends in loops if ends & robot for each in ends & loose} - robot:
            robot |= joined
        return [body == 0 or root[body] not in robot or body in self.particles for body in range(model.nbody)]


def kind_of(enumeration: Any, value: int) -> str:
    """Turn a value such as mjJNT_HINGE into "hinge"."""
    return str(enumeration(value).name).partition("_")[2].lower()


def placed(position: Array, wxyz: Array, name: str) -> Array:
    try:
        return pose(position, wxyz=wxyz)
    except InputError as error:
        raise InputError(f"The pose of {name!r} is wrong: {error}") from None


def names(item: Any, count: int, kind: str, taken: set[str]) -> list[str]:
    """Name each item. MJCF lets them have no name, and lets a site share one with a body."""
    given = [item(index).name for index in range(count)]
    given = [f"{kind}:{name}" if name in taken else name for name in given]
    taken.update(given)
    return [name or unused(f"{kind}{index}", taken) for index, name in enumerate(given)]


def unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name
