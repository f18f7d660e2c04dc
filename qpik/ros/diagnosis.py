"""What the node is doing and why, for /diagnostics and the log."""

from typing import NamedTuple

from qpik.ros.supervisor import Supervisor
from qpik.ros.targets import PoseTarget
from qpik.status import Status

OK, WARNING, ERROR = range(3)  # As in diagnostic_msgs.

_TROUBLES = {
    Status.STALLED: (WARNING, "No motion gets nearer to the target."),
    Status.BLOCKED: (WARNING, "The way is barred, so the arm brakes. See `active` and `relaxed`."),
    Status.INFEASIBLE: (ERROR, "No motion meets all constraints, so the arm brakes."),
    Status.SOLVER_FAILED: (ERROR, "The solver gave no answer, so the arm brakes."),
}


class Diagnosis(NamedTuple):
    level: int
    message: str
    values: dict[str, str]


def diagnose(supervisor: Supervisor, now: float) -> Diagnosis:
    """Describe the supervisor's last tick."""
    step, target = supervisor.step, supervisor.target
    if step is None:
        status = "paused" if supervisor.paused else "waiting"
    else:
        status = "stopping" if target is None else str(step.status)
    values = {
        "status": status,
        "target": "none" if target is None else target.kind,
        "commands_sent": str(supervisor.commands_sent),
        "last_tick": f"{supervisor.schedule.last_tick:.6f}",
    }
    if isinstance(target, PoseTarget):
        values["poses_skipped"] = str(target.skipped)
    if step is not None and target is not None:
        values["position_error"] = f"{step.position_error:.6f}"
        values["rotation_error"] = f"{step.rotation_error:.6f}"
        if target.kind == "trajectory":
            values["time"] = f"{step.time:.3f}"
        values["scale"] = f"{step.scale:.3f}"
        # The search for a conflict is slow, and would hold up the commands that brake.
        if step.status != Status.INFEASIBLE or not step.qd.any():
            values |= {kind: "; ".join(names) for kind, names in vars(supervisor.servo.explain()).items()}
    return Diagnosis(*_verdict(supervisor, now), values)


def _verdict(supervisor: Supervisor, now: float) -> tuple[int, str]:
    if fault := supervisor.states.fault(now):
        return ERROR if supervisor.states.started else WARNING, fault
    if supervisor.paused:
        return WARNING, "Paused. Call the resume service, then send a target."
    if supervisor.reason:
        return WARNING, supervisor.reason
    if supervisor.target is None or supervisor.step is None:
        return OK, "Waiting for a target."
    following = f"Following target_{supervisor.target.kind}."
    return _TROUBLES.get(supervisor.step.status, (OK, following))
