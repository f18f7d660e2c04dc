"""`TargetStream`: from noisy poses at a low rate to a smooth pose and twist on every tick."""

import math
import numbers
import threading
from typing import Any, NamedTuple

import numpy as np

from qpik.checks import positive
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.spatial.poses import as_pose
from qpik.spatial.rotations import about_axis, read_rotation, rotation_error
from qpik.trajectory.streams.foresight import Foresight

# In m: a turn of one radian counts as a leap of this length, which is about a hand's.
_LEVER = 0.1
# In m/s², and in m/s while the velocity is not yet known: what a target may do between samples.
_ACCELERATION = 15.0
_FIRST_SPEED = 2.0
# In m/s: how fast the output goes to a target that has come back somewhere else.
_CATCHING_UP_SPEED = 0.5
# The output joins a new estimate within this many intervals between samples...
_JOINING_INTERVALS = 2.0
# ...and follows it for this many more than the samples are old, so that one lost sample does not show.
_COASTING_INTERVALS = 2.5


class _Estimate(NamedTuple):
    """The target at its last good sample. Rates are linear, then angular."""

    time: float
    pose: Array
    twist: Array
    acceleration: Array
    samples: int
    interval: float

    def offset(self, time: float) -> tuple[Array, Array]:
        """Return how far it has moved by `time`, and its twist then."""
        age = time - self.time
        return age * (self.twist + age / 2 * self.acceleration), self.twist + age * self.acceleration


class _Output(NamedTuple):
    """The estimate, plus a difference from it that dies away; and from `coasts_until`, a way back to rest."""

    estimate: _Estimate
    start: float
    joins_in: float
    difference: tuple[Array, Array]  # In pose and in twist, at `start`.
    coasts_until: float
    rests_at: float

    def offset(self, time: float) -> tuple[Array, Array]:
        """Return how far it is from the estimate's pose, and its twist."""
        until = min(max(time, self.start), self.coasts_until)
        offset, twist = self.estimate.offset(until)
        extra = _die_away(*self.difference, until - self.start, self.joins_in)
        if time <= self.coasts_until:
            return offset + extra[0], twist + extra[1]
        return _die_away(offset + extra[0], twist + extra[1], time - until, self.rests_at - until)


