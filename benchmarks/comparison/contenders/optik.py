"""OptIK: SLSQP with random restarts, in Rust."""

import optik

from comparison.contenders import TOLERANCE, Model, Solver


def ik(model: Model) -> Solver:
    robot = optik.Robot.from_urdf_file(model.urdf, model.base, model.frames[0])
    robot.set_parallelism(1)
    # Its tolerance is on the squared norm of the error.
    config = optik.SolverConfig(solution_mode="speed", max_time=1.0, tol_f=TOLERANCE**2)
    return Solver(
        lambda target, start: (config, target.tolist(), start.tolist()),
        robot.ik,
        lambda result: result and result[0],
    )
