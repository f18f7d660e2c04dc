"""A two-armed robot with masses, and each kind of task with an independent account of it."""

import numpy as np
from scipy.spatial.transform import Rotation

from qpik.backends.native import bind_native
from qpik.compiled import compile_kernel
from qpik.qp.formulation import Formulation, measure
from qpik.terms.defaults import complete_terms
from qpik.terms.tasks.axis_task import AxisTask
from qpik.terms.tasks.com_task import ComTask
from qpik.terms.tasks.look_at_task import LookAtTask
from qpik.terms.tasks.pose_task import PoseTask
from qpik.terms.tasks.position_task import PositionTask
from tests.support import joint, urdf

X, Y, Z = np.eye(3)


def two_arms():
    """Two arms of seven joints, with ends `left` and `right`, on a torso of two."""
    joints = [
        joint("waist", "pelvis", "hips", xyz=(0, 0, 0.1), limits=(-1.3, 1.3)),
        joint("lean", "hips", "chest", xyz=(0, 0, 0.1), axis=Y, limits=(-0.3, 0.8)),
    ]
    for side, sign in (("left", 1), ("right", -1)):
        parts = [
            ((0, 0.2 * sign, 0.4), Y, (-2.8, 2)),
            ((0, 0.05 * sign, 0), sign * X, (-0.3, 2.5)),
            ((0, 0, -0.1), Z, (-2.2, 2.2)),
            ((0.03, 0, -0.2), Y, (-2.4, 0.1)),
            ((-0.03, 0, -0.1), Z, (-2.6, 2.6)),
            ((0, 0, -0.18), Y, (-1.4, 1.4)),
            ((0, 0, 0), X, (-1.2, 1.2)),
        ]
        parent = "chest"
        for index, (xyz, axis, limits) in enumerate(parts, 1):
            child = f"{side}_link{index}"
            joints.append(joint(f"{side}{index}", parent, child, xyz=xyz, axis=axis, limits=limits))
            parent = child
        joints.append(joint(f"{side}_mount", parent, side, "fixed", xyz=(0, 0, -0.1)))
    return with_masses(urdf(*joints), np.random.default_rng(0))


def with_masses(text, rng):
    """Give each link of a URDF from `urdf` a random mass."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if line.startswith("<link"):
            lines[index] = (
                f'{line[:-2]}><inertial><origin xyz="{" ".join(map(str, rng.uniform(-0.05, 0.05, 3)))}"/>'
                f'<mass value="{rng.uniform(0.2, 3)}"/>'
                '<inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/></inertial></link>'
            )
    return "\n".join(lines)


def seen_from(robot, q, frame, reference):
    return np.linalg.inv(robot.fk(q, reference)) @ robot.fk(q, frame)


def nudged(pose, shift=(0, 0, 0), turn=(0, 0, 0)):
    """The pose moved, and turned about its own origin, along the base's axes."""
    result = pose.copy()
    result[:3, :3] = Rotation.from_rotvec(turn).as_matrix() @ pose[:3, :3]
    result[:3, 3] += shift
    return result


def task_kinds(robot, frame, other):
    """Name each kind of task, with a function of (q, rng) that gives a target which q meets.

    Whatever a task leaves free is drawn at random, so that most targets are no pose that the robot can take.
    """

    def pose(q):
        return robot.fk(q, frame)

    def spun(q, rng):
        return nudged(pose(q), turn=pose(q)[:3, 2] * rng.uniform(-3, 3))

    return {
        "pose": (PoseTask(frame), lambda q, rng: pose(q)),
        "position": (PositionTask(frame), lambda q, rng: pose(q)[:3, 3]),
        "y and z": (PositionTask(frame, axes="y z"), lambda q, rng: pose(q)[:3, 3] + X * rng.normal(0, 9)),
        "rotation": (PoseTask(frame, axes="rotation"), lambda q, rng: nudged(pose(q), rng.normal(0, 9, 3))),
        "free yaw": (
            PoseTask(frame, axes="x y z rx ry"),
            lambda q, rng: nudged(pose(q), turn=Z * rng.uniform(-3, 3)),
        ),
        "free spin": (PoseTask(frame, axes="x y z rx ry", along="target"), spun),
        "tolerances": (
            PoseTask(frame, tolerance={"x": 0.02, "z": (0, 0.05), "ry": 0.3}),
            lambda q, rng: nudged(
                pose(q), (rng.uniform(-0.02, 0.02), 0, rng.uniform(-0.05, 0)), Y * rng.uniform(-0.3, 0.3)
            ),
        ),
        "relative pose": (
            PoseTask(frame, relative_to=other),
            lambda q, rng: seen_from(robot, q, frame, other),
        ),
        "axis": (AxisTask(frame), spun),
        "look at": (LookAtTask(frame), lambda q, rng: pose(q)[:3] @ (0, 0, rng.uniform(0.1, 2), 1)),
        "centre of mass": (ComTask(), lambda q, rng: robot.center_of_mass(q)),
    }


def drive(servo, q, target, seconds):
    """The positions of a run that does not stop on arrival, and its last step."""
    path = [np.array(q)]
    for _ in range(round(seconds / servo.dt)):
        step = servo.step(path[-1], target)
        assert step.status not in ("infeasible", "solver_failed")
        path.append(step.q)
    return np.array(path), step


def task_rows(robot, task, q, target):
    """The middle of each row's range of errors, and the Jacobian, as the task writes them."""
    formulation = Formulation(robot, complete_terms(robot, task, [], (), servoing=False), bind_native)
    formulation.write_targets(target)
    formulation.q[:] = q
    compile_kernel(measure)(formulation.pipeline)
    problem, rows = formulation.problem, len(task.units)
    return (problem.row_lower[:rows] + problem.row_upper[:rows]) / 2, problem.matrix[:rows]
