"""Parking a differential drive, for a task on a frame that is fixed to its chassis.

Such a base cannot close a sideways gap by going downhill on the error. It is steered in polar
coordinates instead: it turns toward the goal, and bends the way so as to end at the wanted heading.
"""

import math

import numpy as np

from qpik.compiled import Hook, Indices, Memory, Struct
from qpik.model.access import base_columns
from qpik.model.robot import Robot
from qpik.qp.context import Context, Report
from qpik.qp.problem import Problem, add_row, clip
from qpik.qp.term import Cost, Setup
from qpik.qp.traits import Traits
from qpik.terms.mobile.mobile_task import (
    MobileTask,
    joint_gap,
    locate_goal,
    new_mobile_task,
    stiff_compliance,
)

# The gains on the distance, the bearing and the heading, in 1/s. All three errors then fall at 1.5/s.
_DISTANCE, _BEARING, _HEADING = 1.5, 4.5, 2.0
# The law takes over beyond the first distance in m, and hands back once the sideways gap is under the
# second. At the goal the bearing is only noise, and following it would swing the base to and fro.
_TAKES_OVER, _HANDS_BACK = 0.01, 3e-5


class Parking(Cost):
    """Steer a differential drive to where one task wants its chassis."""

    def __init__(self, task: int, chassis: str) -> None:
        self.task, self.chassis = task, chassis

    def _traits(self, robot: Robot) -> Traits:
        return Traits(rows=2, periodic=True)

    def _bind(self, setup: Setup) -> Hook:
        robot, mobile = setup.robot, new_mobile_task(setup, self.task, self.chassis)
        columns = base_columns(robot)
        first_row = sum(len(task.units) for task in setup.tasks[: self.task])
        manoeuvre = _Manoeuvre(
            mobile=mobile,
            turning_rows=first_row + np.flatnonzero(np.array(setup.tasks[self.task].units) == "rad"),
            yaw=columns[2],
            state=_Parking(),
            top_speed=robot.velocity_limit[columns[:2]].min(),
            top_turn=robot.velocity_limit[columns[2]],
            pace=min(1.0, 0.5 / (_BEARING * setup.context.dt)),
        )
        return Hook(_park, manoeuvre)


class _Parking(Memory):
    active: bool = False


class _Manoeuvre(Struct):
    mobile: MobileTask
    turning_rows: Indices
    yaw: int
    top_speed: float
    top_turn: float
    pace: float
    state: _Parking


def _park(manoeuvre: _Manoeuvre, context: Context, problem: Problem, report: Report) -> None:
    mobile, steers_heading = manoeuvre.mobile, False
    for row in manoeuvre.turning_rows:
        steers_heading |= abs(problem.matrix[row, manoeuvre.yaw]) > 0.5
    mount_x, mount_y = mobile.shoulder[0], mobile.shoulder[1]
    if not steers_heading and abs(mount_x) > 0.1:  # The frame leads the axle, as a hitch does.
        return

    # Where the middle of the axle must go, in the chassis.
    turn, way = (
        joint_gap(problem, manoeuvre.turning_rows, manoeuvre.yaw),
        locate_goal(mobile, context, problem)[1],
    )
    ahead = way[0] + mount_x * (1 - math.cos(turn)) + mount_y * math.sin(turn)
    left = way[1] + mount_y * (1 - math.cos(turn)) - mount_x * math.sin(turn)
    distance = math.hypot(ahead, left)
    bearing = math.atan2(left if ahead >= 0 else -left, abs(ahead))  # A goal behind is backed up to.
    heading = (turn - bearing + math.pi) % math.tau - math.pi if steers_heading else 0.0
    lined_up = distance * max(abs(bearing), abs(heading)) < _HANDS_BACK
    manoeuvre.state.active = distance > _TAKES_OVER or (manoeuvre.state.active and not lined_up)
    if not manoeuvre.state.active:
        return

    report.manoeuvring = True
    speed, rate = _DISTANCE * ahead, _BEARING * bearing - _HEADING * heading
    pace = 1 / max(1 / manoeuvre.pace, abs(speed) / manoeuvre.top_speed, abs(rate) / manoeuvre.top_turn)
    # The task stiffens as its error shrinks, and these rows must stay the stiffer.
    compliance = 0.1 * stiff_compliance(mobile, context, problem) * clip(distance, _HANDS_BACK, 1.0)
    yaw = context.kinematics.q[manoeuvre.yaw]
    driving = add_row(problem, pace * speed, pace * speed, compliance)
    turning = add_row(problem, pace * rate, pace * rate, compliance)
    for joint in range(problem.matrix.shape[1]):
        problem.matrix[driving, joint] = problem.matrix[turning, joint] = 0.0
    problem.matrix[driving, mobile.sliders[0]], problem.matrix[driving, mobile.sliders[1]] = (
        math.cos(yaw),
        math.sin(yaw),
    )
    problem.matrix[turning, manoeuvre.yaw] = 1.0
