"""What a pickled `Servo` holds, and how each earlier version becomes the present one."""

from typing import Any, NamedTuple

import numpy as np

from qpik.compiled import Saved
from qpik.errors import InputError
from qpik.planning.route import MAX_WAYPOINTS
from qpik.servo.loop import DEPARTING, RESTING, STEERING, TRACKING
from qpik.servo.request import MOVE_TO_TARGET, STEP, STOP, is_move
from qpik.servo.settings import Settings

VERSION = 4


class Stored(NamedTuple):
    settings: Settings
    backend: Any
    memories: Saved


def store(stored: Stored) -> dict[str, Any]:
    return {"version": VERSION, **stored._asdict()}


def restore(state: dict[str, Any] | tuple[Any, ...]) -> Stored:
    if isinstance(state, tuple):
        state = _from_version_1(*state)
    if state["version"] > VERSION:
        raise InputError(
            f"This Servo has version {state['version']}; this qpik reads up to {VERSION}. Upgrade qpik."
        )
    memories = _from_version_2(state["memories"]) if state["version"] == 2 else state["memories"]
    if state["version"] < 4 and "History 0" in memories:  # These kept the arrays that they had no use for.
        unused = (
            ("commanded", "set_point", "measured") if state["settings"].latency else ("lowest", "highest")
        )
        memories["History 0"] = {
            name: each for name, each in memories["History 0"].items() if name not in unused
        }
    return Stored(state["settings"], state["backend"], memories)


class FormerRecovery:
    """Stands in for the record that a version 1 recovery kept."""

    waypoints: list[Any]


def forget_route(fields: dict[str, Any]) -> None:
    """Stand in for the search that an earlier version had under way. It begins again."""


def _from_version_1(
    settings: Settings, backend: Any, memory: dict[str, Any], recovery: FormerRecovery | None
) -> dict[str, Any]:
    """Version 1 has one flat record, and recovery's own."""
    renamed = {"filtered": "progress", "latest": "last_progress"}
    kept = ("stalled", "heading", "nudged", "idle_time", "settled")
    memories = {
        "LastCommand 0": {"mode": STEP} | {name: memory[name] for name in ("velocity", "acceleration")},
        "Progress 0": {new: memory[old] for new, old in renamed.items()}
        | {name: memory[name] for name in kept},
        "Fading 0": {"cost_scale": memory["interest"]},
    }
    if recovery is not None:
        memories["RecoveryState 0"] = vars(recovery) | {"goal": (recovery.waypoints or [None])[-1]}
        memories["Way 0"] = {"points": recovery.waypoints, "index": 0, "count": len(recovery.waypoints)}
    return {"version": 2, "settings": settings, "backend": backend, "memories": memories}


def _from_version_2(old: Saved) -> Saved:
    """Version 2 has no trajectories, so a move that is under way sets out for its goal again."""
    new = {key: dict(fields) for key, fields in old.items()}
    limbs = sum(key.startswith("Fading ") for key in old)
    if limbs > 1:  # The first record of progress summed up the limbs'.
        for limb in range(limbs):
            new[f"Progress {limb}"] = old[f"Progress {limb + 1}"]
    new["Travel 0"] = old.get("Swing 0", {})
    new.pop("SafeStop 0", None)
    if "SetPoint 0" in old:
        point = old["SetPoint 0"]
        new["SetPoint 0"] |= {
            "waits_at": point["position"],
            "moved_to": point["measured"],
            "load": (point["lagged"] - point["measured"]) * (point["waiting"] == 0),
        }
    # A call that differs from the last begins afresh, which is all that a move needs.
    call = old["LastCommand 0"]["mode"]
    new["LastCommand 0"]["call"] = STOP if is_move(call) else call
    new["Supervision 0"] = {"state": RESTING if is_move(call) or call == STOP else TRACKING}
    recoveries = [old[key] for key in sorted(old) if key.startswith("RecoveryState ")]
    for limb, recovery in enumerate(recoveries):
        if recovery["goal"] is not None:
            new["Supervision 0"] = {"state": DEPARTING, "goal": recovery["goal"], "limb": limb}
            way = old["Way 0"]
            if 0 < way["count"] < MAX_WAYPOINTS:  # It is steered along the rest of its path.
                rest = np.array(way["points"])[way["index"] : way["count"]]
                points = np.resize([rest[0], *rest], (MAX_WAYPOINTS, rest.shape[1]))
                new["Supervision 0"]["state"] = STEERING
                new["Itinerary 0"] = {"points": points, "count": 1 + len(rest)}
                new["Journey 0"] = {"via": 1, "last_resort": True}
    if (
        call == MOVE_TO_TARGET
        and old["MoveState 0"]["chosen"]
        and (goal := old["MoveState 0"]["best"]) is not None
    ):
        new["LastCommand 0"]["call"] = call
        new["Supervision 0"] = {"state": DEPARTING, "goal": goal}
        new["Goals 0"] = {"count": 1, "q": goal}
    return new
