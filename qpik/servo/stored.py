"""What a pickled `Servo` holds, and how each earlier version becomes the present one."""

from typing import Any, NamedTuple

import numpy as np

from qpik.compiled import Array, Saved
from qpik.errors import InputError
from qpik.planning.route import MAX_WAYPOINTS
from qpik.servo.settings import Settings

VERSION = 2


class Stored(NamedTuple):
    settings: Settings
    backend: Any
    memories: Saved


def store(stored: Stored) -> dict[str, Any]:
    return {"version": VERSION, **stored._asdict()}


def restore(state: dict[str, Any] | tuple[Any, ...]) -> Stored:
    if isinstance(state, tuple):
        return _from_version_1(*state)
    if state["version"] > VERSION:
        raise InputError(
            f"This Servo has version {state['version']}; this qpik reads up to {VERSION}. Upgrade qpik."
        )
    return Stored(*map(state.__getitem__, Stored._fields))


def forget_route(fields: dict[str, Any]) -> None:
    """Stand in for the search that a version 1 recovery had under way."""


def _from_version_1(settings: Settings, backend: Any, memory: dict[str, Any], recovery: Any) -> Stored:
    """Version 1 has one flat record, and recovery's own."""
    renamed = {"filtered": "progress", "latest": "last_progress"}
    kept = ("stalled", "heading", "nudged", "idle_time", "settled")
    memories = {
        "LastCommand 0": {name: memory[name] for name in ("velocity", "acceleration")},
        "Progress 0": {new: memory[old] for new, old in renamed.items()}
        | {name: memory[name] for name in kept},
        "Fading 0": {"cost_scale": memory["interest"]},
        "Steering 0": {"active": memory["steering"], "waypoint": memory["waypoint"]},
    }
    if recovery is not None:
        goals = recovery.waypoints[-1:]
        memories |= {
            "RecoveryState 0": vars(recovery) | {"goal": goals[0] if goals else None},
            "Trigger 0": {"engaged": True},
        }
        if len(recovery.waypoints) > 1:
            memories |= {"Navigation 0": {"goals": goals}, "Way 0": _way(recovery.waypoints)}
    return Stored(settings, backend, memories)


def _way(waypoints: list[Array]) -> dict[str, Any]:
    """Return the fields of a `Way` that goes on from the next reading, or is planned again if too long."""
    count, points = min(len(waypoints), MAX_WAYPOINTS), np.zeros((MAX_WAYPOINTS, len(waypoints[0])))
    points[:count] = waypoints[:count]
    return {"points": points, "count": count, "position": np.inf, "blocked": count < len(waypoints)}
