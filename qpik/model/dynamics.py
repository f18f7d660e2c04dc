"""Inverse dynamics of a fixed-base tree, by the recursive Newton-Euler algorithm, in O(n).

    τ = M(q) q̈ + C(q, q̇) q̇ + g(q)

A joint that mimics another adds its torque, times its multiplier, to its leader's. Friction is left out.
"""

import numpy as np

from qpik.checks import as_array, as_floats, positive, require_finite
from qpik.compiled import (
    Matrices,
    Matrix,
    Struct,
    Vector,
    inline,
    kernel,
)
from qpik.errors import InputError, listing
from qpik.model.description import Description, Mass
from qpik.model.kinematics import Kinematics
from qpik.model.tree import Tree, walk
from qpik.model.variables import ties
from qpik.spatial.vectors import (
    Triple,
    add,
    cross,
    dot,
    pose_column,
    rotate,
    scale,
    subtract,
    triple,
    unrotate,
)

# The rows of `Dynamics.state`.
_ANGULAR_VELOCITY, _ANGULAR_ACCELERATION, _ACCELERATION, _FORCE, _MOMENT = range(5)
# In kg. MuJoCo gives a body that has no mass a trace of one.
_MASSLESS = 1e-9


class Dynamics(Struct):
    """Each body's inertia, about its origin and along its axes, and the workspace of `newton_euler`."""

    mass: Vector
    first_moment: Matrix  # (body, 3): the mass times its centre.
    inertia: Matrices  # (body, 3, 3)
    armature: Vector  # (dof,): the inertia of the motors' rotors, as each variable feels it.
    gravity: Vector  # In the base frame, in m/s².
    state: Matrices  # (body, row, 3): each body's motion and the wrench on it, along the base's axes.


def new_dynamics(description: Description, tree: Tree, base: str, joint_names: tuple[str, ...]) -> Dynamics:
    """Lump the links' inertias into the tree's bodies, or raise an error that says what is missing."""
    _require_fixed_tree(description, tree, base, joint_names)
    count = len(tree.parent)
    dynamics = Dynamics(
        mass=np.zeros(count),
        first_moment=np.zeros((count, 3)),
        inertia=np.zeros((count, 3, 3)),
        armature=np.zeros(len(joint_names)),
        gravity=np.array(description.gravity, float),
        state=np.zeros((count, 5, 3)),
    )
    frames = {link: index for index, link in enumerate(description.links)}
    moving = [each for each in description.masses if tree.frame_body[frames[each.link]]]
    if joint_names:
        _require_masses(description.name, moving)
    for each in moving:
        body = tree.frame_body[frames[each.link]]
        placement = tree.frame_placement[frames[each.link], :3]
        center = placement @ (*each.center, 1.0)
        dynamics.mass[body] += each.mass
        dynamics.first_moment[body] += each.mass * center
        dynamics.inertia[body] += placement[:, :3] @ np.reshape(each.inertia, (3, 3)) @ placement[:, :3].T
        dynamics.inertia[body] += each.mass * (center @ center * np.eye(3) - np.outer(center, center))
    for joint in description.joints:
        if joint.armature and (rule := description.rules[joint.name]).leader in joint_names:
            dynamics.armature[joint_names.index(rule.leader)] += joint.armature * rule.multiplier**2
    # If the variables move the world, as when a foot is the base, the base is taken to be upright.
    world = frames[description.world or description.root]
    if tree.frame_body[world] == 0:
        dynamics.gravity[:] = tree.frame_placement[world, :3, :3] @ dynamics.gravity
    return dynamics


def _require_fixed_tree(description: Description, tree: Tree, base: str, names: tuple[str, ...]) -> None:
    start = f"Torques are only for a tree of hinges and sliders on a fixed base, and {description.name!r} has"
    if description.mobile_base is not None:
        raise InputError(f"{start} a mobile base. Use the robot from before with_mobile_base.")
    if tree.has_quaternions:
        raise InputError(
            f"{start} a floating base or a ball joint. Load it with a base= and a tip= that leave that out."
        )
    for tie in ties(description, walk(description, base)):
        if tie.is_equality and not set(names).isdisjoint(tie.leaders):
            raise InputError(f"{start} a closed linkage: {tie.rule.name}. Choose a tip= that leaves it out.")


def _require_masses(robot: str, masses: list[Mass]) -> None:
    if any(not each.inertia for each in masses):
        raise InputError(
            f"Robot {robot!r} was pickled by a release that kept no inertias. Load it from its file again."
        )
    bad = [each.link for each in masses if each.mass < 0 or not np.isfinite([each.mass, *each.inertia]).all()]
    if bad:
        raise InputError(
            f"Robot {robot!r} has a mass or an inertia that is unreadable or negative on {listing(bad)}. "
            "Give each an <inertial> element with numbers."
        )
    if sum(each.mass for each in masses) < _MASSLESS:
        raise InputError(
            f"Robot {robot!r} has no masses on its moving links, so its torques are unknown. "
            "Load it from a file that gives its links' <inertial> elements."
        )