class TargetStream:
    """Turns poses from a headset, a camera or a policy into a smooth target for a faster loop.

    A critically damped α-β-γ filter estimates the pose, twist and acceleration, so a steady motion has no
    lag. The output has a continuous pose and twist. One thread may push while another reads.

    Where two samples or more are later than the time that is read, they are smoothed and played as a
    `ChunkStream`'s are.

    Args:
        timeout: In s. Once good samples stop, the output is at rest at the last good pose by then. A leap
            that lasts longer is believed, and approached at 0.5 m/s.
        bandwidth: Of the filter, in rad/s. Lower it for more noise, and raise it for brisker motion.
        max_leap: In m. A sample is rejected if it is farther than this from where the target could have
            got to. A radian counts as 0.1 m.
    """

    def __init__(self, timeout: float = 0.25, *, bandwidth: float = 25.0, max_leap: float = 0.03) -> None:
        self._timeout, self._bandwidth = positive(timeout, "timeout"), positive(bandwidth, "bandwidth")
        self._max_leap = positive(max_leap, "max_leap", infinite=True)
        self._output: _Output | None = None
        self._rejected: _Estimate | None = None  # The last sample, if it was a leap.
        self._pushed = self._read = -math.inf
        self._foresight = Foresight(self._bandwidth)
        self._lock = threading.Lock()

    def push(self, t: float, pose: Any) -> bool:
        """Take the (4, 4) pose that the target had at the time `t`, in s, on the clock that `at` is given.

        Returns False if the sample is not used, because it leaps or is no newer than the last.
        """
        time = as_time(t)
        sample = as_pose(pose, "pose")
        output = self._output
        if time <= self._pushed:
            return False
        alone = _Estimate(time, sample, np.zeros(6), np.zeros(6), 1, 0.0)
        self._pushed = time
        if output is None or time - output.estimate.time > self._timeout:
            estimate = alone
        elif self._leaps(output.estimate, alone) or (
            self._rejected and not self._leaps(self._rejected, alone)
        ):
            self._rejected = alone
            return False
        else:
            estimate = self._filter(output.estimate, alone)
        with self._lock:
            output = self._output
            shown = None if output is None else (output.estimate.pose, *output.offset(self._start(estimate)))
            self._output = self._join(shown, estimate)
            self._foresight.add(time, sample)
        self._rejected = None
        return True

    def at(self, t: float) -> tuple[Array, Array]:
        """Return the (4, 4) pose and the (6,) twist at the time `t`, in s, for `Servo.step`."""
        time = as_time(t)
        with self._lock:
            if self._output is None:
                raise InputError("The stream has no pose yet. Push one first, such as where the tool is now.")
            self._read = time
            foresight = self._foresight
            if foresight.is_playing and foresight.is_outrun(time):
                pose, twist = foresight.stop(time)
                self._output = self._join((pose, np.zeros(6), twist), self._output.estimate)
            if foresight.is_playing or foresight.sees_ahead(time):
                return foresight.at(time)
            offset, twist = self._output.offset(time)
            pose = _shifted(self._output.estimate.pose, offset)
            foresight.note_shown(time, pose, twist)
            return pose, twist

    def _leaps(self, known: _Estimate, sample: _Estimate) -> bool:
        interval = sample.time - known.time
        miss = _difference(sample.pose, _shifted(known.pose, known.twist * interval))
        reach = _ACCELERATION * interval**2 / 2 + _FIRST_SPEED * interval * (known.samples == 1)
        return _length(miss) > self._max_leap + reach

    def _filter(self, last: _Estimate, sample: _Estimate) -> _Estimate:
        elapsed = sample.time - last.time
        usual = elapsed if last.samples == 1 else last.interval + (elapsed - last.interval) / 8
        offset, twist = last.offset(sample.time)
        predicted = _shifted(last.pose, offset)
        # Samples that come in a burst count as evenly spaced, or their noise would pass for speed.
        interval = max(elapsed, usual)
        miss = _difference(sample.pose, predicted)
        fade = math.exp(-self._bandwidth * interval)
        return _Estimate(
            sample.time,
            _shifted(predicted, (1 - fade**3) * miss),
            twist + 1.5 * (1 - fade) ** 2 * (1 + fade) / interval * miss,
            last.acceleration + (1 - fade) ** 3 / interval**2 * miss,
            last.samples + 1,
            usual,
        )

    def _start(self, estimate: _Estimate) -> float:
        return max(estimate.time, self._read)

    def _join(self, shown: tuple[Array, Array, Array] | None, estimate: _Estimate) -> _Output:
        """Return the output that goes on without a break from a pose, an offset from that, and a twist."""
        start = self._start(estimate)
        difference = (np.zeros(6), np.zeros(6))
        coasts = min(_COASTING_INTERVALS * estimate.interval or math.inf, self._timeout / 2)
        if shown is not None:
            offset, twist = estimate.offset(start)
            difference = _difference(_shifted(*shown[:2]), estimate.pose) - offset, shown[2] - twist
        joins_in = max(_JOINING_INTERVALS * estimate.interval, 1 / self._bandwidth)
        # A cubic's peak speed is 1.5 times its mean.
        catching_up = 1.5 * _length(difference[0]) / _CATCHING_UP_SPEED
        rests_at = start + max(self._timeout, coasts + catching_up)
        return _Output(estimate, start, max(joins_in, catching_up), difference, start + coasts, rests_at)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_foresight": Foresight(state["_bandwidth"])} | state)  # An old one has none.
        self._lock = threading.Lock()


def _die_away(value: Array, rate: Array, time: float, duration: float) -> tuple[Array, Array]:
    """Return a point of the cubic that takes a value and its rate to 0 in `duration`."""
    done = min(time / duration, 1.0)
    left = 1 - done
    return (
        left * left * ((1 + 2 * done) * value + done * duration * rate),
        left * ((1 - 3 * done) * rate - 6 * done / duration * value),
    )


def _shifted(pose: Array, offset: Array) -> Array:
    moved = pose.copy()
    angle = math.hypot(*offset[3:])
    moved[:3, 3] += offset[:3]
    if angle > 0:
        moved[:3, :3] = about_axis(offset[3:] / angle, angle) @ pose[:3, :3]
    return moved


def _difference(pose: Array, origin: Array) -> Array:
    return np.array(
        [*(pose[:3, 3] - origin[:3, 3]), *rotation_error(read_rotation(pose), read_rotation(origin))]
    )


def _length(offset: Array) -> float:
    return math.hypot(*offset[:3], *(_LEVER * offset[3:]))


def as_time(value: object) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    raise InputError(f"t must be a finite time in s; got {value!r}.")
