"""Where a task wants its frame, as a mobile base sees it."""

import math

import numpy as np

from qpik.compiled import Indices, Struct, Vector, kernel
from qpik.model.kinematics import body_twist, frame_pose
from qpik.model.mobile import base_columns
from qpik.model.observer import Observer, new_observer, observe
from qpik.model.robot import Robot
from qpik.qp.problem import Problem, clip
from qpik.qp.term import Setup
from qpik.spatial.vectors import Triple, add, scale, unrotate

# A stiff row is this many times as stiff as a task at 1 m/s.
_STIFFNESS = 100.0


class Errand(Struct):
    """One task on a mobile robot. Points are in the chassis, and flat unless the base floats."""

    frame: int
    rows: Indices  # Those of the task that are in m.
    sliders: Indices  # The base's, in q.
    bodies: Indices  # The same, in the tree.
    observer: Observer
    shoulder: Vector  # Where the arm starts.
    length: float  # Of the arm, without the base.
    radius: float  # The frame is never farther than this from the shoulder.


def new_errand(setup: Setup, index: int, chassis: str) -> Errand:
    """Describe the task `setup.tasks[index]`, which must steer a frame."""
    robot, task = setup.robot, setup.tasks[index]
    controlled = task._controlled(robot)
    assert controlled is not None
    frame, columns = controlled[0], base_columns(robot)
    sliders = columns[robot.prismatic[columns]]
    shoulder, radius, length = Robot(robot._description, base=chassis, tip=robot.frame_names[frame])._reach(
        frame
    )
    first_row = sum(len(each.units) for each in setup.tasks[:index])
    return Errand(
        frame=frame,
        rows=first_row + np.flatnonzero(np.array(task.units) == "m"),
        sliders=sliders,
        bodies=np.array([1 + list(robot._tree.variable[1:]).index(column) for column in sliders]),
        observer=new_observer(robot._frame_index(chassis), robot.dof),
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
def stiff_softness(errand: Errand, problem: Problem) -> float:
    """Return the softness of a row that overrules the task, and yet can contradict no constraint."""
    return errand.length * problem.dt / (_STIFFNESS * lightest_weight(problem))


@kernel
def survey(errand: Errand, problem: Problem) -> tuple[Triple, Triple]:
    """Return the frame's offset from the shoulder, and the way from the frame to its goal."""
    kinematics, shoulder = problem.kinematics, errand.shoulder
    x, y, z = observe(errand.observer, kinematics, errand.frame)[1]
    way = (0.0, 0.0, 0.0)
    for slider in range(len(errand.sliders)):
        direction = body_twist(kinematics, errand.bodies[slider], way)[0]
        way = add(way, scale(joint_gap(problem, errand.rows, errand.sliders[slider]), direction))
    offset = x - shoulder[0], y - shoulder[1], z - shoulder[2] if len(errand.sliders) == 3 else 0.0
    return offset, unrotate(frame_pose(kinematics, errand.observer.reference)[0], way)
