"""Where classes were when users pickled them.

A pickle names each class by its module. When a class that can be pickled moves or is renamed, list it
here. If its attributes change, its `__setstate__` takes the old ones.
"""

import importlib
import sys
from types import ModuleType

# For each former module: the names that pickles use, and where they are now.
MOVED = {
    "model.clearance": {"Clearance": "collision.proximity.clearance.Clearance"},
    "model.covering": {"Cover": "collision.covers.covering.Cover", "Hull": "collision.covers.covering.Hull"},
    "model.layout": {"Part": "collision.scene.layout.Part"},
    "model.link_shapes": {"LinkShapes": "collision.covers.link_shapes.LinkShapes"},
    "model.obstacles": {
        name: f"collision.geometry.obstacles.{name}"
        for name in ("Box", "Capsule", "HalfSpace", "Obstacle", "PointCloud", "Sphere")
    },
    "model.scene": {"Contents": "collision.scene.scene.Contents", "Scene": "collision.scene.scene.Scene"},
    "collision.clearance": {"Clearance": "collision.proximity.clearance.Clearance"},
    "collision.covering": {name: f"collision.covers.covering.{name}" for name in ("Cover", "Hull")},
    "collision.layout": {"Part": "collision.scene.layout.Part"},
    "collision.link_shapes": {"LinkShapes": "collision.covers.link_shapes.LinkShapes"},
    "collision.obstacles": {
        name: f"collision.geometry.obstacles.{name}"
        for name in ("Box", "Capsule", "Cylinder", "HalfSpace", "Obstacle", "PointCloud", "Sphere")
    },
    "collision.scene": {name: f"collision.scene.scene.{name}" for name in ("Contents", "Scene")},
    "collision.surface": {"Surface": "collision.geometry.surface.Surface"},
    "formats.chains": {name: f"formats.chains.builders.{name}" for name in ("from_dh", "from_ets")},
    "formats.srdf": {"Srdf": "formats.urdf.srdf.Srdf"},
    "qp.demand": {"Gains": "qp.task_stack.Gains"},
    "servo.binding": {"Settings": "servo.settings.Settings"},
    "servo.detour": {"_restore": "servo.stored.forget_route"},
    "servo.recovery": {"Course": "servo.stored.FormerRecovery"},
    "servo.stream": {
        name: f"trajectory.streams.target_stream.{name}" for name in ("TargetStream", "_Estimate", "_Output")
    },
    "planning.route": {"restore_route": "servo.stored.forget_route"},
    "terms.axes": {"Axes": "terms.tasks.axes.Axes"},
} | {
    f"terms.{module}": {name: f"terms.{folder}.{module}.{name}"}
    for folder, module, name in map(
        str.split,
        (
            "constraints acceleration_limit AccelerationLimit",
            "constraints avoid_collisions AvoidCollisions",
            "constraints jerk_limit JerkLimit",
            "constraints joint_damper JointDamper",
            "constraints joint_limits JointLimits",
            "constraints keep_inside KeepInside",
            "constraints linear_constraint LinearConstraint",
            "constraints lock_joints LockJoints",
            "constraints position_limits PositionLimits",
            "constraints tool_speed_limit ToolSpeedLimit",
            "costs joint_centering JointCentering",
            "costs manipulability Manipulability",
            "costs posture Posture",
            "costs velocity_norm VelocityNorm",
            "mobile base_leap BaseLeap",
            "mobile base_steering BaseSteering",
            "mobile parking Parking",
            "mobile wheels Wheels",
            "tasks axis_task AxisTask",
            "tasks com_task ComTask",
            "tasks look_at_task LookAtTask",
            "tasks pose_task PoseTask",
            "tasks position_task PositionTask",
        ),
    )
}


def answer_to_former_names() -> None:
    """Let `pickle` find every moved class under the name that it had."""
    for former, names in MOVED.items():
        for name, place in names.items():
            home, _, present = f"qpik.{place}".rpartition(".")
            # Import first, since the former module may now be the folder that holds the class.
            moved = getattr(importlib.import_module(home), present)
            module = sys.modules.setdefault(f"qpik.{former}", ModuleType(f"qpik.{former}"))
            setattr(module, name, moved)
