"""Random servos whose features are drawn in combination, each with a judge of its own constraints.

The judges use plain geometry on the poses of the links, and share no code with Servo.
"""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np

import qpik
from tests.bodies import HANDS, two_arms
from tests.support import joint, random_arm, random_q, urdf

FREE_BODY = """<mujoco><compiler angle="radian"/><worldbody><body name="trunk" pos="0 0 .5"><freejoint/>
<geom size=".1"/><body name="thigh" pos=".2 0 0"><joint name="hip" axis="0 1 0" range="-1.5 1.5"/>
<geom size=".03"/><body name="shin" pos="0 0 -.2"><joint name="knee" axis="1 0 0" range="-1.5 1.5"/>
<geom size=".03"/><site name="foot" pos="0 0 -.2"/></body></body></body></worldbody></mujoco>"""


def free_body():
    with warnings.catch_warnings(action="ignore", category=qpik.QpikWarning):
        return qpik.load(FREE_BODY, tip="foot").with_limits(velocity=2)


def five_bar():
    """Two legs in the y-z plane, which meet at the pen."""

    def hinge(name, parent, child, xyz, velocity):
        return joint(name, parent, child, "continuous", xyz, axis=(1, 0, 0), velocity=velocity)

    text = urdf(
        hinge("left", "ground", "a", (0, 0, 0), 3),
        hinge("left_knee", "a", "b", (0, -0.1, 0.1), 9),
        hinge("right", "ground", "c", (0, 0.1, 0), 3),
        hinge("right_knee", "c", "d", (0, 0.1, 0.1), 9),
        joint("to_pen", "b", "pen", "fixed", (0, 0.15, 0.15)),
        joint("to_eye", "d", "eye", "fixed", (0, -0.15, 0.15)),
    )
    return qpik.load(text, tip="pen").with_loop("pen", "eye")


class OutsideBall(qpik.Constraint):
    """A limit on positions, as a user would write it."""

    def __init__(self, frame, center, radius):
        self.frame, self.center, self.radius = frame, center, radius

    def evaluate(self, state):
        offset = state.pose(self.frame)[:3, 3] - self.center
        distance = np.linalg.norm(offset)
        row = offset / distance @ state.jacobian(self.frame)[:3]
        return qpik.Rows(row, lower=(self.radius - distance) / state.horizon)


class SlowJoint(qpik.Constraint):
    """A limit on velocities, likewise."""

    def __init__(self, speeds):
        self.speeds = speeds

    def evaluate(self, state):
        return qpik.Bounds(lower=-self.speeds, upper=self.speeds)


@dataclass
class Mixture:
    robot: qpik.Robot
    start: np.ndarray
    frames: list
    tasks: list
    names: list
    constraints: list = field(default_factory=list)
    # Each takes (N, dof) positions, commands and accelerations, and says by how much each row breaks it.
    judges: dict = field(default_factory=dict)
    upright: bool = False

    def origins(self, q, frame=None):
        return self.robot.fk(q, frame or self.frames[0])[..., :3, 3]

    def configuration(self, rng):
        """Return a configuration that the robot can take, though perhaps not under its constraints."""
        robot = self.robot
        if self.names[0] == "loop":
            point = self.origins(robot.home) + rng.uniform(-0.08, 0.08, 3) * [0, 1, 0.4]
            return qpik.IK(robot, tasks=self.tasks).solve(point, robot.home).q
        q = np.where(
            robot.upper - robot.lower < 100, random_q(robot, rng, share=0.9), rng.uniform(-1, 1, robot.dof)
        )
        if self.names[0] == "free":
            q[3:7] /= np.linalg.norm(q[3:7])
        return self.start + rng.uniform(0.2, 1) * (q - self.start) if self.names[0] != "free" else q

    def targets(self, q):
        poses = [self.robot.fk(q, frame) for frame in self.frames]
        poses += [self.robot.fk(self.start)] if self.upright else []
        return poses if len(poses) > 1 else poses[0]


