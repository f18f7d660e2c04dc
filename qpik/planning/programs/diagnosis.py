"""Saying where a tool path cannot be followed, and why: a contact, a limit, the reach or a singularity."""

import numpy as np

from qpik.compiled import Array
from qpik.model.access import joint_units
from qpik.planning.path_checks import PathChecks
from qpik.planning.programs.branches import AT_LIMIT, NODE_TOLERANCE, Branch
from qpik.planning.programs.program import Leg, name_leg
from qpik.planning.programs.tool_path import ToolPath
from qpik.planning.programs.tracking import Tracker
from qpik.planning.retimer import Fault
from qpik.status import Status

# In m: how far past a cut its cause is looked for.
_BEYOND = 1e-3
# The poses on the rest of the leg that are tested for reach.
_SAMPLES = 8


def name_point(poses: Array) -> str:
    """Return where the first tool is, for a message."""
    return "(" + ", ".join(f"{value:.3f}" for value in poses[0, :3, 3].round(3) + 0.0) + ") m"


def name_place(path: ToolPath, legs: tuple[Leg, ...], s: float) -> str:
    leg = int(path.legs_at(np.array([s + 1e-9]))[0])
    start, end = path.extent_of(leg)
    point = name_point(path.at(np.array([s]))[0])
    return f"On {name_leg(legs, leg)}, {max(s - start, 0) / (end - start):.0%} of the way, at {point}"


def explain_cut(
    bare: Tracker, checks: PathChecks, path: ToolPath, legs: tuple[Leg, ...], cut: Branch
) -> Fault:
    """Say why a branch ends. `bare` tracks with no heed of obstacles or of the user's other constraints."""
    status, cause = _cause(bare, checks, path, cut)
    return status, f"{name_place(path, legs, cut.s[-1])}, {cause}."


def _cause(bare: Tracker, checks: PathChecks, path: ToolPath, cut: Branch) -> Fault:
    robot = bare.workspace.robot
    starts = bare.workspace.search.starts
    s = cut.s[-1]
    end = path.extent_of(int(path.legs_at(np.array([s + 1e-9]))[0]))[1]
    poses = path.at(np.linspace(min(s + _BEYOND, end), end, _SAMPLES))
    onward = bare.project(poses[:1], cut.q[-1:], NODE_TOLERANCE / 100)
    if len(onward) and (fault := checks.name_fault(onward[0]) or checks.name_fault(cut.q[-1])):
        return Status.INFEASIBLE, fault
    miss = bare.last_miss
    limited = (np.minimum(miss - starts.lowest, starts.highest - miss) < AT_LIMIT) & (starts.span > 0)
    limited &= starts.drawn
    answers = [bare.workspace.solve(cut.q[-1], bare.tools.as_target(each)) for each in poses]
    too_far = any(each.status == Status.OUT_OF_REACH for each in answers)
    # Where one branch is at full stretch, another may reach a little farther.
    is_stretched = not limited.any() and not all(each.success for each in answers)
    if is_stretched or (too_far and not answers[0].success):
        return Status.OUT_OF_REACH, "the path goes out of reach"
    if limited.any():
        # One that has rested at its limit all along is less likely to be the cause.
        joint = int(np.where(limited, np.ptp(cut.q, axis=0) + 1, 0).argmax())
        limit = f"{miss[joint]:.4g} {joint_units(robot)[joint]}"
        return Status.AT_LIMIT, f"joint {robot.joint_names[joint]!r} reaches its limit of {limit}"
    joint = int((np.abs(answers[0].q - cut.q[-1]) / bare.max_move).argmax())
    return (
        Status.JUMP,
        f"the arm is at a singularity, where joint {robot.joint_names[joint]!r} would have to leap",
    )
