"""The Robotics Toolbox for Python: two IK solvers, and Haviland and Corke's controller."""

import numpy as np
import qpsolvers
import roboticstoolbox
from roboticstoolbox.models.URDF.URDFRobot import URDF_read

from comparison.contenders import TOLERANCE, Begin, Model, Solver

_RESIDUAL = TOLERANCE**2 / 2  # Its tolerance is on half the squared error.


def _chain(model: Model) -> roboticstoolbox.ETS:
    return roboticstoolbox.Robot(URDF_read(model.urdf)[0]).ets(end=model.frames[0]).compile()


def _read(result):
    return result.q if result.success else None


def ik_lm(model: Model, *, steps=20, damping=0.1, method="chan", searches=1000) -> Solver:
    settings = steps, searches, _RESIDUAL, None, True, damping, method
    return Solver(lambda target, start: (target, start, *settings), _chain(model).ik_LM, _read)


def ik_qp(model: Model, *, steps=30, damping=0.1, repulsion=0.0) -> Solver:
    chain = _chain(model)
    solver = roboticstoolbox.IK_QP(ilimit=steps, slimit=100, tol=_RESIDUAL, seed=0, kj=damping, kq=repulsion)
    return Solver(lambda target, start: (chain, target, start), solver.solve, _read)


def controller(model: Model, *, dt: float, gain=2.0, joint_weight=0.01, influence=0.9, stop=0.05) -> Begin:
    """The paper's (51): velocity norm, manipulability, slack weighted by 1 / error, and velocity dampers."""
    chain, count = _chain(model), len(model.joints)
    weights, linear = np.full(count + 6, joint_weight), np.zeros(count + 6)
    rows = np.hstack([np.zeros((6, count)), np.eye(6)])
    # The bound on the slack grows with the gain, or a far target would leave no solution.
    upper = np.r_[model.velocity_limit, np.full(6, 5 * gain)]
    lower = -upper

    def damper(room):
        slowed = np.where(room < influence, (room - stop) / (influence - stop), np.inf)
        return np.minimum(slowed, model.velocity_limit)

    def begin(start, poses):
        def tick(q):
            error = roboticstoolbox.angle_axis(chain.eval(q), poses[0])
            weights[count:] = 1 / max(np.abs(error).sum(), 1e-9)
            rows[:, :count] = chain.jacob0(q)
            linear[:count] = -chain.jacobm(q)[:, 0]
            lower[:count], upper[:count] = -damper(q - model.lower), damper(model.upper - q)
            x = qpsolvers.solve_qp(
                np.diag(weights), linear, A=rows, b=gain * error, lb=lower, ub=upper, solver="daqp"
            )
            return q if x is None else q + dt * x[:count]

        return tick

    return begin
