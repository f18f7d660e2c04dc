"""`ChunkStream`: from a policy's overlapping chunks of actions to one smooth estimate of what it means."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats, positive, require_finite
from qpik.compiled import Array, Indices, compile_kernel
from qpik.errors import InputError
from qpik.model.access import periodic_joints, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.spatial.poses import unwrap
from qpik.trajectory.streams.coordinates import PER_POSE, coordinates_of, quaternions_of
from qpik.trajectory.streams.mixing import make_continuous, mix, weigh_surprise
from qpik.trajectory.streams.spline import Spline, fit_spline, value_at

# The most actions that are kept from earlier chunks, for the time before a new one begins.
_MOST_KEPT = 1024

READERS: list[Callable[..., None]] = []
"""The kernels that follow a stream. Those who have one add it, and it is compiled with the first stream."""


class Estimate(NamedTuple):
    """What the chunks so far add up to."""

    spline: Spline
    times: Array  # Those that it was fitted at...
    samples: Array  # ...and the coordinates there.
    newest: float  # When the latest chunk begins.
    trust: float  # The weight of the earlier chunks.
    surprise: Array  # The mean of the latest chunk less the estimate before it.


class ChunkStream:
    """Takes a policy's chunks of timed actions, for `Servo.follow`. A thread may push while another follows.

    The latest chunk decides where the robot goes. It is smoothed with what it says of the future, so there is
    no lag, and the robot blends into it with no break in its acceleration. Where chunks scatter about one
    motion, they are averaged. When they run out, the robot brakes along their path, to rest at its end.
    Make a new stream for each episode whose clock starts again.

    Args:
        bandwidth: In rad/s. Slower motion passes unchanged, and quicker noise is taken out.
        blend: In s: the least time over which the robot goes from one chunk to the next. It takes longer
            if its limits ask for that.
    """

    def __init__(self, *, bandwidth: float = 20.0, blend: float = 0.3) -> None:
        self._bandwidth = positive(bandwidth, "bandwidth")
        self._blend = positive(blend, "blend")
        self._shape: tuple[int, ...] | None = None  # Of one action.
        self._quaternions: Indices = quaternions_of(0)  # Among the coordinates, as the next is.
        self._endless: Indices = np.zeros(0, np.int64)  # Joints that may be given on any turn.
        self._estimate: Estimate | None = None
        self._read = -math.inf
        self._lock = threading.Lock()
        _compile()

    def push(self, times: ArrayLike, actions: Any) -> bool:
        """Take a chunk, or return False for a stale one: it is over, or begins before the last one did.

        Args:
            times: (N,), rising: when the robot is to be at each action, in s, on the clock of `follow`'s `t`.
                The first ones may have passed already.
            actions: (N, dof) joint positions, or (N, 4, 4) poses. For T tasks, (N, T, 4, 4) poses.
        """
        times = _as_times(times)
        shape, samples = _as_samples(actions, len(times))
        with self._lock:
            if self._shape not in (None, shape):
                raise InputError(
                    f"actions must have shape {(len(times), *self._shape)}, as this stream's others have; "
                    f"got {(len(times), *shape)}."
                )
            last = self._estimate
            if times[-1] < self._read or (last is not None and times[0] < last.newest):
                return False
            if len(shape) > 1 and last is None:
                self._quaternions = quaternions_of(samples.shape[1] // PER_POSE)
            self._estimate = self._merge(last, times, samples)
            self._shape = shape
        return True

    def _merge(self, last: Estimate | None, times: Array, samples: Array) -> Estimate:
        newest = float(times[0])
        surprise = np.zeros(samples.shape[1])
        expected = samples[0].copy() if last is None else value_at(last.spline, newest)
        compile_kernel(make_continuous)(samples, expected, self._quaternions, self._endless)
        if last is None:
            return Estimate(
                fit_spline(times, samples, self._bandwidth), times, samples, newest, 0.0, surprise
            )
        trust = compile_kernel(weigh_surprise)(
            last.spline, times, samples, last.trust, last.surprise, surprise
        )
        # The robot joins a chunk at once, at the pace that its limits allow, unless that is not due for long.
        lead = newest - max(self._read, last.times[0])
        fade_in = 2 * self._blend if lead > self._blend else 0.0
        compile_kernel(mix)(last.spline, times, samples, trust, fade_in, self._blend)
        if lead > 0 and last.times[-1] >= self._read:  # The earlier chunks lead up to this one.
            end = last.times.searchsorted(newest - 1e-6)
            start = max(last.times.searchsorted(self._read - self._blend) - 1, end - _MOST_KEPT, 0)
            shift = samples[0] - expected if newest < last.times[-1] else 0.0
            times = np.concatenate([last.times[start:end], times])
            samples = np.concatenate([last.samples[start:end] + shift, samples])
        return Estimate(fit_spline(times, samples, self._bandwidth), times, samples, newest, trust, surprise)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"} | {"version": 1}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: value for name, value in state.items() if name != "version"})
        self._lock = threading.Lock()
        _compile()


def read_spline(stream: ChunkStream, time: float) -> Spline | None:
    """Return the latest spline, if any, and note that the stream has been followed up to `time`."""
    stream._read = time
    estimate = stream._estimate
    return None if estimate is None else estimate.spline


def describe(stream: ChunkStream) -> tuple[tuple[int, ...], float]:
    """Return the shape of an action, and `blend`. The stream must have had a chunk."""
    with stream._lock:
        assert stream._shape is not None
        return stream._shape, stream._blend


def read_as_joints_of(stream: ChunkStream, robot: Robot) -> None:
    """Tell a stream of joints which of them are quaternions, and which turn without end."""
    quaternions = np.ascontiguousarray(quaternion_columns(tree_of(robot)))
    endless = np.flatnonzero(periodic_joints(robot) & np.isinf(robot.upper - robot.lower))
    with stream._lock:
        if len(quaternions) + len(endless) > len(stream._quaternions) + len(stream._endless):
            stream._quaternions = quaternions
            stream._endless = endless
            if (last := stream._estimate) is not None:
                samples = last.samples.copy()
                compile_kernel(make_continuous)(samples, last.samples[0], quaternions, endless)
                spline = fit_spline(last.times, samples, stream._bandwidth)
                stream._estimate = last._replace(spline=spline, samples=samples)


@functools.cache
def _compile() -> None:
    """Compile all that pushing and following take, so that nothing is compiled while a robot moves."""
    value_at(fit_spline(np.zeros(1), coordinates_of(np.eye(4)[None], "pose"), 1.0), 0.0)
    kernels: list[Callable[..., Any]] = [make_continuous, weigh_surprise, mix, *READERS]
    for function in kernels:
        compile_kernel(function)


def _as_times(value: ArrayLike) -> Array:
    times = as_floats(value, "times")
    if times.ndim != 1 or not len(times):
        raise InputError(f"times must have shape (N,), with one for each action; got {times.shape}.")
    rising = times[1:] > times[:-1]
    if rising.all() and math.isfinite(times[0]) and math.isfinite(times[-1]):
        return times
    for index in np.flatnonzero(~np.isfinite(times)):
        raise InputError(f"times[{index}] is {times[index]}; it must be finite.")
    index = np.argmin(rising) + 1
    raise InputError(f"times must rise, but times[{index}] is {times[index]} after {times[index - 1]}.")


def _as_samples(actions: Any, count: int) -> tuple[tuple[int, ...], Array]:
    """Return the shape of one action, and a row of coordinates for each."""
    given = [unwrap(each) for each in actions] if isinstance(actions, list | tuple) else unwrap(actions)
    array = require_finite(as_floats(given, "actions"), "actions")
    are_poses = array.ndim in (3, 4) and array.shape[-2:] == (4, 4)
    if not (array.size and (array.ndim == 2 or are_poses) and len(array) == count):
        raise InputError(
            f"actions must have shape ({count}, dof) or ({count}, 4, 4), with one for each of the times; "
            f"got {array.shape}."
        )
    return array.shape[1:], coordinates_of(array, "actions") if are_poses else array
