"""The two records that go with a `Problem`: what terms read, and what they find."""

from qpik.compiled import Flags, Struct, Vector
from qpik.model.kinematics import Kinematics


class Context(Struct):
    """The robot's state and the step's settings. The loops write it, and terms only read it."""

    kinematics: Kinematics
    servoing: bool  # False in IK, where q̇ is a step in rad or m.
    dt: float  # The control period in s. IK takes steps of length 1.
    period: float  # In s, since the last command. It is `dt` unless the caller times each tick.
    longest_period: float  # In s: how long this command may have to last. It is `dt` if ticks are even.
    # In s. If it is above 0, constraints state their limits exactly, as room / horizon, with no allowance for
    # braking. It is 1 in IK, and the time between two samples where Servo checks a motion.
    horizon: float = 0.0
    latency: float = 0.0  # In s: targets are taken to have kept their twists this long.
    time: float = 0.0  # In s, for latency and simulated runs: obstacles have kept their velocities this long.
    jogging: bool = False  # Tasks follow a twist, and have no target.
    wrapping: bool = False  # IK is free to add whole turns to joints that have room for them.

    limb_distance: Vector  # From each limb's targets, in arm lengths, with rotation weighed in.
    released: Flags  # For each joint: only tasks that are switched off need it.
    velocity: Vector  # The last command.
    acceleration_limit: Vector  # Infinite where there is none.
    jerk_limit: Vector
    margin: Vector  # What the dampers keep clear at each end of a joint's range.


class Report(Struct):
    """What terms and stages have found in this step. The step clears it first."""

    out_of_reach: bool = False  # A task has proved that its target cannot be met.
    in_collision: bool = False  # So the robot has not arrived, wherever the tool is.
    intrusion: float = 0.0  # Servo: how far the deepest pair is inside its margin, in m.
    manoeuvring: bool = False  # A term leads the tasks on a detour, which is no stall.
    tasks_met: bool = False  # Servo: every task is within tolerance of a target.
    bad_joint: int = -1  # Servo: one whose reading cannot be right.
    deflected: bool = False  # Servo: the QP gives the tasks a velocity that is not along ν.
    held_back: bool = False  # Servo: the command was changed, since it left no safe way to stop.
    inevitable: bool = False  # Servo: the world has changed, so that even braking breaks a constraint.
    speed_limited: bool = False  # Servo: a limit on tool speed has slowed the command.
