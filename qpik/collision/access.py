"""What the rest of qpik may ask of obstacles and of `LinkShapes`, beyond their public attributes.

These are functions, not attributes, so that they are no promise to users.
"""

from collections.abc import Mapping

from qpik.collision.close_links import Allowances
from qpik.collision.covering import Cover
from qpik.collision.link_shapes import LinkShapes
from qpik.collision.obstacles import Obstacle, Solid


def solid_of(obstacle: Obstacle) -> Solid:
    """Return the struct that kernels read. It follows every change to the obstacle."""
    return obstacle._solid


def covers_of(shapes: LinkShapes) -> Mapping[str, Cover]:
    """Return each link's capsules as an array."""
    return shapes._covers


def allowances_of(shapes: LinkShapes) -> Allowances:
    """Return how deeply the covers of close links may overlap."""
    return shapes._allowances
