"""`Servo`: one QP for each control tick."""

import copy
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.backends.choice import Backend, choose_backend
from qpik.backends.outside import Solve
from qpik.checks import as_array, copy_into, instance, positive, require_finite
from qpik.compiled import compile_kernel
from qpik.model.robot import Robot
from qpik.qp.demand import Gains
from qpik.qp.formulation import Formulation
from qpik.qp.standard_form import standard_form
from qpik.qp.term import Constraint, Cost, Task
from qpik.servo.tick import Loop, tick
from qpik.simulation.loop import simulate
from qpik.simulation.results import Motion, Step
from qpik.status import BAD_INPUT, STATUSES
from qpik.terms.defaults import complete_terms
from qpik.terms.joint_damper import JointDamper

if TYPE_CHECKING:
    import qpsolvers

_DEFAULT_DAMPER = JointDamper(repel=False)


class Servo:
    """A reactive velocity controller. Give each control loop its own: it keeps state between ticks.

    Every command is finite and within the robot's position and velocity limits.

    Args:
        robot: The robot.
        dt: The control period, in s.
        tasks: What to achieve. The default is one `PoseTask` on the tip.
        costs: What to prefer. The default is `Manipulability`. A `VelocityNorm` is added if there is none.
        constraints: Limits beside the robot's own and `damper`.
        backend: "native", the name of an installed qpsolvers solver, or a `Backend` of your own.
        gain: k in ν = k e, in 1/s. Above 1 / dt it counts as 1 / dt, so the loop cannot go unstable.
        angular_gain: The gain on rotation, if it is to differ.
        max_linear_speed: The cap on the speed that `step` asks of the tool, in m/s.
        max_angular_speed: Likewise, in rad/s. One factor slows both, so the tool keeps its path.
        damper: The damper on the joint limits, or None for none.
        position_tolerance: Within this many m, and `rotation_tolerance` rad, a step has arrived.
        rotation_tolerance: See above.
    """

    def __init__(
        self,
        robot: Robot,
        dt: float = 0.002,
        *,
        tasks: Iterable[Task] | Task | None = None,
        costs: Iterable[Cost] | Cost | None = None,
        constraints: Iterable[Constraint] | Constraint | None = (),
        backend: str | Backend | Solve = "native",
        gain: float = 5.0,
        angular_gain: float | None = None,
        max_linear_speed: float = 1.0,
        max_angular_speed: float = math.pi,
        damper: JointDamper | None = _DEFAULT_DAMPER,
        position_tolerance: float = 1e-4,
        rotation_tolerance: float = 1e-3,
    ) -> None:
        self._robot, self._dt, self._backend = robot, positive(dt, "dt"), backend
        terms = complete_terms(robot, tasks, costs, constraints, servoing=True)
        dampers = () if damper is None else (instance(damper, JointDamper, "damper"),)
        self._terms = terms._replace(constraints=terms.constraints + dampers)
        linear = positive(gain, "gain")
        angular = linear if angular_gain is None else positive(angular_gain, "angular_gain")
        self._gains = Gains(
            (min(linear, 1 / self._dt), min(angular, 1 / self._dt)),
            (
                positive(max_linear_speed, "max_linear_speed", infinite=True),
                positive(max_angular_speed, "max_angular_speed", infinite=True),
            ),
        )
        self._position_tolerance = positive(position_tolerance, "position_tolerance")
        self._rotation_tolerance = positive(rotation_tolerance, "rotation_tolerance")
        self._prepare()

    @property
    def robot(self) -> Robot:
        """The robot that this servo was made for."""
        return self._robot

    @property
    def dt(self) -> float:
        """The control period, in s."""
        return self._dt

    def step(self, q: ArrayLike, target: Any) -> Step:
        """Return the command that moves the robot from `q`, (dof,), toward `target`.

        `target` is a (4, 4) pose in the base frame. With several tasks, give one target for each.
        """
        self._formulation.write_targets(target)
        return self._command(q, False)

    def jog(self, q: ArrayLike, twist: ArrayLike) -> Step:
        """Return the command that gives the tool a (6,) twist: m/s, then rad/s, along the base's axes.

        With several tasks, give one velocity for each, with an entry for each of its rows.
        """
        formulation, demand = self._formulation, self._formulation.demand
        for index, value in enumerate(formulation.per_task(twist, "twist")):
            copy_into(
                demand.feedforward[demand.first_row[index] : demand.first_row[index + 1]], value, "twist"
            )
        return self._command(q, True)

    def run(self, q0: ArrayLike, target: Any, timeout: float = 15.0) -> Motion:
        """Simulate a move from rest at `q0`, until it arrives or `timeout` s of robot time have passed.

        It runs on a copy, so a live control loop is not disturbed.
        """
        start, duration = as_array(q0, (self._robot.dof,), "q0"), positive(timeout, "timeout", zero=True)
        twin = copy.copy(self)
        twin.reset()
        return simulate(lambda _, q: twin.step(q, target), start, self._dt, duration)

    def problem(self, q: ArrayLike, target: Any) -> "qpsolvers.Problem":
        """Return the QP that `step` would solve, over x = (q̇, δ), and change nothing."""
        self._formulation.write_targets(target)
        copy_into(self._formulation.q, q, "q")
        if self._tick(self._loop, False, False)[0] == BAD_INPUT:
            self._formulation.refuse_input("q")
        return standard_form(self._formulation.problem)

    def reset(self) -> None:
        """Forget the past ticks."""
        self._formulation.problem.warm = False

    def _command(self, q: ArrayLike, jogging: bool) -> Step:
        loop = self._loop
        copy_into(self._formulation.q, q, "q")
        status, arrived, position_error, rotation_error = self._tick(loop, jogging, True)
        if status == BAD_INPUT:
            require_finite(self._formulation.demand.feedforward, "twist")
            self._formulation.refuse_input("q")
        velocity, next_q, slack = loop.velocity.copy(), loop.next_q.copy(), loop.slack.copy()
        return Step(velocity, next_q, STATUSES[status], arrived, position_error, rotation_error, slack)

    def _prepare(self) -> None:
        robot = self._robot
        self._formulation = Formulation(
            robot, self._terms, choose_backend(self._backend), dt=self._dt, gains=self._gains
        )
        self._tick = compile_kernel(tick)
        self._loop = Loop(
            pipeline=self._formulation.pipeline,
            position_tolerance=self._position_tolerance,
            rotation_tolerance=self._rotation_tolerance,
            velocity=np.zeros(robot.dof),
            next_q=np.zeros(robot.dof),
            slack=np.zeros(self._formulation.problem.task_rows),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_formulation", "_tick", "_loop")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()
