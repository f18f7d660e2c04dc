"""`Robot`: a kinematic tree with a base, a tip and limits."""

import functools
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import (
    PerJoint,
    as_array,
    flag,
    instance,
    instances,
    per_joint,
    require_finite,
)
from qpik.compiled import Array
from qpik.errors import InputError, listing, unknown_name
from qpik.model.attaching import attach, new_mount, rooted_at
from qpik.model.derivatives import analytical, analytical_dot, derivative
from qpik.model.description import Description, Joint, Loop
from qpik.model.dynamics import new_payload
from qpik.model.limits import changed_limits, joint_limits, warn_of_degrees
from qpik.model.masses import mass_fractions
from qpik.model.mobile import add_mobile_base, own_twist
from qpik.model.qpos import QposMap, as_rows
from qpik.model.queries import Queries
from qpik.model.torques import TorqueQueries
from qpik.model.tree import bodies_above, fold, quaternion_columns, walk
from qpik.model.variables import named_variables, variables
from qpik.pool import Pool
from qpik.spatial.poses import as_pose, invert
from qpik.text import table


class Robot:
    """An immutable robot. Get one from `qpik.load`, and derive others with the `with_` methods.

    Poses, twists and Jacobians are in the base frame. Joints are in rad or m. A ball joint NAME is four
    variables, the quaternion NAME:qw, NAME:qx, NAME:qy and NAME:qz, whose length does not matter to the
    kinematics. A free joint has NAME:x, NAME:y and NAME:z before those.

    Attributes:
        name: The robot's name in its file.
        base: The frame that results are given in.
        tip: The default frame, or None if the robot has several ends and none was chosen.
        dof: The number of joint variables.
        joint_names: The variables, in the order of every `q`.
        frame_names: Every link, whether or not a variable moves it.
        lower: Position limits, (dof,). They are infinite on a continuous joint.
        upper: Likewise.
        velocity_limit: In rad/s or m/s, (dof,). It is infinite where the file gives none.
        acceleration_limit: In rad/s² or m/s², (dof,). It is infinite where none is known.
        jerk_limit: In rad/s³ or m/s³, likewise.
        effort_limit: In N·m or N, likewise. Only `TorqueLimit` holds a motion to it.
        envelope_deceleration: In rad/s² or m/s², (dof,). A joint that is d from an end of its range may
            approach it at no more than max(0, √(2 · deceleration · d) − offset). Infinite means no envelope.
        envelope_offset: That offset, in rad/s or m/s, (dof,). It is 0 where there is no envelope.
        home: A configuration within the limits, (dof,).
        prismatic: Which variables are lengths, (dof,).
    """

    def __init__(
        self,
        description: Description,
        *,
        base: str | None = None,
        tip: str | None = None,
        joints: Iterable[str] | None = None,
    ) -> None:
        for kind, frame in (("base", base), ("tip", tip)):
            if frame is not None and (not isinstance(frame, str) or frame not in description.links):
                raise unknown_name(f"{kind} frame", frame, description.links)
        self._description, self._chain_end = description, tip
        self.name = description.name
        self.base = description.root if base is None else base
        self.frame_names = description.links
        self._frames = {frame: index for index, frame in enumerate(self.frame_names)}

        edges = walk(description, self.base)
        self._chosen = None if joints is None else instances(joints, str, "joints")
        if self._chosen is None:
            self.joint_names = variables(description, edges, tip)
        else:
            self.joint_names = named_variables(description, self._chosen)
        self.dof = len(self.joint_names)
        limits = joint_limits(description)
        kinds = {joint.name: joint.kind for joint in description.single_joints()}
        own = [limits[name] for name in self.joint_names]
        self.lower = _constant([each.lower for each in own])
        self.upper = _constant([each.upper for each in own])
        self.velocity_limit = _constant([each.velocity for each in own])
        self.acceleration_limit = _constant([each.acceleration for each in own])
        self.jerk_limit = _constant([each.jerk for each in own])
        self.effort_limit = _constant([each.effort for each in own])
        self.envelope_deceleration = _constant([each.envelope_deceleration for each in own])
        self.envelope_offset = _constant([each.envelope_offset for each in own])
        self.home = _constant([each.home for each in own])
        self.prismatic = _constant([kinds[name] == "prismatic" for name in self.joint_names], bool)
        self._periodic = _constant([limits[name].periodic for name in self.joint_names], bool)

        self._resting = {name: each.home for name, each in limits.items()}
        self._tree = fold(description, self.base, self.joint_names, self._resting)
        inner = {edge.near for edge in edges}
        self._ends = [frame for frame in self.frame_names if frame not in inner]
        self.tip = description.tool or tip or self._obvious_tip()
        self._torques = Pool(
            functools.partial(TorqueQueries, description, self._tree, self.base, self.joint_names)
        )
        self._queries = Pool(functools.partial(Queries, self._tree, self.dof))

    def fk(self, q: ArrayLike, frame: str | None = None) -> Array:
        """Return the (4, 4) pose of `frame`, or of the tip. A `q` of shape (N, dof) gives (N, 4, 4)."""
        queries = self._queries.take()
        poses = queries.poses(q, self._frame_index(frame))
        self._queries.give_back(queries)
        return poses

    def jacobian(self, q: ArrayLike, frame: str | None = None) -> Array:
        """Return the (6, dof) Jacobian: the linear velocity of the frame's origin, then its angular one.

        A `q` of shape (N, dof) gives (N, 6, dof).
        """
        queries = self._queries.take()
        jacobian = queries.jacobian(q, self._frame_index(frame))
        self._queries.give_back(queries)
        return jacobian

    def hessian(self, q: ArrayLike, frame: str | None = None) -> Array:
        """Return the (dof, 6, dof) Hessian, in which `hessian[k]` is ∂J/∂q_k."""
        queries = self._queries.take()
        hessian = queries.hessian(q, self._frame_index(frame))
        self._queries.give_back(queries)
        return hessian

    def jacobian_dot(self, q: ArrayLike, qd: ArrayLike, frame: str | None = None) -> Array:
        """Return the (6, dof) J̇ at the joint velocities `qd`. The frame accelerates at J̇ q̇ + J q̈."""
        slopes = self.hessian(q, frame).reshape(self.dof, 6 * self.dof)
        return (as_array(qd, (self.dof,), "qd") @ slopes).reshape(6, self.dof)

    def derivative(self, q: ArrayLike, order: int, frame: str | None = None) -> Array:
        """Return a derivative of the kinematics: order 1 is the Jacobian, and 2 the Hessian.

        Each order adds a leading axis of length dof: entry [k] is ∂/∂q_k of the order below.
        """
        queries = self._queries.take()
        result = derivative(queries.placed_at(q), self._frame_index(frame), order)
        self._queries.give_back(queries)
        return result

    def analytical_jacobian(
        self, q: ArrayLike, frame: str | None = None, *, representation: str = "rpy_zyx"
    ) -> Array:
        """Return the (6, dof) Jacobian of the position and of three coordinates of the orientation.

        `representation` is "rpy_zyx", "rpy_xyz", "zyz" or "exponential", as
        `qpik.classic.orientation_coordinates` defines them. Where it is singular, this raises.
        """
        jacobian = self.jacobian(as_array(q, (self.dof,), "q"), frame)
        return analytical(self.fk(q, frame), jacobian, representation)

    def analytical_jacobian_dot(
        self, q: ArrayLike, qd: ArrayLike, frame: str | None = None, *, representation: str = "rpy_zyx"
    ) -> Array:
        """Return the (6, dof) time derivative of `analytical_jacobian` at the joint velocities `qd`."""
        jacobian, rates = self.jacobian(q, frame), as_array(qd, (self.dof,), "qd")
        change = self.jacobian_dot(q, rates, frame)
        return analytical_dot(self.fk(q, frame), jacobian, change, rates, representation)

    def manipulability(self, q: ArrayLike, frame: str | None = None, axes: str = "all") -> float:
        """Return √det(J Jᵀ) over the rows that `axes` names: "all", "translation" or "rotation".

        It is 0 at a singularity, and wherever the frame has fewer joints than axes.
        """
        return self._manipulability(q, frame, axes)[0]

    def manipulability_jacobian(self, q: ArrayLike, frame: str | None = None, axes: str = "all") -> Array:
        """Return the (dof,) gradient of `manipulability`. At a singularity, which is a kink, it is 0."""
        return self._manipulability(q, frame, axes)[1]

    def center_of_mass(self, q: ArrayLike) -> Array:
        """Return the (3,) centre of mass of all links. A `q` of shape (N, dof) gives (N, 3)."""
        masses = mass_fractions(self._description)
        moments = [mass * self.fk(q, link)[..., :3, :] @ (*center, 1.0) for link, mass, center, _ in masses]
        return np.asarray(np.sum(moments, axis=0))

    def inverse_dynamics(
        self, q: ArrayLike, qd: ArrayLike | None = None, qdd: ArrayLike | None = None
    ) -> Array:
        """Return the (dof,) torques τ = M(q) q̈ + C(q, q̇) q̇ + g(q), in N·m or N, for a fixed base.

        Rows of shape (N, dof) give (N, dof). A rate that is left out is 0, so `q` alone gives the torques
        that hold the robot still. Gravity is 9.81 m/s² down the z axis of the file's root, or of the frame
        that `with_base` adds. A joint that others mimic carries their torques too.
        """
        queries = self._torques.take()
        torques = queries.torque.copy() if queries.try_one(q, qd, qdd) else queries.solve(q, qd, qdd)
        self._torques.give_back(queries)
        return torques

    def base_command(self, q: ArrayLike, qd: ArrayLike) -> Array:
        """Return what to send a mobile base for the joint velocities `qd`, along its own axes.

        That is (forward, turn) for a differential drive, (forward, left, turn) for an omnidirectional
        base, and a (6,) twist for a floating one, in m/s and rad/s.
        """
        base = self._description.mobile_base
        if base is None:
            raise InputError(f"Robot {self.name!r} has no mobile base. Give it one with with_mobile_base.")
        pose = self.fk(as_array(q, (self.dof,), "q"), base.chassis)
        return own_twist(base, pose, self.jacobian(q, base.chassis) @ as_array(qd, (self.dof,), "qd"))

    def joint_values(self, q: ArrayLike) -> dict[str, Any]:
        """Return every joint's position by name: the variables', their followers', and those at rest.

        Each is a number, or an (N,) array for a `q` of shape (N, dof).
        """
        rows = as_rows(q, self.dof, "q")
        known = {name: np.full(rows.shape[:-1], home) for name, home in self._resting.items()}
        known |= zip(self.joint_names, rows.T, strict=True)
        rules = self._description.rules.items()
        values = {name: multiplier * known[leader] + offset for name, (leader, multiplier, offset) in rules}
        return values if rows.ndim == 2 else {name: float(value) for name, value in values.items()}

    def from_qpos(self, qpos: ArrayLike) -> Array:
        """Return the (dof,) q in MuJoCo's (nq,) `qpos`. Each such conversion takes (N, …) rows too."""
        return self._qpos.from_qpos(qpos)

    def to_qpos(self, q: ArrayLike, qpos: ArrayLike | None = None) -> Array:
        """Return a new (nq,) qpos with `q` and its followers, and with unit quaternions.

        All else, such as loose objects, is taken from `qpos`, or else from home.
        """
        return self._qpos.to_qpos(q, qpos)

    def from_qvel(self, q: ArrayLike, qvel: ArrayLike) -> Array:
        """Return the (dof,) rate of `q` for MuJoCo's (nv,) `qvel`."""
        return self._qpos.from_qvel(q, qvel)

    def to_qvel(self, q: ArrayLike, qd: ArrayLike, qvel: ArrayLike | None = None) -> Array:
        """Return a new (nv,) qvel for the rate `qd` at `q`. All else is taken from `qvel`, or else is 0."""
        return self._qpos.to_qvel(q, qd, qvel)

    def to_ctrl(self, q: ArrayLike, ctrl: ArrayLike | None = None) -> Array:
        """Return a new (nu,) ctrl under which MuJoCo's position actuators hold the joints at `q`.

        It allows for their gears, gains and fixed tendons. All else, such as a gripper that is not in `q` or
        a motor, is taken from `ctrl`. Without it, other position actuators hold home, and the rest get 0.
        """
        return self._qpos.to_ctrl(q, ctrl)

    def with_loop(self, frame: str, other: str, *, weld: bool = False) -> "Robot":
        """Return this robot with a closed loop: two frames' origins meet, in IK and in Servo.

        With `weld`, their axes agree too. Joints of the loop that were at rest become variables at the
        end of q, unless the variables were chosen with `joints=`.
        """
        links = self.frame_names[self._frame_index(frame)], self.frame_names[self._frame_index(other)]
        name = f"the loop between {links[0]!r} and {links[1]!r}"
        if len({self._tree.frame_body[self._frames[link]] for link in links}) == 1:
            raise InputError(f"No variable moves {links[0]!r} against {links[1]!r}, so they close no loop.")
        loop = Loop(name, links, (np.eye(4), np.eye(4)), flag(weld, "weld"))
        return self._derive(replace(self._description, loops=(*self._description.loops, loop)), self.base)

    def with_tool(self, offset: ArrayLike, *, name: str = "tool", parent: str | None = None) -> "Robot":
        """Return this robot with a new tip `name`, at the (4, 4) pose `offset` in `parent` or the old tip."""
        carrier = self.frame_names[self._frame_index(parent)]
        joint = Joint(f"{name} mount", "fixed", carrier, self._new_frame(name), as_pose(offset, "offset"))
        description = self._description
        links, joints = (*description.links, name), (*description.joints, joint)
        return self._derive(replace(description, links=links, joints=joints, tool=name), self.base)

    def with_attached(
        self, other: "Robot", *, parent: str | None = None, pose: ArrayLike | None = None, prefix: str = ""
    ) -> "Robot":
        """Return this robot with another fixed to it, such as a gripper on an arm or an arm on a rail.

        The other's variables follow this one's in q. Its shapes, masses, limits, mimic joints, loops and
        rules of contact come along, but not its scenery. If it has a tip, and is fixed to the body that
        carries this robot's tip, then its tip becomes that of the whole.

        Args:
            other: The robot to attach, by its base.
            parent: The frame that carries it. The default is the tip.
            pose: The (4, 4) pose of its base in that frame. By default the two are one.
            prefix: Starts the names of its joints and frames, so that they differ from this robot's.
        """
        instance(other, Robot, "other")
        instance(prefix, str, "prefix")
        carrier = self._frame_index(parent)
        placement = np.eye(4) if pose is None else as_pose(pose, "pose")
        mount = new_mount(self.frame_names[carrier], prefix + other.base, placement)
        part = other._description
        if part.mobile_base is None:
            part = rooted_at(part, other.base, other.joint_names)
        tip = self.tip
        bodies = self._tree.frame_body
        if other.tip is not None and (not self.dof or (tip and bodies[self._frames[tip]] == bodies[carrier])):
            tip = prefix + other.tip
        description = replace(attach(self._description, part, mount, prefix), tool=tip)
        joints = [*self.joint_names, *(prefix + name for name in other.joint_names)]
        return Robot(description, base=self.base, joints=joints)

    def with_payload(
        self,
        mass: float,
        *,
        center: ArrayLike = (0.0, 0.0, 0.0),
        inertia: ArrayLike | None = None,
        frame: str | None = None,
    ) -> "Robot":
        """Return this robot with a load fixed to `frame`, or to the tip, besides what it already carries.

        Args:
            mass: In kg.
            center: The load's (3,) centre of mass in that frame, in m.
            inertia: About that centre and along the frame's axes, in kg·m²: (3, 3), or its (3,) diagonal.
                The default is a point mass.
            frame: The frame that carries it.
        """
        payload = new_payload(self.frame_names[self._frame_index(frame)], mass, center, inertia)
        description = self._description
        return self._derive(replace(description, masses=(*description.masses, payload)), self.base)

    def with_base(self, placement: ArrayLike, *, name: str = "world_base") -> "Robot":
        """Return this robot standing at the (4, 4) pose `placement` in a new base frame `name`."""
        inverse = invert(as_pose(placement, "placement"))
        joint = Joint(f"{name} mount", "fixed", self.base, self._new_frame(name), inverse)
        description = self._description
        links, joints = (*description.links, name), (*description.joints, joint)
        return self._derive(replace(description, links=links, joints=joints, world=name), name)

    def with_mobile_base(
        self,
        kind: str,
        *,
        mount: ArrayLike | None = None,
        max_linear_speed: float = 0.5,
        max_angular_speed: float = 1.0,
        weight: float = 1.0,
        name: str = "odom",
        prefix: str = "base_",
    ) -> "Robot":
        """Return this robot on a base that moves in a new base frame `name`. The base's joints lead q.

        Args:
            kind: "omnidirectional" or "differential", with the joints x, y and yaw; or "floating", with
                x, y, z, yaw, pitch and roll.
            mount: The (4, 4) pose of this robot's base on the chassis, whose x axis points forward from
                the middle of the axle, and whose z axis points up.
            max_linear_speed: The base's limit along each axis, in m/s.
            max_angular_speed: Its limit about each, in rad/s.
            weight: What the base's speed costs beside the arm's. A heavier base moves less.
            name: The fixed frame, which poses are then given in.
            prefix: Starts the names of the new joints, and of the frame "base_chassis".
        """
        speeds, description = (max_linear_speed, max_angular_speed), self._description
        if description.mobile_base is None:  # Or else that is the fault to report.
            self._new_frame(name)
        return self._derive(
            add_mobile_base(description, self.base, kind, mount, speeds, weight, name, prefix), name
        )

    def with_limits(
        self,
        *,
        lower: PerJoint | None = None,
        upper: PerJoint | None = None,
        velocity: PerJoint | None = None,
        acceleration: PerJoint | None = None,
        jerk: PerJoint | None = None,
        effort: PerJoint | None = None,
        envelope_deceleration: PerJoint | None = None,
        envelope_offset: PerJoint | None = None,
    ) -> "Robot":
        """Return this robot with other limits, in the units of the attributes that hold them.

        Each is one number, one for each joint, or a mapping from joint names. Infinity lifts a limit.
        The limits of mimic joints still hold.
        """
        given = {"lower": lower, "upper": upper, "velocity_limit": velocity, "jerk_limit": jerk}
        given |= {"acceleration_limit": acceleration, "envelope_offset": envelope_offset}
        given |= {"envelope_deceleration": envelope_deceleration, "effort_limit": effort}
        present = {field: getattr(self, field) for field in given}
        limits = changed_limits(self.joint_names, present, given)
        warn_of_degrees(self.joint_names, self.prismatic, present, limits)
        return self._with_joints(**limits)

    def with_home(self, q: PerJoint) -> "Robot":
        """Return this robot with another home, given for each joint or by name, within the limits."""
        home = require_finite(per_joint(q, self.joint_names, "q", self.home), "q")
        for name, position, low, high in zip(self.joint_names, home, self.lower, self.upper, strict=True):
            if not low <= position <= high:
                raise InputError(f"q puts joint {name!r} at {position:g}, outside {low:g} to {high:g}.")
        for columns in quaternion_columns(self._tree):
            if not (length := np.linalg.norm(home[columns])) > 0:
                raise InputError(f"q has a quaternion of zeros. Set {self.joint_names[columns[0]]!r} to 1.")
            home[columns] /= length
        return self._with_joints(home=home)

    def __repr__(self) -> str:
        return f"<Robot {self.name!r}: {self.dof} joints, base {self.base!r}, tip {self.tip!r}>"

    def __str__(self) -> str:
        rates = {
            "acceleration": self.acceleration_limit,
            "jerk": self.jerk_limit,
            "effort": self.effort_limit,
        }
        columns = {"lower": self.lower, "upper": self.upper, "velocity": self.velocity_limit}
        columns |= {name: each for name, each in rates.items() if np.isfinite(each).any()} | {
            "home": self.home
        }
        rows = [["joint", "unit", *columns]]
        for name, unit, *numbers in zip(self.joint_names, self._units(), *columns.values(), strict=True):
            rows.append([name, unit, *(f"{number:.4f}" for number in numbers)])
        return f"{repr(self)[7:-1]}\n{table(rows)}"

    def __setattr__(self, name: str, value: object) -> None:
        if "_queries" in vars(self):
            raise AttributeError(f"A Robot is immutable. Derive one with its with_ methods to change {name}.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        make = functools.partial(Robot, base=self.base, tip=self._chain_end, joints=self._chosen)
        return make, (self._description,)

    @functools.cached_property
    def _qpos(self) -> QposMap:
        return QposMap(self._description, self.joint_names, self._resting, quaternion_columns(self._tree))

    def _units(self) -> list[str]:
        attitudes = quaternion_columns(self._tree)
        return ["m" if slides else "" if n in attitudes else "rad" for n, slides in enumerate(self.prismatic)]

    def _frame_index(self, frame: str | None) -> int:
        name = self.tip if frame is None else frame
        if name is None:
            raise InputError(
                f"Robot {self.name!r} has no single tip. Name a frame, or load it with tip=. "
                f"Its ends are {listing(self._ends)}."
            )
        if not isinstance(name, str) or name not in self._frames:
            raise unknown_name("frame", name, self.frame_names)
        return self._frames[name]

    def _obvious_tip(self) -> str | None:
        """Return the one end that every joint moves. Among several, ROS-Industrial's tool0 counts."""
        tree = self._tree
        ends = [
            end
            for end in self._ends
            if len(set(tree.variable[bodies_above(tree, self._frames[end])])) == self.dof
        ]
        return ends[0] if len(ends) == 1 else "tool0" if "tool0" in ends else None

    def _manipulability(self, q: ArrayLike, frame: str | None, axes: str) -> tuple[float, Array]:
        queries = self._queries.take()
        result = queries.manipulability(q, self._frame_index(frame), axes)
        self._queries.give_back(queries)
        return result

    def _new_frame(self, name: str) -> str:
        if instance(name, str, "name") in self._frames:
            raise InputError(f"The robot already has a frame {name!r}. Choose another with name=.")
        return name

    def _with_joints(self, **fields: Array) -> "Robot":
        changes: dict[str, dict[str, Any]] = {
            name: {field: float(values[index]) for field, values in fields.items()}
            for index, name in enumerate(self.joint_names)
        }
        joints = tuple(joint.changed(changes) for joint in self._description.joints)
        return self._derive(replace(self._description, joints=joints), self.base)

    def _derive(self, description: Description, base: str) -> "Robot":
        if description.tool is None and self.tip is not None:  # A new end must not unseat the tip.
            description = replace(description, tool=self.tip)
        joints, mobile = self._chosen, description.mobile_base
        if joints is not None and mobile is not None and self._description.mobile_base is None:
            joints = (*mobile.joints, *joints)
        return Robot(description, base=base, tip=self._chain_end, joints=joints)


def _constant(values: list[Any], dtype: type = float) -> Any:
    # An array over bytes cannot be made writable again.
    return np.frombuffer(np.array(values, dtype).tobytes(), dtype)
