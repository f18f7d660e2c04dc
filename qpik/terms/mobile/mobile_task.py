"""Where a task wants its frame, as a mobile base sees it."""

import math

import numpy as np

from qpik.compiled import Indices, Struct, Vector, kernel
from qpik.model.access import (
    base_columns,
    description_of,
    frame_index,
    reach_of,
    tree_of,
)
from qpik.model.kinematics import body_twist, frame_pose
from qpik.model.relative import RelativeJacobian, new_relative_jacobian, relative_pose
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, clip
from qpik.qp.term import Setup, steered_frames
from qpik.spatial.vectors import Triple, add, scale, unrotate

# A stiff row is this many times as stiff as a task at 1 m/s.
_STIFFNESS = 100.0


class MobileTask(Struct):
    """One task on a mobile robot. Points are in the chassis, and flat unless the base floats."""

    frame: int
    rows: Indices  # Those of the task that are in m.
    sliders: Indices  # The base's, in q.
    bodies: Indices  # The same, in the tree.
    relative: RelativeJacobian
    shoulder: Vector  # Where the arm starts.
    length: float  # Of the arm, without the base.
    radius: float  # The frame is never farther than this from the shoulder.


def new_mobile_task(setup: Setup, index: int, chassis: str) -> MobileTask:
    """Describe the task `setup.tasks[index]`, which must steer a frame."""
    robot, task = setup.robot, setup.tasks[index]
    [frame], columns = steered_frames([task], robot), base_columns(robot)
    sliders = columns[robot.prismatic[columns]]
    shoulder, radius, length = reach_of(
        Robot(description_of(robot), base=chassis, tip=robot.frame_names[frame]), frame
    )
    first_row = sum(len(each.units) for each in setup.tasks[:index])
    return MobileTask(
        frame=frame,
        rows=first_row + np.flatnonzero(np.array(task.units) == "m"),
        sliders=sliders,
        bodies=np.array([1 + list(tree_of(robot).variable[1:]).index(column) for column in sliders]),
        relative=new_relative_jacobian(frame_index(robot, chassis), robot.dof),
        shoulder=shoulder,
        length=length,
        radius=radius,
    )


@kernel
def joint_gap(problem: Problem, rows: Indices, joint: int) -> float:
    """Return how far a joint of the base would have to go to serve rows that still hold their errors."""
    gap = 0.0
    for row in rows:
        gap += problem.matrix[row, joint] * clip(0.0, problem.row_lower[row], problem.row_upper[row])
    return gap


@kernel
def lightest_weight(problem: Problem) -> float:
    lightest = math.inf
    for weight in problem.weight:
        lightest = min(lightest, weight)
    return lightest


@kernel
def stiff_compliance(mobile: MobileTask, context: Context, problem: Problem) -> float:
    """Return the compliance of a row that overrules the task, and yet can contradict no constraint."""
    return mobile.length * context.dt / (_STIFFNESS * lightest_weight(problem))


@kernel
def locate_goal(mobile: MobileTask, context: Context, problem: Problem) -> tuple[Triple, Triple]:
    """Return the frame's offset from the shoulder, and the way from the frame to its goal."""
    kinematics, shoulder = context.kinematics, mobile.shoulder
    x, y, z = relative_pose(mobile.relative, kinematics, mobile.frame)[1]
    way = (0.0, 0.0, 0.0)
    for slider in range(len(mobile.sliders)):
        direction = body_twist(kinematics, mobile.bodies[slider], way)[0]
        way = add(way, scale(joint_gap(problem, mobile.rows, mobile.sliders[slider]), direction))
    offset = x - shoulder[0], y - shoulder[1], z - shoulder[2] if len(mobile.sliders) == 3 else 0.0
    return offset, unrotate(frame_pose(kinematics, mobile.relative.reference)[0], way)
