"""A limb as the stages see it: its tasks, rows and joints, and what is remembered about it."""

from collections.abc import Callable

import numpy as np

from qpik.compiled import Hook, Hooks, Indices, Memory, Struct, Vector, inline, link
from qpik.servo.loop import Loop, steers_all
from qpik.servo.motion.deadline import Deadline, new_deadline
from qpik.servo.request import JOG
from qpik.servo.settings import Settings


class Progress(Memory):
    """How a limb's tasks are getting on. motion/progress.py writes it, for the next tick to read."""

    filtered: float = 1.0  # 1 while the tasks advance freely, 0 when they are stuck.
    latest: float = 1.0
    stalled: bool = False
    heading: Vector  # The direction of ν when progress was last slow.
    nudged: bool = False
    idle_time: float = 0.0  # In s: how long the costs alone have been moving the arm.
    settled: bool = False  # The tasks are met, and the costs have done all that they can.


class Fading(Memory):
    cost_scale: float = 1.0


class Limb(Struct):
    index: int
    tasks: Indices
    rows: Indices
    joints: Indices  # The first limb has the idle ones too.
    position_tolerance: float
    rotation_tolerance: float
    progress: Progress
    deadline: Deadline
    fading: Fading


def new_limbs(settings: Settings, loop: Loop, world: Hooks) -> list[Limb]:
    stack = loop.pipeline.stack
    count = len(stack.limb_speed)
    return [
        Limb(
            index=index,
            tasks=np.flatnonzero(stack.limb_of_task == index).copy(),
            rows=np.flatnonzero(stack.limb_of_row == index).copy(),
            joints=np.flatnonzero(stack.limb_of_joint % count == index).copy(),
            position_tolerance=settings.position_tolerance,
            rotation_tolerance=settings.rotation_tolerance,
            progress=Progress(heading=np.zeros(len(stack.weight))),
            deadline=new_deadline(loop, index, world),
            fading=Fading(),
        )
        for index in range(count)
    ]


def for_each(limbs: list[Limb], function: Callable[..., None]) -> Hooks:
    """Return the hooks that run `function(limb, loop)` on each limb."""
    return link([Hook(function, limb) for limb in limbs])


@inline
def limb_arrived(limb: Limb, loop: Loop) -> bool:
    """Tell whether a limb's tasks are met, both as measured and as predicted."""
    met = loop.call < JOG and not loop.pipeline.report.in_collision
    for task in limb.tasks:
        for errors in (loop.errors, loop.pipeline.stack.errors):
            met &= errors[task, 0] <= limb.position_tolerance and errors[task, 1] <= limb.rotation_tolerance
    return met


@inline
def pace_groups(loop: Loop) -> int:
    """Count the groups of joints that are slowed as one: the limbs, or all joints if all are steered."""
    return 1 if steers_all(loop) else len(loop.pipeline.stack.limb_speed)


@inline
def joint_in(loop: Loop, joint: int, group: int) -> bool:
    count = pace_groups(loop)
    limb = loop.pipeline.stack.limb_of_joint[joint]
    return count == 1 or bool(group == (limb if limb < count else 0))


@inline
def row_in(loop: Loop, row: int, group: int) -> bool:
    return pace_groups(loop) == 1 or bool(loop.pipeline.stack.limb_of_row[row] == group)
