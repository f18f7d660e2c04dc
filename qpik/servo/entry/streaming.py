"""Following a `ChunkStream`: before each tick, its playback becomes a goal and a velocity to feed forward.

Poses are targets with twists, as in `step`. Joints are steered to, through the same QP. The stream knows
where it will be, so a latency costs no lag.
"""

import math
import warnings
from typing import Any

import numpy as np

from qpik.checks import all_finite
from qpik.compiled import Hook, Matrix, Struct, Vector, inline, kernel, link
from qpik.errors import InputError, QpikWarning
from qpik.model.access import tree_of
from qpik.model.kinematics import frame_pose, place_bodies
from qpik.model.linkage import nearer_sign
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.qp.problem import copy_vector
from qpik.qp.task_stack import ALONG_BASE, LEVER
from qpik.servo.binding import STREAMED, Binding
from qpik.servo.entry.arguments import Arguments, place_target
from qpik.servo.entry.twists import clear_twist
from qpik.servo.limits.window import Window
from qpik.servo.loop import AT_REST, Loop
from qpik.servo.request import STOP, STREAM, TRACK
from qpik.simulation.results import Step
from qpik.spatial.poses import looks_like_degrees
from qpik.spatial.vectors import subtract, unrotate
from qpik.trajectory.streams.chunk_stream import (
    READERS,
    ChunkStream,
    describe,
    read_as_joints_of,
    read_spline,
)
from qpik.trajectory.streams.coordinates import (
    PER_POSE,
    quaternions_of,
    write_coordinates,
    write_pose,
    write_twist,
)
from qpik.trajectory.streams.playback import JOINTS, POSES, Player, advance, read_ahead, start_playback
from qpik.trajectory.streams.spline import Spline, value_at

# The stop at a stream's end takes this share of the limits, and at least this many s and ticks.
_STOPPING_SHARE = 0.5
_SHORTEST_STOP = 0.1
_FEWEST_TICKS = 2
# The time in s over which the velocity of a pose is sampled.
_PROBE = 1e-6


class _Cue(Struct):
    player: Player
    source: int
    time: Vector  # One number. Python writes an array sooner than a field.
    arguments: Arguments
    window: Window
    latency: float
    longest_gap: float
    reading: Vector
    here: Matrix  # The playback as this tick's command starts...
    there: Matrix  # ...and as it ends.


class Streaming:
    """A servo's hold on one stream."""

    def __init__(self, binding: Binding, stream: ChunkStream) -> None:
        self.stream = stream
        self._binding = binding
        self._spline: Spline | None = None
        self._time = np.zeros(1)

    def follow(self, q: Any, time: float, dt: float | None) -> Step:
        binding = self._binding
        spline = read_spline(self.stream, time)
        if spline is None:
            return binding.enter(STOP, q, None, None, "base", None, 1.0, dt)
        if self._spline is None:
            self._prepare(spline)
            return self.follow(q, time, dt)
        if spline is not self._spline:
            self._spline = self._cue.player.spline = spline
        self._time[0] = time
        binding.drop_plan()
        return binding.enter(self._call, q, STREAMED, None, "base", None, 1.0, dt)

    def _prepare(self, spline: Spline) -> None:
        binding = self._binding
        robot = binding.assembly.robot
        window = binding.assembly.window
        shape, blend = describe(self.stream)
        _check_shape(binding, shape)
        limits = np.array([window.speed, window.acceleration, window.jerk])
        if len(shape) == 1:
            _warn_of_degrees(robot, value_at(spline, spline.origin))
            read_as_joints_of(self.stream, robot)
            quaternions = np.ascontiguousarray(quaternion_columns(tree_of(robot)))
        else:
            quaternions = quaternions_of(len(binding.formulation.targets))
            limits = _limits_of_poses(binding, limits)
        self._call = STREAM if len(shape) == 1 else TRACK
        self._cue = _Cue(
            player=Player(
                playback=binding.entry.playback,
                spline=spline,
                blend=blend,
                limits=np.maximum(limits, 1e-3),
                quaternions=quaternions,
            ),
            source=JOINTS if len(shape) == 1 else POSES,
            time=self._time,
            arguments=binding.entry.arguments,
            window=window,
            latency=binding.settings.latency,
            longest_gap=binding.stages.measurement.longest_gap,
            reading=np.zeros(robot.dof),
            here=np.zeros((4, limits.shape[1])),
            there=np.zeros((4, limits.shape[1])),
        )
        binding.entry.play = link([Hook(_play, self._cue)], Loop)
        self._spline = spline


def _check_shape(binding: Binding, shape: tuple[int, ...]) -> None:
    tasks = binding.settings.terms.tasks
    dof = binding.settings.robot.dof
    poses = (len(tasks), 4, 4)
    if shape not in ((dof,), poses, poses[len(tasks) == 1 :]):
        raise InputError(
            f"The stream's actions have shape {shape}, and this servo takes ({dof},) joints or "
            f"{poses[len(tasks) == 1 :]} poses. Push those to a new stream."
        )
    for task, takes_twist in zip(tasks, binding.entry.arguments.twists.takes_twist, strict=True):
        if len(shape) > 1 and not takes_twist:
            raise InputError(f"{task.name} steers no frame to a pose. Push joint positions to a new stream.")


def _warn_of_degrees(robot: Robot, action: Vector) -> None:
    outside = ((action < robot.lower) | (action > robot.upper)) & ~robot.prismatic
    for joint in np.flatnonzero(outside):
        if looks_like_degrees([action[joint]]):
            message = (
                f"The stream puts joint {robot.joint_names[joint]!r} at {action[joint]:.4g}, far outside its "
                "limits. Actions are in rad: for degrees, use np.radians."
            )
            warnings.warn(message, QpikWarning, stacklevel=5)
            return


