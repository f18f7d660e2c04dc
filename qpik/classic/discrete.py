"""Patkó and Zelei's four ways to track a path in discrete time, each with its own integrator."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import LARGEST, as_array, as_floats, positive, require_finite
from qpik.classic.stability import RANK_TOLERANCE, as_scheme
from qpik.classic.task_maps import FrameMap, Function, FunctionMap
from qpik.classic.task_space import length
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.simulation.loop import simulate
from qpik.simulation.results import Motion, Step
from qpik.status import Status
from qpik.terms.tasks.axes import AxisChoice

Path = Callable[[float], Sequence[ArrayLike]]

_POSITION_TOLERANCE, _ROTATION_TOLERANCE = 1e-4, 1e-3


class DiscreteIK:
    """A path tracker at the level of velocity (V) or acceleration (A). **It obeys no joint limit.**

    VF and AF feed the error back through gains. VD and AD aim directly at the path's next point.

    Args:
        model: A robot, or a function r(q) from an (n,) array to a number or an (m,) array.
        dt: The time step h, in s.
        method: "VF", "VD", "AF" or "AD".
        gain: κ in 1/s for VF, or κ_P in 1/s² for AF. `is_stable` tells which values work.
        velocity_gain: κ_D in 1/s, for AF.
        jacobian: For a function, its (m, n) Jacobian as a function of q. The default is central differences.
        frame: For a robot, the frame to steer. The default is the tip.
        axes: For a robot: "all", "translation", "rotation", or a list from "x", "y", "z", "rx", "ry", "rz".
    """

    def __init__(
        self,
        model: Robot | Function,
        dt: float,
        *,
        method: str,
        gain: float | None = None,
        velocity_gain: float | None = None,
        jacobian: Function | None = None,
        frame: str | None = None,
        axes: AxisChoice = "all",
    ) -> None:
        self._scheme = as_scheme(method, dt, gain, velocity_gain)
        self._dof = model.dof if isinstance(model, Robot) else None
        self._map: FrameMap | FunctionMap
        if isinstance(model, Robot):
            if jacobian is not None:
                raise InputError("A robot has its own Jacobian. Leave out jacobian.")
            self._map = FrameMap(model, frame, axes)
        elif not callable(model) or not (jacobian is None or callable(jacobian)):
            raise InputError("model must be a Robot or a function of q, and jacobian a function of q.")
        elif frame is not None or not isinstance(axes, str) or axes != "all":
            raise InputError("frame and axes are for a robot. Leave them out for a function.")
        else:
            self._map = FunctionMap(model, jacobian)

    def track(self, q0: ArrayLike, path: Path, duration: float) -> Motion:
        """Simulate following a path from rest at `q0`, for all of `duration` s.

        `path(t)` returns a tuple (r, ṙ, r̈), or for a robot (pose, twist, acceleration). Rates that it
        leaves out are 0. VD and AD read only r, one step ahead.

        The motion's `qd` is the mean velocity over each step. For a function, `position_error` is
        ‖r(q) − r_d‖. A run that diverges stands still from there on, and ends as "solver_failed".
        """
        if not callable(path):
            raise InputError("path must be a function from the time to (position, velocity, acceleration).")
        start = require_finite(np.atleast_1d(as_floats(q0, "q0")), "q0")
        start = as_array(start, (self._dof or max(len(start), 1),), "q0")
        dt = self._scheme.dt
        memory: Array | None = np.zeros((2, len(start)))

        def control(time: float, q: Array) -> Step:
            nonlocal memory
            sample = _sample(path, time)
            gap = self._map.gap(q, sample[0])
            if self._scheme.method in ("VD", "AD"):
                aim = self._map.gap(q, _sample(path, time + dt)[0]).error
            else:
                aim = gap.error
            qd = None if memory is None else self._advance(q, aim, sample[1:], memory)
            near = gap.position_error <= _POSITION_TOLERANCE and gap.rotation_error <= _ROTATION_TOLERANCE
            status = Status.ARRIVED if near else Status.MOVING
            if qd is None or not length(qd) + length(q + qd * dt) <= LARGEST:
                qd, memory, status = np.zeros(len(q)), None, Status.SOLVER_FAILED
            # Being on the path does not end it, so no step has arrived.
            return Step(qd, q + qd * dt, status, False, *gap[1:], np.zeros(len(aim)))

        motion = simulate(control, start, dt, positive(duration, "duration", zero=True))
        motion.arrived = motion.status == Status.ARRIVED
        return motion

    def _advance(self, q: Array, error: Array, rates: Sequence[ArrayLike], memory: Array) -> Array | None:
        """Return the mean velocity over the next step, and update `memory`, which holds q̇ and q̈."""
        method, dt, gain, velocity_gain = self._scheme
        wanted = np.zeros((2, len(error)))
        for row, (rate, name) in enumerate(zip(rates, ("velocity", "acceleration"), strict=False)):
            wanted[row] = self._map.rate(rate, len(error), f"The path's {name}")
        jacobian, (qd, qdd) = self._map.jacobian(q), memory.copy()
        if not (np.isfinite(jacobian).all() and np.isfinite(error).all()):
            return None
        inverse = np.linalg.pinv(jacobian, RANK_TOLERANCE)

        if method == "VD":  # (19)
            return np.asarray(inverse @ error / dt)
        if method == "VF":  # (14), with the Adams-Bashforth step (35)
            memory[0] = inverse @ (wanted[0] + gain * error)
            return np.asarray((3 * memory[0] - qd) / 2)
        jacobian_dot = self._map.jacobian_dot(q, qd)
        if method == "AF":  # (25), with the Adams-Bashforth step (42)
            stack = wanted[1] + velocity_gain * (wanted[0] - jacobian @ qd) + gain * error
            memory[1] = inverse @ (stack - jacobian_dot @ qd)
            memory[0] += (3 * memory[1] - qdd) * dt / 2
        else:  # (29), with the Euler step (30)
            stack = 2 * (error / dt - jacobian @ qd) / dt
            memory[0] += inverse @ (stack - jacobian_dot @ inverse @ error / dt) * dt
        if not length(memory[0]) <= LARGEST:
            return None
        return np.asarray((memory[0] + qd) / 2)  # The trapezoid of (31) and (43).


def _sample(path: Path, time: float) -> Sequence[ArrayLike]:
    sample = path(time)
    # A list could as well be one position, whose entries would then pass for its rates.
    if not isinstance(sample, tuple) or not 1 <= len(sample) <= 3:
        raise InputError("path(t) must return a tuple: (r,), (r, velocity) or (r, velocity, acceleration).")
    return sample
