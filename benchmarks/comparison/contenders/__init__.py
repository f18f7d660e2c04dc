"""One file for each library. It runs in that library's environment, so it imports nothing else but numpy.

An IK function takes a `Model` and returns a `Solver`. A controller function takes a `Model` and `dt`, and
returns a `Begin`. Their keywords' defaults are the best settings that a search found.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

TOLERANCE = 1e-6  # Of IK, in m and in rad.


class Model(NamedTuple):
    name: str
    urdf: str
    base: str
    frames: tuple[str, ...]
    joints: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    velocity_limit: np.ndarray


class Solver(NamedTuple):
    """Only `solve` is timed, so no library pays for the conversions to and from its own types."""

    convert: Callable[[np.ndarray, np.ndarray], tuple]  # From a target and a start to `solve`'s arguments.
    solve: Callable[..., Any]
    read: Callable[[Any], Any]  # From `solve`'s result to q, or None if it claims no success.


# A tick goes from the positions now to the next, and is timed. `Begin` takes the start and a pose for each
# of the model's frames, and returns the tick of that move.
Tick = Callable[[np.ndarray], np.ndarray]
Begin = Callable[[np.ndarray, np.ndarray], Tick]