def new_payload(link: str, mass: object, center: object, inertia: object) -> Mass:
    """Check a caller's payload."""
    kilograms = positive(mass, "mass", zero=True)
    given = np.zeros(3) if inertia is None else require_finite(as_floats(inertia, "inertia"), "inertia")
    if given.shape not in ((3,), (3, 3)):
        raise InputError(f"inertia must have shape (3, 3), or (3,) for its diagonal; got {given.shape}.")
    matrix = np.diag(given) if given.ndim == 1 else given
    rounding = 1e-6 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise InputError(f"inertia must be symmetric, with no negative moment; got {given.tolist()}.")
    position = as_array(center, (3,), "center")
    return Mass(link, kilograms, tuple(position.tolist()), tuple(matrix.ravel().tolist()))


@inline
def _read(stack: Matrices, body: int, row: int) -> Triple:
    return stack[body, row, 0], stack[body, row, 1], stack[body, row, 2]


@inline
def _write(stack: Matrices, body: int, row: int, value: Triple) -> None:
    stack[body, row, 0], stack[body, row, 1], stack[body, row, 2] = value


@kernel
def newton_euler(
    dynamics: Dynamics, kinematics: Kinematics, qd: Vector, qdd: Vector, gravity: bool, torque: Vector
) -> None:
    """Write the (dof,) torques at the configuration where `kinematics` was last placed."""
    tree = kinematics.tree
    poses = kinematics.poses
    state = dynamics.state
    # Accelerating the base upward puts the weight on every body.
    _write(state, 0, _ACCELERATION, scale(-1.0 if gravity else 0.0, triple(dynamics.gravity)))
    for body in range(1, len(poses)):
        _accelerate_body(dynamics, kinematics, body, qd[tree.variable[body]], qdd[tree.variable[body]])
    for joint in range(len(torque)):
        torque[joint] = dynamics.armature[joint] * qdd[joint]
    for body in range(len(poses) - 1, 0, -1):
        parent = tree.parent[body]
        force = _read(state, body, _FORCE)
        moment = _read(state, body, _MOMENT)
        load = dot(pose_column(poses, body, 2), force if tree.slides[body] else moment)
        torque[tree.variable[body]] += tree.multiplier[body] * load
        if parent:
            lever = subtract(pose_column(poses, body, 3), pose_column(poses, parent, 3))
            moment = add(moment, cross(lever, force))
            _write(state, parent, _FORCE, add(_read(state, parent, _FORCE), force))
            _write(state, parent, _MOMENT, add(_read(state, parent, _MOMENT), moment))


@inline
def _accelerate_body(dynamics: Dynamics, kinematics: Kinematics, body: int, qd: float, qdd: float) -> None:
    """Find a body's motion from its parent's, and the wrench about its origin that gives that motion."""
    tree = kinematics.tree
    poses = kinematics.poses
    state = dynamics.state
    parent = tree.parent[body]
    axes = pose_column(poses, body, 0), pose_column(poses, body, 1), pose_column(poses, body, 2)
    lever = subtract(pose_column(poses, body, 3), pose_column(poses, parent, 3))
    omega = _read(state, parent, _ANGULAR_VELOCITY)
    alpha = _read(state, parent, _ANGULAR_ACCELERATION)
    acceleration = add(_read(state, parent, _ACCELERATION), _relative_acceleration(omega, alpha, lever))
    joint_velocity = scale(tree.multiplier[body] * qd, axes[2])
    joint_acceleration = scale(tree.multiplier[body] * qdd, axes[2])
    if tree.slides[body]:
        acceleration = add(acceleration, add(joint_acceleration, scale(2.0, cross(omega, joint_velocity))))
    else:
        alpha = add(alpha, add(joint_acceleration, cross(omega, joint_velocity)))
        omega = add(omega, joint_velocity)
    _write(state, body, _ANGULAR_VELOCITY, omega)
    _write(state, body, _ANGULAR_ACCELERATION, alpha)
    _write(state, body, _ACCELERATION, acceleration)

    first_moment = rotate(axes, triple(dynamics.first_moment[body]))
    force = add(scale(dynamics.mass[body], acceleration), _relative_acceleration(omega, alpha, first_moment))
    inertia = (
        _read(dynamics.inertia, body, 0),
        _read(dynamics.inertia, body, 1),
        _read(dynamics.inertia, body, 2),
    )
    local_omega = unrotate(axes, omega)
    euler = add(rotate(inertia, unrotate(axes, alpha)), cross(local_omega, rotate(inertia, local_omega)))
    _write(state, body, _FORCE, force)
    _write(state, body, _MOMENT, add(rotate(axes, euler), cross(first_moment, acceleration)))


@inline
def _relative_acceleration(omega: Triple, alpha: Triple, offset: Triple) -> Triple:
    return add(cross(alpha, offset), cross(omega, cross(omega, offset)))
