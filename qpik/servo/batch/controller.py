"""`ServoBatch`: a command for each of many robots, on each control tick."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpik.checks import positive, require_finite, whole
from qpik.compiled.states import States
from qpik.errors import InputError
from qpik.ik.batch.parallel import usable_cores
from qpik.model.robot import Robot
from qpik.qp.inputs import IN_PLACE
from qpik.qp.targets import ArrayTarget, PointTarget
from qpik.qp.weights import as_weights
from qpik.servo.batch.crew import FEWEST_ROBOTS, Crew
from qpik.servo.batch.inputs import as_numbers, chosen_robots, for_each_robot, for_each_task, with_gaps
from qpik.servo.batch.steps import Steps, unpack_steps
from qpik.servo.batch.turns import Call, Worker, state_of
from qpik.servo.binding import Binding, new_binding
from qpik.servo.controller import Servo, within_speed_limits
from qpik.servo.entry.twists import AXES, as_along, check_twist
from qpik.servo.feedback.oscillation import diagnose, warn_of_swing
from qpik.servo.request import JOG, STEP, STOP, TRACK

_VERSION = 1


class ServoBatch:
    """A `Servo` for each of `count` robots of one kind, as in a simulator that runs many at once.

    Each robot gets the commands that a `Servo` of its own would give it, whatever the number of threads.
    Arguments have a row for each robot, and may be anything that NumPy takes, such as tensors on the CPU.
    Except for `q`, one row may stand for all. A robot whose own row is bad, as with a NaN, brakes: its status
    is "bad_feedback" for `q`, and otherwise "invalid_goal". All robots share one scene.

    Args:
        robot: The robot.
        count: How many there are.
        dt: The control period, in s.
        workers: The threads to use. The default is one for each core, as far as there are robots to keep
            them busy. Terms in Python and outside backends get one.
        options: Any of `Servo`'s.
    """

    def __init__(
        self, robot: Robot, count: int, dt: float = 0.002, *, workers: int | None = None, **options: Any
    ) -> None:
        self._count = whole(count, "count", 1)
        self._workers = None if workers is None else whole(workers, "workers", 1)
        self._servo = Servo(robot, dt, **options)  # It never runs, so it stays as each robot begins.
        self._prepare()

    @property
    def robot(self) -> Robot:
        """The robot that this batch was made for."""
        return self._servo.robot

    @property
    def dt(self) -> float:
        """The control period, in s."""
        return self._servo.dt

    def __len__(self) -> int:
        return self._count

    def step(
        self,
        q: ArrayLike,
        targets: Any,
        *,
        twist: Any = None,
        along: str = "base",
        weights: ArrayLike | None = None,
        dt: float | None = None,
    ) -> Steps:
        """Return the commands that move the robots from `q`, (count, dof), toward `targets`.

        Args:
            q: The joint positions now.
            targets: (count, 4, 4) poses. With T tasks, (count, T, 4, 4), or a list with an array for each
                task. None in a task's place switches it off.
            twist: (count, 6), or likewise one for each task: the velocities of moving targets.
            along: As for `Servo.step`.
            weights: (T,) or (count, T): as for `Servo.step`.
            dt: The time since the last call, in s, if that is not the period.
        """
        return self._command(STEP if twist is None else TRACK, q, targets, twist, along, weights, dt)

    def jog(
        self,
        q: ArrayLike,
        twist: Any,
        *,
        along: str = "base",
        weights: ArrayLike | None = None,
        dt: float | None = None,
    ) -> Steps:
        """Return the commands that give the tools (count, 6) twists. The arguments are as for `step`."""
        return self._command(JOG, q, None, twist, along, weights, dt)

    def stop(self, q: ArrayLike, *, dt: float | None = None) -> Steps:
        """Return the next commands of the quickest stops within the limits."""
        return self._command(STOP, q, None, None, "base", None, dt)

    def reset(self, done: ArrayLike | None = None, *, qd: ArrayLike | None = None) -> None:
        """Have some robots forget their past ticks, as at the start of an episode.

        Args:
            done: A (count,) mask, or the robots' indices. The default is all.
            qd: (count, dof): the velocities at which they are moving. The default is rest.
        """
        robots = np.arange(self._count) if done is None else chosen_robots(done, self._count)
        velocities = np.zeros(self.robot.dof)
        if qd is not None:
            rows = for_each_robot(as_numbers(qd, "qd"), self._count, [(self.robot.dof,)], "qd")
            velocities = within_speed_limits(self.robot, require_finite(rows[robots].astype(float), "qd"))
        self._crew.finish()
        self._states.reset(robots)
        self._states.values["LastCommand 0"]["velocity"][robots] = velocities

    def _command(
        self, kind: int, q: Any, targets: Any, twist: Any, along: str, weights: Any, dt: Any
    ) -> Steps:
        binding = self._servo._binding
        count = self._count
        tasks = len(binding.formulation.targets)
        along = as_along(along)
        period = 0.0 if dt is None else positive(dt, "dt")
        if period > binding.stages.measurement.longest_gap:
            raise InputError(
                f"dt is {period:g} s, which is too long a gap for the limits to hold. Call reset."
            )
        q = as_numbers(q, "q")
        if q.shape != (count, self.robot.dof):
            raise InputError(f"q must have shape {(count, self.robot.dof)}; got {q.shape}.")
        given = np.ones((count, tasks), bool)
        goals = self._read_targets(targets, given) if kind < JOG else []
        twists = self._read_twists(twist, along, given, jogging=kind == JOG) if kind in (TRACK, JOG) else []
        if weights is not None:
            weights = as_weights(as_numbers(weights, "weights"), tasks, count, checked=False)
        if weights is not None or not given.all():
            weights = np.where(given, 1.0 if weights is None else weights, 0.0)

        self._crew.finish()
        self._inputs[:] = q, weights, twists, goals  # Kernels hold only their addresses.
        call = self._call
        call.kind = kind
        call.period = period
        call.along = AXES[along]
        call.q = id(q)
        call.weights = id(weights)
        call.targets[: len(goals)] = [id(IN_PLACE if type(each) is list else each) for each in goals]
        call.twists[: len(twists)] = [id(each) for each in twists]
        self._crew.run()
        if call.swinging.max() >= 0:
            self._steady_those_that_swing()
        return unpack_steps(call.values, binding.assembly.cuts, call.statuses)

    def _read_targets(self, targets: Any, given: NDArray[np.bool_]) -> list[Any]:
        """Return an array or None for each task, or a list for one in Python. Clear `given` at each gap."""
        count = self._count
        slots = self._servo._binding.formulation.targets
        columns: list[Any] = []
        for task, column in enumerate(for_each_task(targets, count, len(slots), "targets")):
            slot = list(slots.values())[task]
            name = f"targets for task {task}" if len(slots) > 1 else "targets"
            if isinstance(slot, ArrayTarget):
                array, present = with_gaps(column, count, name)
                shapes = [slot.value.shape, *[(4, 4)] * isinstance(slot, PointTarget)]
                columns.append(None if array is None else for_each_robot(array, count, shapes, name))
                given[:, task] = True if present is None else present
            elif len(listed := [None] * count if column is None else slot.stack(column, name)) == count:
                columns.append(listed)
            else:
                raise InputError(f"{name} must have one for each of the {count} robots; got {len(listed)}.")
        return columns

    def _read_twists(self, twist: Any, along: str, given: NDArray[np.bool_], *, jogging: bool) -> list[Any]:
        binding = self._servo._binding
        columns = []
        for task, column in enumerate(for_each_task(twist, self._count, given.shape[1], "twist")):
            array, present = with_gaps(column, self._count, "twist")
            if array is not None:
                check_twist(
                    binding.entry.arguments.twists, binding.formulation, task, array.shape[-1:], along
                )
                array = for_each_robot(array, self._count, [array.shape[-1:]], "twist")
                if present is not None:
                    array = array * present[:, None]
                    given[:, task] &= present | (not jogging)
            columns.append(array)
        return columns

    def _steady_those_that_swing(self) -> None:
        gain = float(self._servo._binding.stages.measurement.gain.max())
        latencies = self._states.values["LastCommand 0"]["swing_latency"]
        robots = np.flatnonzero(self._call.swinging >= 0)
        for robot in robots:
            history = {name: each[robot] for name, each in self._states.values["History 0"].items()}
            latencies[robot] = diagnose(history, self._call.swinging[robot], gain)
        for robot in robots[latencies[robots] > 0][:1]:
            warn_of_swing(f"Robot {robot} of the batch", latencies[robot], gain, depth=1)

    def _prepare(self) -> None:
        binding = self._servo._binding
        count = self._count
        tasks = len(binding.formulation.targets)
        output = binding.stages.output
        unknown = np.zeros(len(output.values))
        for cut in (binding.assembly.cuts[1], binding.assembly.cuts[4]):
            unknown[cut] = self.robot.home
        self._states = States(binding.stages, state_of(binding), count)
        self._inputs: list[Any] = []
        self._call = Call(
            targets=np.zeros(tasks, np.int64),
            twists=np.zeros(tasks, np.int64),
            values=np.zeros((count, len(output.values))),
            statuses=np.zeros(count, np.int64),
            swinging=np.zeros(count, np.int64),
            unknown=unknown,
        )
        # Python terms hold the interpreter's lock, and an outside solver remembers the robot before.
        alone = binding.formulation.calls_python or binding.stages.projection.outside_backend
        threads = self._workers or max(min(usable_cores(), count // FEWEST_ROBOTS), 1)
        place = functools.partial(_place_python_targets, self._inputs)
        backend = self._servo._backend
        workers = [
            Worker(new_binding(binding.settings, backend), self._states, self._call, place)
            for _ in range(1 if alone else min(threads, count))
        ]
        self._crew = Crew(workers, count)

    def __getstate__(self) -> dict[str, Any]:
        self._crew.finish()
        states = {
            part: {name: values.copy() for name, values in fields.items()}
            for part, fields in self._states.values.items()
            if not part.startswith("Warm start")
        }
        return {
            "version": _VERSION,
            "servo": self._servo,
            "count": self._count,
            "workers": self._workers,
            "states": states,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise InputError(
                f"This ServoBatch has version {state['version']}; this qpik reads up to {_VERSION}. "
                "Upgrade qpik."
            )
        self._servo = state["servo"]
        self._count = state["count"]
        self._workers = state["workers"]
        self._prepare()
        for part, fields in self._states.values.items():
            for name in fields.keys() & state["states"].get(part, {}).keys():
                fields[name][...] = state["states"][part][name]


def _place_python_targets(inputs: list[Any], binding: Binding, robot: int) -> None:
    for name, column in zip(binding.formulation.targets, inputs[-1], strict=True):
        if type(column) is list:
            binding.write_python_target(name, column[robot])
