"""The joints from the base to one frame, placed at several configurations at once.

This repeats `place_bodies` for one chain, with the poses kept in registers. It is kept because it makes a
batch of poses 1.7 times as fast, as benchmarks/lanes.py measures.
"""

import numpy as np

from qpik.compiled import (
    Flags,
    Indices,
    Matrices,
    Struct,
    Vector,
    inline,
    sine_and_cosine,
    store_lanes,
    store_triple,
)
from qpik.compiled.four_lanes import load_lanes, load_triple, new_lanes, spread
from qpik.model.tree import Tree, bodies_above
from qpik.spatial.vectors import Rotation, Triple, add, cross, pose_column, rotate, scale, subtract, turn_axes

# The columns of `Chain.joints`.
_AXIS, _ORIGIN, _SINE, _COSINE = 0, 3, 6, 7


class Chain(Struct):
    """Hinges and sliders, from the base outward. Joint j is at multiplier · q[0, column[j]] + offset."""

    variables: Indices  # For each column of `q`, where it is in the robot's q.
    column: Indices
    multiplier: Vector
    offset: Vector
    slides: Flags
    placement: Matrices  # Of each joint in the one before it, and then of the frame.
    q: Matrices  # In lanes, as the next is.
    joints: Matrices


def new_chain(tree: Tree, frame: int) -> Chain | None:
    """Return the chain to a frame, or None if it has a free or ball joint."""
    bodies = np.array(bodies_above(tree, frame), np.int64)
    if tree.quaternion[bodies].any():
        return None
    variables, column = np.unique(tree.variable[bodies], return_inverse=True)
    return Chain(
        variables=variables,
        column=column,
        multiplier=tree.multiplier[bodies],
        offset=tree.offset[bodies],
        slides=tree.slides[bodies],
        placement=np.concatenate([tree.placement[bodies], tree.frame_placement[[frame]]]),
        q=new_lanes(1, len(variables)),
        joints=new_lanes(len(bodies), _COSINE + 1),
    )


@inline
def place_chain(chain: Chain) -> tuple[Rotation, Triple]:
    """Return the frame's rotation and origin at `chain.q`, in each lane."""
    joints, placement = chain.joints, chain.placement
    for joint in range(len(joints)):  # These need not wait for each other, as the poses must.
        position = chain.multiplier[joint] * load_lanes(chain.q, 0, chain.column[joint]) + chain.offset[joint]
        sine, cosine = (position, position) if chain.slides[joint] else sine_and_cosine(position)
        store_lanes(joints, joint, _SINE, sine)
        store_lanes(joints, joint, _COSINE, cosine)
    x, y, z = _spread_column(placement, 0), _spread_column(placement, 1), _spread_column(placement, 2)
    origin = _spread_column(placement, 3)
    for joint in range(len(joints)):
        sine, cosine = load_lanes(joints, joint, _SINE), load_lanes(joints, joint, _COSINE)
        if chain.slides[joint]:
            origin = add(origin, scale(sine, z))
        else:
            x, y = add(scale(cosine, x), scale(sine, y)), subtract(scale(cosine, y), scale(sine, x))
        store_triple(joints, joint, _AXIS, z)
        store_triple(joints, joint, _ORIGIN, origin)
        axes = x, y, z
        origin = add(origin, rotate(axes, pose_column(placement, joint + 1, 3)))
        x, y, z = turn_axes(axes, placement, joint + 1)
    return (x, y, z), origin


@inline
def _spread_column(placement: Matrices, column: int) -> Triple:
    x, y, z = pose_column(placement, 0, column)
    return spread(x), spread(y), spread(z)


@inline
def write_chain_jacobian(chain: Chain, point: Triple, jacobian: Matrices) -> None:
    """Write each variable's twist at `point` to the first six columns of its row, once it is placed."""
    zero = spread(0.0), spread(0.0), spread(0.0)
    shared = len(chain.joints) > len(chain.variables)
    for column in range(len(chain.variables) if shared else 0):
        store_triple(jacobian, column, 0, zero)
        store_triple(jacobian, column, 3, zero)
    for joint in range(len(chain.joints)):
        axis, column = (
            scale(chain.multiplier[joint], load_triple(chain.joints, joint, _AXIS)),
            chain.column[joint],
        )
        linear, angular = cross(axis, subtract(point, load_triple(chain.joints, joint, _ORIGIN))), axis
        if chain.slides[joint]:
            linear, angular = axis, zero
        if shared:
            linear = add(linear, load_triple(jacobian, column, 0))
            angular = add(angular, load_triple(jacobian, column, 3))
        store_triple(jacobian, column, 0, linear)
        store_triple(jacobian, column, 3, angular)