def draw_body(rng):
    kind = rng.choice(["bundled", "bundled", "arm", "arm", "two arms", "free", "loop", "mobile"])
    if kind == "bundled":
        robot = qpik.load(name := rng.choice(["panda", "ur5", "gen3", "iiwa14", "fr3"]))
        mixture = Mixture(
            robot, random_q(robot, rng, share=0.6), [robot.tip], [qpik.PoseTask()], [kind, name]
        )
        if rng.random() < 0.25:
            mixture.tasks, mixture.upright = (
                [qpik.PositionTask(), qpik.AxisTask(slack=None, priority=1)],
                True,
            )
            mixture.names.append("hard task")
            axis = robot.fk(mixture.start)[:3, 2]
            mixture.judges["hard task"] = lambda q, *_: np.linalg.norm(robot.fk(q)[:, :3, 2] - axis, axis=1)
        return mixture
    if kind == "arm":
        robot = qpik.load(random_arm(rng, rng.integers(3, 9), rng.uniform(0.5, 2)))
        task = qpik.PoseTask() if robot.dof > 5 else qpik.PositionTask()
        return Mixture(robot, random_q(robot, rng, share=0.8), ["tip"], [task], [kind])
    if kind == "two arms":
        robot = two_arms(rng.choice(["fixed", "revolute"]), 0.25)
        return Mixture(robot, robot.home, list(HANDS), [qpik.PoseTask(hand) for hand in HANDS], [kind])
    if kind == "free":
        mixture = Mixture(robot := free_body(), robot.home, ["foot"], [qpik.PoseTask("foot")], [kind])
        mixture.judges["quaternion"] = lambda q, *_: np.abs(np.linalg.norm(q[:, 3:7], axis=1) - 1)
        return mixture
    if kind == "loop":
        mixture = Mixture(robot := five_bar(), robot.home, ["pen"], [qpik.PositionTask()], [kind])
        mixture.judges["loop"] = lambda q, *_: np.linalg.norm(
            mixture.origins(q) - mixture.origins(q, "eye"), axis=1
        )
        return mixture
    robot = qpik.load("panda").with_mobile_base(base := rng.choice(["differential", "omnidirectional"]))
    mixture = Mixture(robot, robot.home, [robot.tip], [qpik.PoseTask()], [kind, base])
    if base == "differential":  # A slip of 10 mm/s counts as 1 mm.
        mixture.judges["slip"] = lambda q, qd, _: (
            0.1 * np.abs(qd[:, 1] * np.cos(q[:, 2]) - qd[:, 0] * np.sin(q[:, 2]))
        )
    return mixture


def add_box(mixture, rng):
    size = rng.uniform(0.1, 1.2, 3)
    box = qpik.Box(qpik.pose(mixture.origins(mixture.start), rpy=rng.uniform(-3, 3, 3)), size)
    mixture.constraints.append(qpik.KeepInside(box, mixture.frames[0]))
    return lambda q, *_: (np.abs((mixture.origins(q) - box.pose[:3, 3]) @ box.pose[:3, :3]) - size / 2).max(
        axis=1
    )


def add_plane(mixture, rng):
    row = rng.normal(size=mixture.robot.dof) * (rng.random(mixture.robot.dof) < 0.5)
    row[3:7] *= mixture.names[0] != "free"  # A quaternion's sign is Servo's to choose.
    row[-1] += 0.1
    row /= np.linalg.norm(row)
    upper = row @ mixture.start + rng.uniform(0.02, 0.6)
    mixture.constraints.append(qpik.LinearConstraint(row, upper=upper))
    return lambda q, *_: q @ row - upper


def add_ball(mixture, rng):
    away = mixture.origins(mixture.configuration(rng)) - mixture.origins(mixture.start)
    center, radius = mixture.origins(mixture.start) + away, 0.6 * min(np.linalg.norm(away), 0.5)
    mixture.constraints.append(OutsideBall(mixture.frames[0], center, radius))
    return lambda q, *_: radius - np.linalg.norm(mixture.origins(q) - center, axis=1)


def add_slow_joint(mixture, rng):
    speeds = np.full(mixture.robot.dof, np.inf)
    speeds[-rng.integers(1, 3)] = rng.uniform(0.3, 1)
    mixture.constraints.append(SlowJoint(speeds))
    return lambda q, qd, _: 0.1 * (np.abs(qd) / speeds - 1).max(axis=1)  # 1% counts as 1 mm.


def add_lock(mixture, rng):
    if mixture.names[0] == "loop":
        return None
    index = mixture.robot.dof - rng.integers(1, 3)
    mixture.constraints.append(qpik.LockJoints(mixture.robot.joint_names[index]))
    return lambda q, *_: np.abs(q[:, index] - mixture.start[index])


def add_range(mixture, rng):
    index = mixture.robot.dof - 1
    upper = min(mixture.start[index] + rng.uniform(0.05, 1), mixture.robot.upper[index])
    mixture.constraints.append(qpik.PositionLimits(upper={mixture.robot.joint_names[index]: upper}))
    return lambda q, *_: q[:, index] - upper