def _limits_of_poses(binding: Binding, of_joints: Matrix) -> Matrix:
    """Take a frame to turn as briskly as its slowest joint, and to move as that does at a short lever."""
    stack = binding.formulation.stack
    lever = LEVER * stack.length
    turning = (of_joints / np.where(binding.assembly.robot.prismatic, lever, 1.0)).min(axis=1)
    limits = np.outer(turning, [lever] * 3 + [0.5] * 4)
    limits[0] = np.minimum(limits[0], np.repeat(stack.max_speed * (1, 0.5), (3, 4)))
    return np.tile(limits, len(stack.factors))


def _play(cue: _Cue, loop: Loop) -> None:
    """Write this tick's goal. The caller's q is in the kinematics, and has not been checked."""
    context = loop.pipeline.context
    playback = cue.player.playback
    if not all_finite(context.kinematics.q):
        return
    period = loop.request.period if loop.request.period > 0 else context.dt
    time = cue.time[0] + cue.latency
    lost = loop.last.call != loop.request.call or abs(time - playback.time) > cue.longest_gap
    if lost or playback.source != cue.source:
        _start_at_robot(cue, loop)
        start_playback(playback, cue.source, time)
    advance(cue.player, max(time, playback.time), _stopping_time(cue.window, loop))
    read_ahead(cue.player, 0.0, cue.here)
    read_ahead(cue.player, period, cue.there)
    if cue.source == JOINTS:
        _aim_joints(cue, loop, period)
    else:
        _aim_tasks(cue, loop, period)


READERS.append(_play)


@inline
def _stopping_time(window: Window, loop: Loop) -> float:
    """The factors are the peaks of the first two derivatives of the playback's rate."""
    longest = max(_SHORTEST_STOP, _FEWEST_TICKS * loop.pipeline.context.dt)
    for joint, velocity in enumerate(loop.last.velocity):
        speed = abs(velocity) / _STOPPING_SHARE
        longest = max(
            longest, 1.5 * speed / window.acceleration[joint], math.sqrt(6 * speed / window.jerk[joint])
        )
    return longest


@inline
def _start_at_robot(cue: _Cue, loop: Loop) -> None:
    """Fill the playback's state with where the robot will be after its latency, and how it moves."""
    state = cue.player.playback.state
    q = loop.pipeline.context.kinematics.q
    here = cue.here[0]
    there = cue.there[0]
    copy_vector(q, cue.reading)
    _write_robot(cue, loop, cue.latency, here)
    _write_robot(cue, loop, cue.latency + _PROBE, there)
    copy_vector(cue.reading, q)
    for index in range(len(cue.player.quaternions)):
        sign = nearer_sign(cue.player.quaternions, index, there, here)
        for column in cue.player.quaternions[index]:
            there[column] *= sign
    for column in range(len(here)):
        state[0, column] = here[column]
        state[1, column] = (there[column] - here[column]) / _PROBE
        state[2, column] = 0.0


@kernel
def _write_robot(cue: _Cue, loop: Loop, lead: float, coordinates: Vector) -> None:
    """Write the robot's own coordinates, as they would be after `lead` s at its last command."""
    kinematics = loop.pipeline.context.kinematics
    stack = loop.pipeline.stack
    for joint, velocity in enumerate(loop.last.velocity):
        kinematics.q[joint] = cue.reading[joint] + velocity * loop.signs[joint] * lead
    if cue.source == JOINTS:
        copy_vector(kinematics.q, coordinates)
        return
    place_bodies(kinematics)
    for task, frame in enumerate(stack.frames):
        rotation, origin = frame_pose(kinematics, frame)
        if stack.references[task] >= 0:
            axes, centre = frame_pose(kinematics, stack.references[task])
            rotation = unrotate(axes, rotation[0]), unrotate(axes, rotation[1]), unrotate(axes, rotation[2])
            origin = unrotate(axes, subtract(origin, centre))
        write_coordinates(rotation, origin, coordinates[PER_POSE * task :])


@inline
def _aim_joints(cue: _Cue, loop: Loop, period: float) -> None:
    request = loop.request
    quaternions = cue.player.quaternions
    for joint in range(len(request.joints)):
        request.joints[joint] = cue.here[0, joint]
        request.rates[0, joint] = (cue.there[0, joint] - cue.here[0, joint]) / period
        request.rates[1, joint] = cue.here[2, joint]
    for index in range(len(quaternions)):
        sign = nearer_sign(quaternions, index, request.joints, loop.pipeline.context.kinematics.q)
        for joint in quaternions[index]:
            request.joints[joint] *= sign
            request.rates[0, joint] *= sign
            request.rates[1, joint] *= sign


@inline
def _aim_tasks(cue: _Cue, loop: Loop, period: float) -> None:
    stack = loop.pipeline.stack
    for task in range(len(stack.factors)):
        first = PER_POSE * task
        here = cue.here[0, first : first + PER_POSE]
        clear_twist(loop.pipeline, task)
        write_twist(here, cue.there[0, first : first + PER_POSE], period, stack.twists[task])
        for axis, rate in enumerate(stack.twists[task]):  # A hard task is held only if it stands quite still.
            stack.twists[task, axis] = rate if abs(rate) > AT_REST else 0.0
        stack.twist_axes[task] = ALONG_BASE
        for column in range(PER_POSE):  # The tick moves a target on by its twist, for the latency.
            here[column] -= cue.here[1, first + column] * cue.latency
        write_pose(here, cue.arguments.pose)
        place_target(cue.arguments, loop, task, (4, 4))
