"""What the rest of qpik may ask of an obstacle, beyond its public attributes.

This is a function, not an attribute, so that it is no promise to users.
"""

from qpik.collision.geometry.obstacles import Obstacle, Solid


def solid_of(obstacle: Obstacle) -> Solid:
    """Return the struct that kernels read. It follows every change to the obstacle."""
    return obstacle._solid
