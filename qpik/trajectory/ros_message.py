"""Writing a `trajectory_msgs/JointTrajectory`. ROS is imported only when one is written."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from qpik.compiled import Array
from qpik.errors import MissingExtraError

NANOSECONDS = 10**9  # In a second.


class Point(NamedTuple):
    """A time in s from the start, and the state of the joints then. Each array is (dof,)."""

    time: float
    position: Array
    velocity: Array
    acceleration: Array | None = None


def trajectory_message(joint_names: Sequence[str], points: Iterable[Point]) -> Any:
    """Return the message. It has no stamp, so a controller starts it on arrival, whatever the clocks say."""
    try:
        from builtin_interfaces.msg import Duration
        from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint
    except ImportError as error:
        raise MissingExtraError(
            f"A ROS message needs ROS 2 ({error}). Source its setup file, such as /opt/ros/jazzy/setup.bash."
        ) from error
    written = []
    for point in points:
        seconds, nanoseconds = divmod(round(point.time * NANOSECONDS), NANOSECONDS)
        written.append(
            JointTrajectoryPoint(
                positions=point.position.tolist(),
                velocities=point.velocity.tolist(),
                accelerations=[] if point.acceleration is None else point.acceleration.tolist(),
                time_from_start=Duration(sec=seconds, nanosec=nanoseconds),
            )
        )
    return JointTrajectory(joint_names=list(joint_names), points=written)
