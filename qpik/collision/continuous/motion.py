"""Checking motions against a scene: the interface for the planner and for Servo.

`new_validator(robot, scenes)` gives a `MotionValidator`. In a kernel, write a segment's ends to its
`edge.origin` and `edge.end`, and each joint's greatest deviation from the segment to its `batch.deviation`.
Then `clear_fraction(validator, budget)` returns how much of the segment, from its origin, is certainly free
of contact with still obstacles and of the robot with itself:

- A pair that is clear at the origin keeps a distance above 0, at every deviation.
- A pair that is in contact there gets no deeper along the segment than `verdicts.DEPTH_TOLERANCE`.

The budget is in units of `Batch.work`. It is looked at between batches, and there is always one batch, which
is all that it takes while everything is far. What is left unproved does not count as free.

Every check follows its scene by itself. To learn that a path must be checked again, watch
`scene.revision.changes`, or `changes(validator)` in a kernel. It grows whenever an obstacle is added,
removed, moved or resized, and whenever an object is attached or let go.
"""

from collections.abc import Sequence

import numpy as np

from qpik.collision.continuous.batch import (
    UNDECIDED,
    Batch,
    EdgeCheck,
    fill,
    measure_depths,
    new_batch,
    new_edge_check,
    proved_fraction,
    record_verdicts,
    run_checks,
    start_edge,
)
from qpik.collision.continuous.boxes import BOX_COLUMNS
from qpik.collision.continuous.held_sweep import check_with_links, compile_held_checks, with_held_check
from qpik.collision.continuous.sweep import check_scene, check_solid, sweep_hook
from qpik.collision.continuous.travel import BODY_COLUMNS, LINK_COLUMNS, SUM_COLUMNS, Sweep
from qpik.collision.scene.scene import Revision, RobotScene, Scene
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
    """Return the check that tests `batch` against a scene, which must have admitted the robot."""
    compile_kernel(check_solid)  # A solid may be added between ticks.

    def copy() -> tuple[int, Hooks]:
        with scene.lock:
            seen = scene.revision.number
            robot_scene = scene.robot_scenes[robot]
            robot_scene = robot_scene._replace(margins=dict(robot_scene.margins))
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
    layout = robot_scene.layout
    margins = robot_scene.margins
    tree = tree_of(robot)
    shapes = layout.new_shapes(list(margins.values()))
    count = len(tree.parent)
    bodies = new_lanes(count, BODY_COLUMNS)
    bodies[0, :9] = np.eye(3).reshape(9, 1)
    hooks = [sweep_hook(each) for each in margins]
    pairs = len(shapes.pairs) + shapes.margins.size
    if layout.held is not None:
        compile_held_checks(False)
        hooks = [with_held_check(hook, layout.held, each) for hook, each in zip(hooks, margins, strict=True)]
        hooks.append(Hook(check_with_links, layout.held))
        pairs += layout.held.margins.size
    return Sweep(
        batch=batch,
        tree=tree,
        shapes=shapes,
        obstacles=link(hooks),
        margin=scene.margin,
        widest=max(scene.margin, scene.self_margin or 0.0),
        core=layout.core,
        next_shape=layout.next_shape,
        pair_room=layout.pair_room,
        allowed_depth=np.zeros(pairs),
        bodies=bodies,
        links=new_lanes(len(layout.core), LINK_COLUMNS),
        boxes=new_lanes(-(-len(layout.core) // LANES), BOX_COLUMNS),
        placed=new_lanes(len(shapes.radius), 6),
        is_placed=np.zeros(len(layout.core), bool),
        rate=np.zeros(count),
        deviation=np.zeros(count),
        extension=np.zeros(count),
        length=np.linalg.norm(tree.placement[:, :3, 3], axis=1),
        sums=np.zeros((count, SUM_COLUMNS)),
    )


class MotionValidator(Struct):
    """The workspace of `clear_fraction`. It remembers nothing between calls."""

    edge: EdgeCheck
    batch: Batch
    checks: Hooks


def new_validator(robot: Robot, scenes: Sequence[Scene]) -> MotionValidator:
    batch = new_batch(robot.dof)
    batch.contact_only = batch.still_only = True
    return MotionValidator(
        edge=new_edge_check(robot.dof),
        batch=batch,
        checks=link([bind_scene(each, robot, batch) for each in scenes]),
    )


@inline
def changes(validator: MotionValidator) -> int:
    """Return a number that grows whenever one of the scenes changes."""
    run_checks(validator.batch, validator.checks, 0)
    return validator.batch.changes


@kernel
def clear_fraction(validator: MotionValidator, budget: int) -> float:
    """Return the fraction of the segment that is proved free. It is exactly 1 if all of it is."""
    edge = validator.edge
    batch = validator.batch
    last = batch.work + budget
    batch.allow_depths = False
    batch.measuring = False
    start_edge(edge)
    while True:
        fill(batch, edge)
        run_checks(batch, validator.checks, ALL_LANES)
        if (batch.blocked or batch.unsure) and not batch.allow_depths:  # Perhaps a pair starts in contact.
            for joint in range(len(edge.origin)):
                for lane in range(LANES):
                    batch.q[0, joint, lane] = edge.origin[joint]
            blocked = batch.blocked
            unsure = batch.unsure
            live = batch.live
            batch.allow_depths = True
            if measure_depths(batch, validator.checks, 1, True) > 0:
                start_edge(edge)
                continue
            batch.blocked = blocked
            batch.unsure = unsure
            batch.live = live
        if record_verdicts(batch, edge) != UNDECIDED or batch.work >= last:
            return proved_fraction(edge)
        if edge.reach < 1 and proved_fraction(edge) >= (1 - _PRECISION) * edge.reach:
            return proved_fraction(edge)
