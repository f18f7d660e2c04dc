"""The workspace that is built from a servo's settings."""

from typing import Any

import numpy as np

from qpik.backends.native import bind_native
from qpik.checks import SMALLEST, as_array, positive, require_finite
from qpik.collision.proximity.clearance import compile_queries
from qpik.compiled import Memories, Saved, bind_kernel, compiling_together, link
from qpik.errors import InputError
from qpik.qp.braking import planned_braking
from qpik.qp.formulation import Formulation
from qpik.qp.inputs import IN_PLACE
from qpik.qp.problem import BindBackend
from qpik.servo.gap import after_gap
from qpik.servo.goal_search import GoalSearch
from qpik.servo.kept_path import bind_path_rows
from qpik.servo.limb import new_limbs
from qpik.servo.lookahead import new_lookahead
from qpik.servo.loop import NO_TICK, new_loop
from qpik.servo.move_goal import MoveGoal
from qpik.servo.navigator import Navigator
from qpik.servo.recovery import Recovery
from qpik.servo.settings import Settings
from qpik.servo.stages.measure import new_measurement
from qpik.servo.stages.progress import new_watching
from qpik.servo.stages.project import Projection
from qpik.servo.stages.rates import new_rate_limits
from qpik.servo.stages.reference import new_reference
from qpik.servo.stages.report import new_output
from qpik.servo.stages.set_point import new_follower
from qpik.servo.stages.solve import new_solving
from qpik.servo.stages.verify import bind_verification
from qpik.servo.tick import Stages, tick
from qpik.servo.timed_move import new_mover
from qpik.servo.tool_speed import new_tool_speed
from qpik.servo.way import new_way_follower
from qpik.servo.window import headroom, new_window
from qpik.simulation.results import Step, pack_step
from qpik.status import BAD_INPUT, STATUSES
from qpik.terms.constraints.acceleration_limit import AccelerationLimit
from qpik.terms.constraints.jerk_limit import JerkLimit
from qpik.terms.defaults import narrowed


class Binding:
    """The compiled loop of one servo."""

    @compiling_together()
    def __init__(self, settings: Settings, bind_backend: BindBackend) -> None:
        terms, rows = settings.terms, sum(len(task.units) for task in settings.terms.tasks)
        robot, native = narrowed(settings.robot, terms.constraints), bind_backend is bind_native
        kept = 1 - headroom(robot)
        rates = (AccelerationLimit, robot.acceleration_limit), (JerkLimit, robot.jerk_limit)
        limits = [limit(kept * values) for limit, values in rates if np.isfinite(values).any()]
        self.settings, terms = settings, terms._replace(constraints=(*terms.constraints, *limits))
        self.formulation = formulation = Formulation(
            robot,
            terms,
            bind_backend,
            dt=settings.dt,
            gains=settings.gains,
            spare_rows=rows * settings.keep_path,
        )
        # A gain that is quicker than the jerk limit lets the joints answer would make the arm hunt.
        delay = max(planned_braking(formulation.context, joint)[1] for joint in range(robot.dof))
        np.minimum(formulation.stack.gain, 1 / delay, out=formulation.stack.gain)

        self.loop = loop = new_loop(
            formulation, formulation.pipeline.backend if native else formulation.link_backend(bind_native)
        )
        limbs = new_limbs(settings, loop)
        smooths = any(traits.limits_rates for _, traits in formulation.constraints)
        self.window, tool = new_window(robot), new_tool_speed(formulation, smooths=smooths)
        length, search = formulation.stack.length, GoalSearch(settings, formulation)
        tolerance = np.where(robot.prismatic, settings.position_tolerance, settings.rotation_tolerance)
        mover = new_mover(robot, self.window, formulation.context, tolerance, tool)
        if scenes := formulation.scenes:
            compile_queries()  # For `explain`.
        follower = new_way_follower(robot, scenes, mover.own, tolerance)
        navigator = Navigator(search.formulation, follower, loop)
        self.goal = MoveGoal(search, navigator, mover, loop)
        self.recoveries = [
            Recovery(settings, formulation, loop, limb, search, navigator)
            for limb in limbs
            if settings.recover
        ]
        ahead = new_lookahead(formulation.problem, tool, self.window, keep_path=settings.keep_path)
        output, self._cuts = new_output(robot.dof, rows, len(terms.tasks))
        self.stages = Stages(
            loop=loop,
            measurement=new_measurement(settings, loop),
            reference=new_reference(
                [each.hook for each in self.recoveries],
                self.goal.hook,
                follower,
                mover,
                keep_path=settings.keep_path,
            ),
            solving=new_solving(limbs),
            watching=new_watching(limbs),
            rates=new_rate_limits(tool, ahead, self.window if smooths else None),
            projection=Projection(
                outside_backend=not native,
                smooths=smooths,
                tool=tool,
                keep_path=link([bind_path_rows(ahead)] * (smooths and settings.keep_path)),
            ),
            verification=bind_verification(formulation, self.window, tool, smooths=smooths),
            follower=new_follower(robot, length, self.window, smooths=smooths),
            output=output,
        )
        self._longest_gap = self.stages.measurement.longest_gap
        self._values, self._tick = output.values, bind_kernel(tick, self.stages)
        self._memories = Memories(
            self.stages,
            self.goal.state,
            navigator.state,
            search.state,
            *(each.state for each in self.recoveries),
        )

    def command(self, q: Any, mode: int, dt: float | None, target: Any = IN_PLACE) -> Step:
        """Run one tick on a caller's `target`, or on the targets or twists that are in place."""
        if not (dt is None or (type(dt) is float and SMALLEST <= dt <= self._longest_gap)):
            dt = positive(dt, "dt")
            if dt > self._longest_gap:
                return self._after_gap(q, mode, dt, target)
        status = self._tick(mode, dt or 0.0, q, tuple(target) if type(target) is list else target)
        if status == BAD_INPUT:
            self.formulation.write_inputs(q, "q", target)
            status = self._tick(mode, dt or 0.0, IN_PLACE, IN_PLACE)
            if status == BAD_INPUT:
                require_finite(self.formulation.stack.feedforward, "twist")
                self.formulation.refuse_input("q")
        return pack_step(self._values, self._cuts, STATUSES[status])

    def _after_gap(self, q: Any, mode: int, gap: float, target: Any) -> Step:
        saved = self.save()
        self.load(after_gap(saved, as_array(q, self.formulation.q.shape, "q"), gap, self.stages))
        try:
            return self.command(q, mode, self.settings.dt, target)
        except InputError:
            self.load(saved)
            raise

    def save(self) -> Saved:
        """Return a copy of all that is carried between ticks."""
        return self._memories.save()

    def load(self, saved: Saved) -> None:
        """Take up where `save` left off. With nothing saved, start afresh."""
        self._memories.load(saved)
        self.formulation.problem.warm, self.loop.command.outcome = False, NO_TICK
