"""Whether a ros2_control controller can take the node's commands, judged by its parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

from qpik.errors import InputError, listing

PARAMETERS = ("joints", "interface_name", "allow_partial_joints_goal", "update_rate")
ARRAY_TYPE = "std_msgs/msg/Float64MultiArray"
TRAJECTORY_TYPE = "trajectory_msgs/msg/JointTrajectory"


def check_controller(
    name: str, topic_type: str, parameters: Mapping[str, Any], kind: str, joints: Sequence[str], rate: float
) -> str:
    """Raise if a reader of the commands would misread or ignore them. Else return a warning, or "".

    `parameters` holds those of `PARAMETERS` that it has. With no `joints` it is no controller, and may be a
    recorder. `kind`, `joints` and `rate`, in Hz, are the node's.
    """
    own = list(parameters.get("joints") or ())
    interface = parameters.get("interface_name") or None
    if not own:
        return ""
    if topic_type == TRAJECTORY_TYPE:
        if kind != "trajectory":
            raise InputError(f"{name} takes trajectories. Give --command trajectory.")
        partial = parameters.get("allow_partial_joints_goal") and set(joints) <= set(own)
        if set(own) != set(joints) and not partial:
            raise InputError(
                f"{name} would refuse every command, since its joints are {listing(own)}. "
                f"Give --joints {','.join(own)}, or change its `joints` or `allow_partial_joints_goal`."
            )
        return ""
    if topic_type != ARRAY_TYPE or interface not in (None, "position", "velocity"):
        raise InputError(
            f"{name} takes {interface or topic_type}, which the node does not send. Remap ~/command to a "
            "joint trajectory controller, and give --command trajectory."
        )
    if kind == "trajectory" or interface not in (None, kind):
        raise InputError(
            f"{name} takes {interface or 'an array'}, and not a {kind}. "
            f"Give --command {interface or 'position or velocity'}, or remap ~/command to another controller."
        )
    if own != list(joints):
        raise InputError(f"{name} would give the commands to other joints. Give --joints {','.join(own)}.")
    if kind == "position" and (own_rate := parameters.get("update_rate") or 0) > 1.01 * rate:
        return f"{name} runs at {own_rate} Hz, so the arm would start and stop. Give --rate {own_rate}."
    return ""
