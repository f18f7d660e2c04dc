"""Seeded random numbers for kernels."""

import numpy as np

from qpik.compiled.kernels import inline
from qpik.compiled.structs import Struct


class Random(Struct):
    """SplitMix64 (Steele, Lea and Flood, 2014), whose whole state is one number."""

    state: int


@inline
def uniform(random: Random) -> float:
    """Draw from [0, 1)."""
    bits = np.uint64(random.state) + np.uint64(0x9E3779B97F4A7C15)
    random.state = int(np.int64(bits))
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
