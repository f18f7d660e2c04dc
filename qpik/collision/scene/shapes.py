"""A robot's shapes, as the flat arrays that kernels read."""

from qpik.compiled import IndexMatrix, Indices, Matrix, Struct, Vector


class Shapes(Struct):
    """A robot's capsules, link by link. A sphere is a capsule of no length."""

    body: Indices
    local: Matrix  # For each shape: its start and its span, in its body's frame.
    placed: Matrix  # The same in the base frame.
    radius: Vector
    bound: Vector  # The radius of the sphere round its middle.

    first: Indices  # Each link's first shape, and then the number of shapes.
    local_center: Matrix
    center: Matrix
    link_bound: Vector

    link_pairs: IndexMatrix  # Two links, and the range of their rows in `pairs`.
    pairs: IndexMatrix  # Two shapes that may meet.
    pair_margin: Vector
    pair_radii: Vector  # The sum of the two, less the depth to which they may overlap.
    margins: Matrix  # (obstacle, shape). A negative one is a depth that is allowed, and −∞ is no check.
