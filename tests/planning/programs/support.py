"""Judges of a program's motion that use only its positions, and a track to judge."""

import numpy as np

import qpik
from tests.planning.support import shares_used

DT = 0.002
DOWN = (np.pi, 0, 0)
READY = np.radians([0, -90, 90, -90, -90, 0])


def down(x, y, z=0.2, yaw=0.0):
    return qpik.pose([x, y, z], rpy=(np.pi, 0, yaw))


def ur5e():
    return qpik.load("ur5e").with_limits(acceleration=15, jerk=1000).with_home(READY)


def tool_poses(robot, trajectory, start=0.0, end=None, frame=None):
    assert trajectory, trajectory.reason
    times = np.arange(start, trajectory.duration + DT if end is None else end, DT)
    return times, robot.fk(trajectory.at(times)[0], frame)


def speeds_of(poses):
    return np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1) / DT


def between_ramps(speeds, speed):
    """The speeds from the first that is within 1% of `speed` to the last. Each ramp must be short."""
    first, last = np.flatnonzero(speeds > 0.99 * speed)[[0, -1]]
    assert max(first, len(speeds) - last) * DT < 0.2
    return speeds[first : last + 1]


def keeps_limits(robot, trajectory, **options):
    return max(shares_used(robot, trajectory, **options).values()) < 1.001


def share_of_limit(robot, trajectory, slowdown):
    """The most that is used of the limit that a slowdown blames, while it lasts."""
    q, qd, qdd = trajectory.at(times := np.linspace(slowdown.start, slowdown.end, 3000))
    joint = robot.joint_names.index(slowdown.joint)
    if slowdown.limit == "envelope":
        gap = np.where(qd > 0, robot.upper - q, q - robot.lower)
        return (abs(qd) / (np.sqrt(2 * robot.envelope_deceleration * gap) - robot.envelope_offset))[
            :, joint
        ].max()
    rate = {"velocity": qd, "acceleration": qdd, "jerk": np.gradient(qdd, times, axis=0)}[slowdown.limit]
    limit = getattr(robot, f"{slowdown.limit}_limit")[joint]
    # A joint with no limit on acceleration is given 10 ms to reach its speed.
    return abs(rate[:, joint]).max() / (robot.velocity_limit[joint] / 0.01 if limit == np.inf else limit)


def stadium(centre, speed, *, half=0.1, radius=0.08, yaws=(0,) * 7):
    """Two lines and two half circles, level, from the corner at the least x and y."""
    corners = [
        (-half, -1),
        (half, -1),
        (half + radius, 0),
        (half, 1),
        (-half, 1),
        (-half - radius, 0),
        (-half, -1),
    ]
    x, y, z = centre
    a, b, c, d, e, f, g = (
        down(x + along, y + side * radius, z, yaw) for (along, side), yaw in zip(corners, yaws, strict=True)
    )
    program = qpik.MotionProgram().move_to(a).line_to(b, speed=speed).arc_to(c, d, speed=speed)
    return program.line_to(e, speed=speed).arc_to(f, g, speed=speed)


def off_stadium(points, centre, half=0.1, radius=0.08):
    x, y, z = (points - centre).T
    return np.hypot(np.hypot(x - x.clip(-half, half), y) - radius, z).max()