def add_tool_speed(mixture, rng):
    limit = rng.uniform(0.2, 1)
    mixture.constraints.append(qpik.ToolSpeedLimit(linear=limit, frame=mixture.frames[0]))

    def judge(q, qd, _):  # 1% counts as 1 mm.
        periods = np.linalg.norm(np.diff(q, axis=0), axis=1) / (np.linalg.norm(qd[:-1], axis=1) + 1e-6)
        moved = np.linalg.norm(np.diff(mixture.origins(q), axis=0), axis=1)
        return np.r_[0.1 * (moved / (periods + 1e-9) / limit - 1) * qd[:-1].any(axis=1), 0] - 0.1 * (
            not qd.any()
        )

    return judge


def add_torque(mixture, rng):
    if mixture.names[0] != "bundled":
        return None
    robot = mixture.robot
    share = min(
        max(
            rng.uniform(0.4, 0.9),
            1.2 * (np.abs(robot.inverse_dynamics(mixture.start)) / robot.effort_limit).max(),
        ),
        1,
    )
    mixture.constraints.append(qpik.TorqueLimit(share))

    def judge(q, qd, qdd):  # 2% counts as 1 mm.
        return 0.05 * (np.abs(robot.inverse_dynamics(q, qd, qdd)) / (share * robot.effort_limit) - 1).max(
            axis=1
        )

    return judge


def add_obstacles(mixture, rng):
    radius, margin, plates = 0.03, rng.choice([0.002, 0.02]), []

    def gaps(q, boxes):
        centres = np.array([mixture.origins(np.atleast_2d(q), frame) for frame in mixture.frames])
        local = [np.abs((centres - box.pose[:3, 3]) @ box.pose[:3, :3]) - box.size / 2 for box in boxes]
        return np.linalg.norm(np.maximum(local, 0), axis=-1).min(axis=(0, 1)) - radius

    for _ in range(6):
        place = mixture.origins(mixture.configuration(rng)) + rng.normal(size=3) * 0.05
        plate = qpik.Box(qpik.pose(place, rpy=rng.uniform(-3, 3, 3)), [0.25, 0.25, 0.01])
        plates += [plate] * bool(gaps(mixture.start, [plate]).min() > margin + 0.005)
    if not plates:
        return None
    shapes = {name: [] for name in mixture.robot.frame_names}
    shapes |= dict.fromkeys(mixture.frames, qpik.Sphere([0, 0, 0], radius))
    mixture.constraints.append(
        qpik.AvoidCollisions(plates, margin=margin, self_collision=False, shapes=shapes)
    )
    return lambda q, *_: margin - gaps(q, plates)


def add_cone(mixture, rng):
    if mixture.upright or mixture.names[0] == "loop":
        return None
    robot, frame, within = mixture.robot, mixture.frames[0], 10 ** rng.uniform(-1.7, 0.2)
    middle = robot.fk(mixture.start, frame)[:3, 2]
    mixture.constraints.append(qpik.KeepAxis(middle, within=within, frame=frame))
    return lambda q, *_: np.arccos(np.clip(robot.fk(q, frame)[:, :3, 2] @ middle, -1, 1)) - within


CHANCES = {
    add_box: 0.3,
    add_plane: 0.2,
    add_ball: 0.03,
    add_slow_joint: 0.02,
    add_lock: 0.1,
    add_range: 0.1,
    add_tool_speed: 0.2,
    add_torque: 0.4,
    add_obstacles: 0.35,
    add_cone: 0.1,
}
# Python constraints take a hundred times as long.
COMPILED_CHANCES = CHANCES | {add_ball: 0, add_slow_joint: 0}


def draw(rng, chances):
    mixture = draw_body(rng)
    dof = mixture.robot.dof
    acceleration = 10 ** rng.uniform(0.5, 1.4, dof if rng.random() < 0.5 else 1) * np.ones(dof)
    jerk = 10 ** rng.uniform(math.log10(20), 3.7) * rng.uniform(1, 2, dof)
    smoothness = rng.choice(3, p=[0.1, 0.3, 0.6])
    mixture.robot = mixture.robot.with_limits(
        acceleration=acceleration if smoothness else math.inf, jerk=jerk if smoothness > 1 else math.inf
    )
    mixture.names.append(["unsmoothed", "acceleration", f"jerk {jerk.min():.0f}"][smoothness])
    for add, chance in chances.items():
        if rng.random() < chance and (judge := add(mixture, rng)) is not None:
            mixture.names.append(name := add.__name__.removeprefix("add_"))
            mixture.judges[name] = judge
    return mixture
