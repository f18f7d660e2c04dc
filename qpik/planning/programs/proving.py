"""Proving that a joint path keeps the margins and the other constraints."""

import numpy as np

from qpik.collision.continuous.batch import measure_depths
from qpik.compiled import compile_kernel
from qpik.planning.path_checks import PathChecks
from qpik.planning.programs.joint_path import JointPath
from qpik.planning.retiming_proof import Proof, new_proof, prove_more, start_proof
from qpik.trajectory.path.spline import Spline

# Within this many rad of its start, a path may be as far inside a margin as it is there.
_DEPARTURE = 0.5


def first_obstruction(checks: PathChecks, path: JointPath) -> float | None:
    """Return the s at which a path first breaks a constraint, or None if it is free."""
    if not len(checks.hooks.addresses):
        return None
    batch = checks.batch
    batch.q[0] = path.coefficients[0, 0][:, None]
    compile_kernel(measure_depths)(batch, checks.hooks, 1, True)
    lengths = np.append(0.0, np.cumsum(path.span_lengths()))
    # The proof's own lengths are meant as rad.
    scale = lengths[-1] / path.length
    proof = new_proof(batch, checks.hooks)
    proof.near_start = scale * float(np.interp(_DEPARTURE, lengths, path.knots))
    proof.near_end = np.inf
    is_free = compile_kernel(_prove_all)(proof, path.scaled(scale).as_spline())
    batch.deviation[:] = 0.0
    return None if is_free else proof.s / scale


def _prove_all(proof: Proof, spline: Spline) -> bool:
    start_proof(proof, False)
    while proof.s < spline.knots[spline.spans]:
        if not prove_more(proof, spline):
            return False
    return True
