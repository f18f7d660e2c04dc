"""The papers' closed-form methods: the baselines to set beside `Servo` and `IK`.

The names here are public. The modules behind them may change.
"""

from qpik.classic.inverse import Baur, Park, ResolvedRate, SecondOrder
from qpik.classic.law import Law
from qpik.classic.near_singular import JacobianTranspose, QuadraticRate
from qpik.classic.objectives import (
    AvoidLimits,
    BendJoints,
    CenterJoints,
    HoldPosture,
    Objective,
    RaiseManipulability,
)
from qpik.spatial.coordinates import orientation_coordinates
from qpik.spatial.orientation_errors import l_matrix, orientation_error

__all__ = [
    "AvoidLimits",
    "Baur",
    "BendJoints",
    "CenterJoints",
    "HoldPosture",
    "JacobianTranspose",
    "Law",
    "Objective",
    "Park",
    "QuadraticRate",
    "RaiseManipulability",
    "ResolvedRate",
    "SecondOrder",
    "l_matrix",
    "orientation_coordinates",
    "orientation_error",
]
