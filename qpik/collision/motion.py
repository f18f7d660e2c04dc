"""Checking motions against a scene: the interface for the planner and for Servo.

**A way to stop.** `new_lookout(robot, scenes)` gives a `Lookout`. In a kernel, write a segment's ends to
`lookout.walk.origin` and `lookout.walk.end`, and each joint's greatest deviation from it to
`lookout.batch.deviation`. Then `clear_fraction(lookout, budget)` returns how much of the segment, from its
origin, is certainly free of contact with still obstacles and of the robot with itself:

- A pair that is clear at the origin keeps a distance above 0, at every deviation.
- A pair that is in contact there gets no deeper along the segment than `verdicts.GIVE`.

The budget is in units of `Batch.work`. It is looked at between batches, and there is always one batch, which
is all that it takes while everything is far. What is left unproved does not count as free.

**Changes.** Every check follows its scene by itself. To learn that a way must be checked again, watch
`scene.revision.changes`, or `changes(lookout)` in a kernel. It grows whenever an obstacle is added, removed,
moved or resized, and whenever an object is attached or let go.
"""

from collections.abc import Sequence

import numpy as np

from qpik.collision.batch import (
    WALKING,
    Batch,
    Walk,
    fill,
    new_batch,
    new_walk,
    proved,
    relieve,
    run_checks,
    set_out,
    take_in,
)
from qpik.collision.scene import Revision, RobotScene, Scene, sweep_hook
from qpik.collision.sweep import check_scene, check_solid
from qpik.collision.travel import BODY_COLUMNS, LINK_COLUMNS, Sweep
from qpik.compiled import (
    ALL_LANES,
    LANES,
    Hook,
    Hooks,
    Struct,
    call,
    compile_kernel,
    inline,
    kernel,
    link,
    new_lanes,
    python_hook,
)
from qpik.model.access import tree_of
from qpik.model.robot import Robot

# A blocked segment is narrowed down until the free part is known to this fraction of its own length.
_PRECISION = 0.02


class _Current(Struct):
    revision: Revision
    seen: int = -1
    refresh: Hooks
    work: Hooks


def bind_scene(scene: Scene, robot: Robot, batch: Batch) -> Hook:
    """Return the check that judges `batch` against a scene, which must have admitted the robot."""
    compile_kernel(check_solid)  # A solid may be added between ticks.

    def copy() -> tuple[int, Hooks]:
        with scene.lock:
            seen, robot_scene = scene.revision.number, scene.robot_scenes[robot]
        return seen, link([Hook(check_scene, _new_sweep(scene, robot_scene, robot, batch))])

    def refresh() -> None:
        current.seen, latest = copy()
        current.work.addresses[:] = latest.addresses  # In place, since the calling kernel has the array.
        vars(current.work)["_kept_alive"] = vars(latest)["_kept_alive"]

    seen, work = copy()
    current = _Current(revision=scene.revision, seen=seen, refresh=link([python_hook(refresh)]), work=work)
    return Hook(_check_current, current)


def _check_current(current: _Current, batch: Batch) -> None:
    if current.seen != current.revision.number:
        call(current.refresh, 0, batch)
    batch.changes += current.revision.changes
    if batch.live:
        call(current.work, 0, batch)


def _new_sweep(scene: Scene, robot_scene: RobotScene, robot: Robot, batch: Batch) -> Sweep:
    layout, margins, tree = robot_scene.layout, robot_scene.margins, tree_of(robot)
    shapes, count = layout.new_shapes(list(margins.values())), len(tree.parent)
    bodies = new_lanes(count, BODY_COLUMNS)
    bodies[0, :9] = np.eye(3).reshape(9, 1)
    return Sweep(
        batch=batch,
        tree=tree,
        shapes=shapes,
        obstacles=link([sweep_hook(each) for each in margins]),
        margin=scene.margin,
        widest=max(scene.margin, scene.self_margin or 0.0),
        core=layout.core,
        next_shape=layout.next_shape,
        pair_room=layout.pair_room,
        relief=np.zeros(len(shapes.pairs) + shapes.margins.size),
        bodies=bodies,
        links=new_lanes(len(layout.core), LINK_COLUMNS),
        placed=new_lanes(len(shapes.radius), 6),
        is_placed=np.zeros(len(layout.core), bool),
        rate=np.zeros(count),
        stray=np.zeros(count),
        extension=np.zeros(count),
        length=np.linalg.norm(tree.placement[:, :3, 3], axis=1),
    )


class Lookout(Struct):
    """The workspace of `clear_fraction`. It remembers nothing between calls."""

    walk: Walk
    batch: Batch
    checks: Hooks


def new_lookout(robot: Robot, scenes: Sequence[Scene]) -> Lookout:
    batch = new_batch(robot.dof)
    batch.contact_only = True
    return Lookout(
        walk=new_walk(robot.dof),
        batch=batch,
        checks=link([bind_scene(each, robot, batch) for each in scenes]),
    )


@inline
def changes(lookout: Lookout) -> int:
    """Return a number that grows whenever one of the scenes changes."""
    run_checks(lookout.batch, lookout.checks, 0)
    return lookout.batch.changes


@kernel
def clear_fraction(lookout: Lookout, budget: int) -> float:
    """Return the fraction of the segment that is proved free. It is exactly 1 if all of it is."""
    walk, batch = lookout.walk, lookout.batch
    last, batch.relieved, batch.relieving = batch.work + budget, False, False
    set_out(walk)
    while True:
        fill(batch, walk)
        run_checks(batch, lookout.checks, ALL_LANES)
        if (batch.blocked or batch.unsure) and not batch.relieved:  # Perhaps a pair starts in contact.
            for joint in range(len(walk.origin)):
                for lane in range(LANES):
                    batch.q[0, joint, lane] = walk.origin[joint]
            blocked, unsure, live = batch.blocked, batch.unsure, batch.live
            batch.relieved = True
            if relieve(batch, lookout.checks, 1, True) > 0:
                set_out(walk)
                continue
            batch.blocked, batch.unsure, batch.live = blocked, unsure, live
        if take_in(batch, walk) != WALKING or batch.work >= last:
            return proved(walk)
        if walk.reach < 1 and proved(walk) >= (1 - _PRECISION) * walk.reach:
            return proved(walk)
