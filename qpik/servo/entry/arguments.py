"""Copying a caller's objects to the workspace, in compiled code.

Each reader takes an object's address, and a row of it or WHOLE. It returns False for what it does not know,
which Python then converts or refuses. The tick checks the values.
"""

import numpy as np

from qpik.checks import LARGEST
from qpik.compiled import Flags, Matrix, Struct, Vector, fill_array, inline, kernel, shape_of
from qpik.compiled.interpreter import BUILTINS, WHOLE, Builtins, Shape, read_numbers
from qpik.qp.formulation import Formulation
from qpik.qp.problem import copy_vector
from qpik.qp.targets import PointTarget
from qpik.qp.task_stack import ALONG_BASE, is_on
from qpik.servo.entry.twists import Twists, clear_twist, new_twists, place_twist
from qpik.servo.loop import Loop
from qpik.servo.request import JOG
from qpik.spatial.poses import snap_to_pose


class Arguments(Struct):
    builtins: Builtins
    twists: Twists
    along: int = ALONG_BASE
    takes_pose: Flags  # For each task whose target is a vector: a pose may stand for it...
    in_pose: Matrix  # ...as its product with this.
    lower: Vector  # The limits of a goal.
    upper: Vector
    numbers: Vector  # What has just been read.
    pose: Matrix  # The first sixteen of those.


def new_arguments(formulation: Formulation) -> Arguments:
    robot = formulation.setup.robot
    targets = formulation.targets.values()
    numbers = np.zeros(max(16, robot.dof, formulation.problem.task_rows))
    return Arguments(
        builtins=BUILTINS,
        twists=new_twists(formulation),
        takes_pose=np.array([isinstance(each, PointTarget) for each in targets]),
        in_pose=np.array(
            [each.in_pose if isinstance(each, PointTarget) else np.zeros(4) for each in targets]
        ),
        lower=robot.lower,
        upper=robot.upper,
        numbers=numbers,
        pose=numbers[:16].reshape(4, 4),
    )


@inline
def read_q(arguments: Arguments, loop: Loop, source: int, row: int) -> bool:
    q = loop.pipeline.context.kinematics.q
    return read_numbers(arguments.builtins, source, row, q) == (0, len(q))


@inline
def read_weights(arguments: Arguments, loop: Loop, source: int, row: int) -> bool:
    """Read these before the targets and twists, which may switch a task off. None stands for all ones."""
    factors = loop.pipeline.stack.factors
    good = source == arguments.builtins.none
    if good:
        for task in range(len(factors)):
            factors[task] = 1.0
    elif read_numbers(arguments.builtins, source, row, factors) == (0, len(factors)):
        good = True
        for factor in factors:
            good &= 0 <= factor <= LARGEST
    return good


@kernel
def read_target(arguments: Arguments, loop: Loop, task: int, source: int, row: int) -> bool:
    pipeline = loop.pipeline
    if source == pipeline.inputs.in_place:
        return True
    if not pipeline.inputs.targets[task]:
        return False
    if source == arguments.builtins.none:
        pipeline.stack.factors[task] = 0.0
        return True
    shape = read_numbers(arguments.builtins, source, row, arguments.numbers)
    return place_target(arguments, loop, task, shape)


@inline
def place_target(arguments: Arguments, loop: Loop, task: int, shape: Shape) -> bool:
    """Make the numbers that have been read a task's target."""
    target = loop.pipeline.inputs.targets[task]
    if shape == (4, 4) and arguments.takes_pose[task]:
        if not snap_to_pose(arguments.pose):
            return not is_on(loop.pipeline.stack, task)
        for row in range(3):  # Each goes where a row that has been used was.
            total = 0.0
            for column in range(4):
                total += arguments.pose[row, column] * arguments.in_pose[task, column]
            arguments.numbers[row] = total
    elif shape != shape_of(target):
        return False
    fill_array(target, arguments.numbers)
    return True


@kernel
def read_twist(arguments: Arguments, loop: Loop, task: int, source: int, row: int) -> bool:
    """None switches off a task that is jogged, and says that any other's target stands still."""
    pipeline = loop.pipeline
    jogging = loop.request.call == JOG
    if source != arguments.builtins.none:
        rows, size = read_numbers(arguments.builtins, source, row, arguments.numbers)
        rates = arguments.numbers[:size]
        if rows != 0 or not place_twist(arguments.twists, pipeline, task, rates, arguments.along, jogging):
            return False
    elif jogging:
        pipeline.stack.factors[task] = 0.0
    if source == arguments.builtins.none or not is_on(pipeline.stack, task):
        clear_twist(pipeline, task)
    return True


@inline
def is_joints(arguments: Arguments, loop: Loop, source: int) -> bool:
    """Tell whether a goal is joint positions, and leave them in `numbers`."""
    return read_numbers(arguments.builtins, source, WHOLE, arguments.numbers) == (0, len(loop.q))


@inline
def place_joints(arguments: Arguments, loop: Loop) -> bool:
    """Make those the goal, unless Python has to bring them within the limits, or to drop a plan first."""
    request = loop.request
    joints = arguments.numbers[: len(request.joints)]
    good = len(request.waypoints) == 0
    for joint, position in enumerate(joints):
        good &= arguments.lower[joint] <= position <= arguments.upper[joint] and abs(position) <= LARGEST
    if good:
        copy_vector(joints, request.joints)
    return good
