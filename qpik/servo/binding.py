"""A servo's settings, and the workspace that is built from them."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from qpik.backends.native import bind_native
from qpik.checks import FLOAT, as_shape, copy_into, require_finite
from qpik.compiled import Hook, Struct, bind_kernel, link
from qpik.model.robot import Robot
from qpik.qp.braking import planned_braking
from qpik.qp.formulation import Formulation, Terms
from qpik.qp.problem import Problem
from qpik.qp.targets import PoseTarget
from qpik.qp.task_stack import Gains
from qpik.qp.term import Constraint
from qpik.servo.loop import Loop, new_memory
from qpik.servo.plan import keep_to_path, steer_to_waypoint
from qpik.servo.smoothing import bind_smoothing
from qpik.servo.tick import tick
from qpik.simulation.results import PackedStep, Step
from qpik.status import BAD_INPUT, STATUSES
from qpik.terms.constraints.acceleration_limit import RateLimit
from qpik.terms.constraints.tool_speed_limit import ToolSpeedLimit
from qpik.terms.defaults import narrowed

_new_step: Callable[[], PackedStep] = cast(Any, PackedStep)


class Settings(NamedTuple):
    """A servo's checked options, as `Servo` describes them."""

    robot: Robot
    dt: float
    terms: Terms
    constraints: tuple[Constraint, ...]  # Those of `terms` that the caller gave.
    gains: Gains
    keep_path: bool
    recover: bool
    position_tolerance: float
    rotation_tolerance: float


class Binding:
    """The compiled loop of one servo."""

    def __init__(self, settings: Settings, bind_backend: Callable[[Problem], Hook]) -> None:
        terms, rows = settings.terms, sum(len(task.units) for task in settings.terms.tasks)
        robot = narrowed(settings.robot, terms.constraints)
        self.formulation = formulation = Formulation(
            robot,
            terms,
            bind_backend,
            dt=settings.dt,
            gains=settings.gains,
            spare_rows=rows * settings.keep_path,
        )
        problem, native = formulation.problem, bind_backend is bind_native
        # A gain that is quicker than the jerk limit lets the joints answer would make the arm hunt.
        delay = max(planned_braking(problem, joint)[1] for joint in range(robot.dof))
        np.minimum(formulation.stack.gain, 1 / delay, out=formulation.stack.gain)

        smooths = any(isinstance(each, RateLimit) for each in terms.constraints)
        speed_limits = [each for each in terms.constraints if isinstance(each, ToolSpeedLimit)]
        self.memory = new_memory(robot.dof, rows)
        ends = np.cumsum([4, robot.dof, robot.dof, rows, 2 * len(terms.tasks)]).tolist()
        self._cuts = cuts = slice(*ends[0:2]), slice(*ends[1:3]), slice(*ends[2:4]), slice(*ends[3:5])
        self._result = result = np.zeros(ends[-1])
        target, *others = formulation.targets.values()
        self.takes_pose = isinstance(target, PoseTarget) and not others
        self.loop = Loop(
            pipeline=formulation.pipeline,
            memory=self.memory,
            position_tolerance=settings.position_tolerance,
            rotation_tolerance=settings.rotation_tolerance,
            planner=formulation.pipeline.backend if native else formulation.link_backend(bind_native),
            plans_with_backend=native,
            path=link([Hook(keep_to_path, Struct())] * settings.keep_path),
            steer=link([Hook(steer_to_waypoint, Struct())] * settings.recover),
            throttles=link([each._bind_throttle(formulation.setup) for each in speed_limits]),
            smoothing=link([bind_smoothing(robot, problem)] if smooths else []),
            reference=np.zeros(robot.dof),
            brake=np.zeros(robot.dof),
            window=np.zeros((2, robot.dof)),
            jerk=np.zeros(robot.dof),
            q=np.zeros(robot.dof),
            pose=target.value if self.takes_pose else np.zeros((0, 0)),
            result=result,
            qd=result[cuts[0]],
            next_q=result[cuts[1]],
            slack=result[cuts[2]],
            task_errors=result[cuts[3]].reshape(-1, 2),
        )
        self._tick = bind_kernel(tick, self.loop)
        self.blank = self.remember()

    def command(self, q: Any, mode: int, pose: Any = None) -> Step:
        """Run one tick on the targets or twists that are in place, or on `pose`, a 2-D array of doubles."""
        if not (type(q) is np.ndarray and q.dtype == FLOAT and q.ndim == 1):
            q = as_shape(q, self.formulation.q.shape, "q")
        status = self._tick(mode, q, self.loop.pose if pose is None else pose)
        if status == BAD_INPUT:
            copy_into(self.formulation.q, q, "q")
            if pose is not None:
                self.formulation.write_targets(pose)
            require_finite(self.formulation.stack.feedforward, "twist")
            self.formulation.refuse_input("q")
        step = _new_step()
        step._values, step._cuts, step.status = self._result.copy(), self._cuts, STATUSES[status]
        return step

    def remember(self) -> dict[str, Any]:
        """Return a copy of all that is carried between ticks."""
        fields = {name: np.copy(getattr(self.memory, name)) for name in self.memory._type.fields}
        return fields | {"velocity": self.formulation.problem.velocity.copy()}

    def recall(self, memory: dict[str, Any]) -> None:
        """Take up where `remember` left off."""
        for name in self.memory._type.fields:
            setattr(self.memory, name, memory[name].copy())
        self.formulation.problem.velocity[:] = memory["velocity"]
        self.formulation.problem.warm, self.loop.outcome = False, -1
