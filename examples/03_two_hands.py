"""Two arms on one torso carry a tray, and hold it level even when it is sent out of reach."""

import numpy as np

import qpik


def joint(name, parent, xyz, axis, lower=-2.6, upper=2.6):
    return f"""<link name="{name}"/>
    <joint name="{name}_joint" type="revolute">
      <parent link="{parent}"/><child link="{name}"/><origin xyz="{xyz}"/><axis xyz="{axis}"/>
      <limit lower="{lower}" upper="{upper}" velocity="2" effort="50"/>
    </joint>"""


def arm(side, y):
    return [
        joint(f"{side}_shoulder", "torso", f"0 {y} 0.4", "0 1 0"),
        joint(f"{side}_armpit", f"{side}_shoulder", "0 0 0", "1 0 0", -1.4, 1.4),
        joint(f"{side}_upper_arm", f"{side}_armpit", "0 0 0", "0 0 1"),
        joint(f"{side}_elbow", f"{side}_upper_arm", "0 0 -0.3", "0 1 0", -2.6, -0.1),
        joint(f"{side}_forearm", f"{side}_elbow", "0 0 0", "0 0 1"),
        joint(f"{side}_wrist", f"{side}_forearm", "0 0 -0.3", "0 1 0", -1.4, 1.4),
        joint(f"{side}_hand", f"{side}_wrist", "0 0 0", "1 0 0", -1.4, 1.4),
    ]


joints = [joint("torso", "hips", "0 0 0", "0 0 1"), *arm("left", 0.2), *arm("right", -0.2)]
robot = qpik.load(f'<robot name="waiter"><link name="hips"/>{"".join(joints)}</robot>')

# IK: take the tray by both handles. Each hand's x axis points up.
left, right = (qpik.pose([0.35, y, 0.15], rpy=[0, -np.pi / 2, 0]) for y in (0.15, -0.15))
grasp = qpik.IK(robot, tasks=[qpik.PoseTask("left_hand"), qpik.PoseTask("right_hand")]).solve([left, right])
print(f"grasp: {grasp.status}, to {grasp.position_error:.0e} m")

# Servo: the grip and the level come first, and the tray goes as far toward its goal as they allow.
tasks = [
    qpik.PoseTask("right_hand", relative_to="left_hand", priority=1),
    qpik.AxisTask("left_hand", axis=[1, 0, 0], priority=1),
    qpik.PositionTask("left_hand"),
]
servo, q = qpik.Servo(robot, tasks=tasks, max_linear_speed=0.3), grasp.q
grip, up = np.linalg.inv(left) @ right, [0, 0, 1]
for goal in ([0.25, 0.35, 0.3], [1.5, 0.0, 0.3]):
    motion = servo.run(q, [grip, up, goal], timeout=8)
    q = motion.q[-1]
    (slip, _), (_, tilt), (gap, _) = servo.step(q, [grip, up, goal]).task_errors
    print(f"toward {goal}: {gap:.3f} m short, grip off by {slip:.0e} m, tilted by {tilt:.0e} rad")
