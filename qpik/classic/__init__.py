"""The papers' closed-form methods: the baselines to set beside `Servo` and `IK`.

The names here are public. The modules behind them may change.
"""

from qpik.classic.discrete import DiscreteIK
from qpik.classic.ik_damped import LevenbergMarquardt, NewtonRaphson, PaperQP
from qpik.classic.ik_method import IKMethod
from qpik.classic.ik_transpose import OptimalTranspose, TransposeNewton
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
from qpik.classic.obstacle_distance import AvoidPoints
from qpik.classic.stability import is_stable, mapping_matrix, spectral_radius
from qpik.spatial.coordinates import orientation_coordinates
from qpik.spatial.orientation_errors import l_matrix, orientation_error

__all__ = [
    "AvoidLimits",
    "AvoidPoints",
    "Baur",
    "BendJoints",
    "CenterJoints",
    "DiscreteIK",
    "HoldPosture",
    "IKMethod",
    "JacobianTranspose",
    "Law",
    "LevenbergMarquardt",
    "NewtonRaphson",
    "Objective",
    "OptimalTranspose",
    "PaperQP",
    "Park",
    "QuadraticRate",
    "RaiseManipulability",
    "ResolvedRate",
    "SecondOrder",
    "TransposeNewton",
    "is_stable",
    "l_matrix",
    "mapping_matrix",
    "orientation_coordinates",
    "orientation_error",
    "spectral_radius",
]
