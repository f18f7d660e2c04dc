"""A robot hand follows a person's fingertips as they arrive, one frame at a time.

The fingers share no joint, so one that cannot reach its point leaves the others alone. Each last knuckle
mimics the one before it, as on many hands.
"""

import numpy as np

import qpik

FINGERS = {
    "thumb": (0.02, 0.05, 1.2),
    "index": (0.09, 0.03, 0.0),
    "middle": (0.095, 0, 0.0),
    "ring": (0.09, -0.03, 0.0),
}


def joint(name, parent, x, y=0.0, yaw=0.0, axis="0 1 0", limits=(0, 1.6), extra="", kind="revolute"):
    return f"""<link name="{name}"/><joint name="{name}_joint" type="{kind}">
      <parent link="{parent}"/><child link="{name}"/><origin xyz="{x} {y} 0" rpy="0 0 {yaw}"/>
      <axis xyz="{axis}"/><limit lower="{limits[0]}" upper="{limits[1]}" velocity="8" effort="1"/>{extra}
    </joint>"""


def hand(bone):
    joints = []
    for name, place in FINGERS.items():
        mimic = f'<mimic joint="{name}_middle_joint" multiplier="0.7"/>'
        joints += [
            joint(f"{name}_spread", "palm", *place, axis="0 0 1", limits=(-0.4, 0.4)),
            joint(f"{name}_base", f"{name}_spread", 0),
            joint(f"{name}_middle", f"{name}_base", bone),
            joint(f"{name}_last", f"{name}_middle", 0.7 * bone, extra=mimic),
            joint(f"{name}_tip", f"{name}_last", 0.6 * bone, kind="fixed"),
        ]
    return qpik.load(f'<robot name="hand"><link name="palm"/>{"".join(joints)}</robot>')


robot, person = hand(0.04), hand(0.044)
ik = qpik.IK(robot, tasks=[qpik.PositionTask(f"{name}_tip", position_cost=1) for name in FINGERS])

q, misses, moves = None, [], []
for t in np.arange(120) / 60:
    # In place of a tracker: the person's fingers close and open, one after another.
    curl = np.maximum(np.sin(2 * np.pi * t - np.arange(len(FINGERS))), 0)
    tips = [person.fk(np.outer(curl, [0.1, 1, 1.2]).ravel(), f"{name}_tip")[:3, 3] for name in FINGERS]

    fit = ik.fit_path([tips], q, max_move=8 / 60, continues=q is not None)[0]
    moves.append(0 if q is None else np.abs(fit.q - q).max())
    misses.append(fit.position_error)
    q = fit.q

print(f"the worst fingertip is {1000 * max(misses):.0f} mm off; the person's fingers are 9 mm longer")
print(f"the fastest joint moves at {60 * max(moves):.1f} rad/s")
