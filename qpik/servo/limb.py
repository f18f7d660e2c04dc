"""A limb as the stages see it: its tasks, rows and joints, and what is remembered about it."""

from collections.abc import Callable

import numpy as np

from qpik.compiled import Hook, Hooks, Indices, Memory, Struct, inline, link
from qpik.servo.loop import JOG, Loop, Progress, steers_all
from qpik.servo.settings import Settings


class Fading(Memory):
    cost_scale: float = 1.0


class Limb(Struct):
    index: int
    tasks: Indices
    rows: Indices
    joints: Indices  # The first limb has the idle ones too.
    position_tolerance: float
    rotation_tolerance: float
    progress: Progress  # That of a robot's only limb is `Loop.progress`, which otherwise sums up all.
    fading: Fading


def new_limbs(settings: Settings, loop: Loop) -> list[Limb]:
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
            progress=loop.progress if count == 1 else Progress(heading=np.zeros(len(stack.weight))),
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
    met = loop.mode < JOG and not loop.pipeline.report.in_collision
    for task in limb.tasks:
        for errors in (loop.errors, loop.pipeline.stack.errors):
            met &= errors[task, 0] <= limb.position_tolerance and errors[task, 1] <= limb.rotation_tolerance
    return met


@inline
def pace_groups(loop: Loop) -> int:
    """Count the groups of joints that are slowed as one: the limbs, or all joints on a way to a waypoint."""
    return 1 if steers_all(loop) else len(loop.pipeline.stack.limb_speed)


@inline
def joint_in(loop: Loop, joint: int, group: int) -> bool:
    count, limb = pace_groups(loop), loop.pipeline.stack.limb_of_joint[joint]
    return count == 1 or bool(group == (limb if limb < count else 0))


@inline
def row_in(loop: Loop, row: int, group: int) -> bool:
    return pace_groups(loop) == 1 or bool(loop.pipeline.stack.limb_of_row[row] == group)
