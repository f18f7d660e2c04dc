"""The Jacobian transpose method of Das, Slotine and Sheridan, and their hybrid with Newton's."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import PerJoint, as_floats, per_joint, positive, require_finite
from qpik.classic.ik_method import IKMethod, Inverse, damped_step, new_inverse, project_costs, row_error
from qpik.compiled import Flags, Hook, Matrix, Memory, Struct, Vector, kernel
from qpik.errors import InputError
from qpik.model.kinematics import Kinematics, body_twist
from qpik.qp.formulation import Terms
from qpik.qp.problem import BindBackend, Problem, row_value
from qpik.qp.term import Setup
from qpik.spatial.vectors import add, dot, pose_column, scale, subtract
from qpik.status import SOLVED

# In m². It keeps the push on a joint that sits on an obstacle finite.
_TOUCHING = 1e-12


class OptimalTranspose(IKMethod):
    """The step α S Jᵀ K_p e, plus a null-space motion toward a posture and away from obstacles: (2.2).

    α = N/(2D) of (A.10) and (A.11) leaves the least error that a step in this direction can. K_p holds
    the tasks' weights. The posture term is scaled by β ≤ 1, so that β²‖q − posture‖² never grows.

    Args:
        max_step: In rad. Beyond this length, S scales the revolute joints' step down to it, as in (B.11).
            It caps the null-space motion too.
        posture: The joint positions to prefer. The default is home.
        posture_gain: K, the fraction of the way to `posture` that a step goes in the null space.
        obstacles: (N, 3): points in the base frame, in m, that push every joint away.
        obstacle_gain: K_obs, in rad². Each push is this over the distance.
        limits: "reject", "clamp" or "ignore".
        steps: The most steps from one start.
    """

    _searches = 20
    _newton_within = 0.0

    def __init__(
        self,
        *,
        max_step: float = 0.5,
        posture: PerJoint | None = None,
        posture_gain: float = 0.0,
        obstacles: ArrayLike | None = None,
        obstacle_gain: float = 0.01,
        limits: str = "reject",
        steps: int = 100_000,
    ) -> None:
        self.max_step = positive(max_step, "max_step", infinite=True)
        self.posture, self.posture_gain = posture, positive(posture_gain, "posture_gain", zero=True)
        points = as_floats([] if obstacles is None else obstacles, "obstacles")
        if points.size and (points.ndim != 2 or points.shape[1] != 3):
            raise InputError(f"obstacles must be points, in an array of shape (N, 3); got {points.shape}.")
        self.obstacles = require_finite(points.reshape(-1, 3), "obstacles")
        self.obstacle_gain = positive(obstacle_gain, "obstacle_gain", zero=True)
        super().__init__(limits, steps)

    def _bind(self, terms: Terms, setup: Setup, bind_backend: BindBackend) -> Hook:
        robot = setup.robot
        if terms.constraints:
            raise InputError(
                f"{type(self).__name__} cannot keep the constraint {terms.constraints[0].name}. "
                'Leave it out, or use method="qp".'
            )
        posture = per_joint(
            {} if self.posture is None else self.posture, robot.joint_names, "posture", robot.home
        )
        data = _Transpose(
            inverse=new_inverse(terms, bind_backend, setup.problem),
            kinematics=setup.context.kinematics,
            bound=_PostureBound(),
            slides=robot.prismatic,
            max_step=self.max_step,
            newton_within=self._newton_within,
            posture=require_finite(posture, "posture"),
            posture_gain=self.posture_gain,
            obstacles=self.obstacles,
            obstacle_gain=self.obstacle_gain,
            torque=np.zeros(robot.dof),
            drift=np.zeros(robot.dof),
        )
        return Hook(_step, data)


class TransposeNewton(OptimalTranspose):
    """Newton's step J⁺e where it is short, and the transpose's where it is not, as near a singularity.

    Args:
        newton_within: The longest Newton step to take, in rad or m.

    The other options are those of `OptimalTranspose`.
    """

    def __init__(
        self,
        *,
        newton_within: float = 1.0,
        max_step: float = 0.5,
        posture: PerJoint | None = None,
        posture_gain: float = 0.0,
        obstacles: ArrayLike | None = None,
        obstacle_gain: float = 0.01,
        limits: str = "reject",
        steps: int = 500,
    ) -> None:
        self.newton_within = self._newton_within = positive(newton_within, "newton_within", infinite=True)
        super().__init__(
            max_step=max_step,
            posture=posture,
            posture_gain=posture_gain,
            obstacles=obstacles,
            obstacle_gain=obstacle_gain,
            limits=limits,
            steps=steps,
        )


class _PostureBound(Memory):
    value: float = 0.0  # β ‖q − posture‖ at the last step.


class _Transpose(Struct):
    kinematics: Kinematics
    inverse: Inverse
    slides: Flags
    max_step: float
    newton_within: float
    posture: Vector
    posture_gain: float
    obstacles: Matrix
    obstacle_gain: float
    bound: _PostureBound
    torque: Vector
    drift: Vector  # The null-space motion.


def _step(method: _Transpose, problem: Problem) -> None:
    step, drift = problem.solution, method.drift
    _pull_to_posture(method, problem)
    _push_from_obstacles(method, problem)
    project_costs(method.inverse, problem)
    for joint in range(len(step)):
        drift[joint], problem.gradient[joint] = -problem.gradient[joint] / problem.weight[joint], 0.0

    newton = method.newton_within > 0
    if newton:
        damped_step(method.inverse, problem, 0.0)
        newton = problem.outcome == SOLVED and _length(step) <= method.newton_within
    if not newton:
        _transpose_step(method, problem)
    fraction = 1 / max(_length(drift) / method.max_step, 1.0)
    for joint in range(len(step)):
        step[joint] += fraction * drift[joint]
    problem.outcome = SOLVED


@kernel
def _length(vector: Vector) -> float:
    total = 0.0
    for entry in vector:
        total += entry**2
    return math.sqrt(total)


@kernel
def _transpose_step(method: _Transpose, problem: Problem) -> None:
    step, torque, turning = problem.solution, method.torque, 0.0
    for joint in range(len(step)):
        torque[joint] = 0.0
        for row in range(problem.task_rows):
            torque[joint] += problem.matrix[row, joint] * method.inverse.weight[row] * row_error(problem, row)
        step[joint] = torque[joint] / problem.weight[joint]
        turning += 0.0 if method.slides[joint] else step[joint] ** 2
    alpha = _best_multiple(method, problem)
    excess = alpha * math.sqrt(turning) / method.max_step
    if excess > 1:
        for joint in range(len(step)):
            step[joint] /= 1.0 if method.slides[joint] else excess
        # A larger α would only undo S.
        alpha = min(alpha, _best_multiple(method, problem))
    for joint in range(len(step)):
        step[joint] *= alpha


@kernel
def _best_multiple(method: _Transpose, problem: Problem) -> float:
    """Return N/(2D) for the direction in `problem.solution`."""
    gain = curvature = 0.0
    for joint in range(len(method.torque)):
        gain += method.torque[joint] * problem.solution[joint]
    for row in range(problem.task_rows):
        curvature += method.inverse.weight[row] * row_value(problem, row, problem.solution) ** 2
    return gain / curvature if curvature > 0 else 0.0


@kernel
def _pull_to_posture(method: _Transpose, problem: Problem) -> None:
    q, away = method.kinematics.q, method.drift
    for joint in range(len(q)):
        away[joint] = q[joint] - method.posture[joint]
    distance = _length(away)
    # A search that starts at the posture has no bound yet: one of 0 would switch the term off for good.
    bounded = 0 < method.bound.value < distance
    beta = method.bound.value / distance if bounded else 1.0
    method.bound.value = beta * distance
    for joint in range(len(q)):
        problem.gradient[joint] += beta * method.posture_gain * away[joint]


@kernel
def _push_from_obstacles(method: _Transpose, problem: Problem) -> None:
    kinematics, points = method.kinematics, method.obstacles
    for pushed in range(1, len(kinematics.poses) if len(points) else 0):
        origin, force = pose_column(kinematics.poses, pushed, 3), (0.0, 0.0, 0.0)
        for index in range(len(points)):
            away = subtract(origin, (points[index, 0], points[index, 1], points[index, 2]))
            force = add(force, scale(method.obstacle_gain / (dot(away, away) + _TOUCHING), away))
        body = pushed
        while body != 0:
            linear = body_twist(kinematics, body, origin)[0]
            problem.gradient[kinematics.tree.variable[body]] -= dot(linear, force)
            body = kinematics.tree.parent[body]
