"""Drives a mixture of features through every call, and judges both of Servo's promises from outside.

1. No constraint is broken by more than 1 mm or 1 mrad, and no limit of the robot's at all.
2. With a fixed goal, the status leaves "moving" and "recovering", and what it then says is true.
"""

import bisect
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

import qpik
from tests.servo import mixtures
from tests.servo.arms import broken_limits
from tests.support import pose_distance

ALLOWED = 1e-3
# In s of the robot's time.
LONGEST_CALL = 180.0
UNDER_WAY = ("moving", "recovering")


@dataclass
class Outcome:
    features: list
    ticks: int = 0
    endings: Counter = field(default_factory=Counter)
    worst: dict = field(default_factory=dict)
    faults: list = field(default_factory=list)
    longest: float = 0.0


class Rig:
    """An arm that holds each velocity until the next, and is read some time late."""

    def __init__(self, servo, start, rng, *, uneven, delay):
        self.servo, self.rng, self.uneven, self.delay = servo, rng, uneven, delay
        self.times, self.path, self.sent = [0.0], [start], [np.zeros(len(start))]
        self.reading = start

    def tick(self, command):
        rng, period = self.rng, self.servo.dt
        if self.uneven:
            period *= rng.uniform(0.3, 1.7) if rng.random() < 0.99 else rng.uniform(1, 10)
        self.times.append(self.times[-1] + period)
        self.path.append(self.path[-1] + self.sent[-1] * period)
        self.reading = self.path[-1]
        if self.delay:
            then = max(self.times[-1] - self.delay, 0.0)
            row = min(bisect.bisect_right(self.times, then), len(self.sent)) - 1
            self.reading = self.path[row] + self.sent[row] * (then - self.times[row])
        step = command(self.reading, period if self.uneven else None)
        self.sent.append(step.qd)
        return step


def trajectory_to(mixture, goal, start, rng):
    """Return a trajectory that knows nothing of the constraints, and may be too quick."""
    robot = mixture.robot
    waypoints = [start, (start + mixture.configuration(rng)) / 2, goal]
    if mixture.names[0] != "free" and rng.random() < 0.5:
        return qpik.JointTrajectory(robot, np.array([0, 1, 2]) * rng.uniform(0.3, 2), waypoints)
    return qpik.JointTrajectory(robot, [0, rng.uniform(0.5, 3)], [start, goal], qd=np.zeros((2, robot.dof)))


def draw_call(mixture, rig, rng, *, fixed):
    """Return a call's name, the function of (q, dt) that makes it, and its goal."""
    servo, robot = rig.servo, mixture.robot
    names = ["step", "move to target", "stop"] + ["jog", "track"] * (not fixed)
    name = rng.choice(names + ["move to joints", "follow", "plan"] * (not mixture.upright))
    narrowed = [each.upper for each in mixture.constraints if isinstance(each, qpik.PositionLimits)]
    goal = mixture.configuration(rng)
    if narrowed and name in ("move to joints", "plan"):
        goal[-1] = min(goal[-1], *narrowed[0].values())
    targets = mixture.targets(goal)
    twists = [rng.normal(size=6) * 10 ** rng.uniform(-1, 0.3) for _ in mixture.frames] + [
        np.zeros(6)
    ] * mixture.upright
    twist = twists if len(twists) > 1 else twists[0]
    if name == "follow":
        start = (
            np.clip(rig.path[-1], robot.lower, robot.upper)
            if rng.random() < 0.7
            else mixture.configuration(rng)
        )
        trajectory, speed = trajectory_to(mixture, goal, start, rng), rng.choice([1.0, rng.uniform(0.4, 1)])

        def follow(q, dt):
            nonlocal speed
            speed = rng.choice([0, 1, rng.random()]) if not fixed and rng.random() < 0.01 else speed
            return servo.follow(q, trajectory, speed=speed, dt=dt)

        return name, follow, trajectory
    if name == "plan":
        plan = qpik.Plan(
            np.array([rig.path[-1], (rig.path[-1] + mixture.configuration(rng)) / 2, goal]),
            True,
            qpik.Status.SOLVED,
        )
        return name, lambda q, dt: servo.move(q, plan, dt=dt), goal
    calls = {
        "step": lambda q, dt: servo.step(q, targets, dt=dt),
        "track": lambda q, dt: servo.step(q, targets, twist=twist, dt=dt),
        "jog": lambda q, dt: servo.jog(q, twist, dt=dt),
        "move to joints": lambda q, dt: servo.move(q, goal, dt=dt),
        "move to target": lambda q, dt: servo.move(q, targets, dt=dt),
        "stop": lambda q, dt: servo.stop(q, dt=dt),
    }
    return name, calls[name], goal


def has_arrived(mixture, name, q, goal):
    robot = mixture.robot
    if name == "follow":
        goal = goal.at(goal.duration)[0]
    if name in ("step", "move to target"):
        misses = [pose_distance(robot.fk(goal, frame), robot.fk(q, frame)) for frame in mixture.frames]
        turns = isinstance(mixture.tasks[0], qpik.PoseTask)
        return all(metres <= 1.001e-4 and (radians <= 1.001e-3 or not turns) for metres, radians in misses)
    gaps = np.abs(q - goal)
    if mixture.names[0] == "free":
        gaps[3:7] = np.abs(q[3:7] - np.sign(q[3:7] @ goal[3:7]) * goal[3:7])
    return bool((gaps <= np.where(robot.prismatic, 1.001e-4, 1.001e-3)).all())


def breaks_something(mixture, q):
    """Tell whether any of (N, dof) positions breaks a constraint, or all but does."""
    robot, still = mixture.robot, np.zeros_like(q)
    room = np.minimum(q - robot.lower, robot.upper - q) - robot.envelope_offset**2 / (
        2 * robot.envelope_deceleration
    )
    moving = np.gradient(q, axis=0) * 100 if len(q) > 1 else still
    excess = [
        judge(q, moving if name == "slip" else still, still).max() for name, judge in mixture.judges.items()
    ]
    nearly = [
        each > (0.0 if name in ("quaternion", "loop", "lock", "slip") else -2e-3) + 1e-6
        for name, each in zip(mixture.judges, excess, strict=True)
    ]
    return any(nearly) or room.min() < 1e-3


def stuck_joints(mixture, name, q, goal):
    """Of two arms, one that has arrived moves as it would alone, and so its spare joints may go on."""
    robot, stuck = mixture.robot, np.ones(mixture.robot.dof, bool)
    for frame in mixture.frames if name == "step" and len(mixture.frames) > 1 else []:
        metres, radians = pose_distance(robot.fk(goal, frame), robot.fk(q, frame))
        if metres <= 1.001e-4 and radians <= 1.001e-3:
            stuck &= ~robot.jacobian(q, frame).any(axis=0)
    return stuck


def untruth(mixture, rig, name, goal, step, command):
    """Return what is false about the status with which a call has ended, or None."""
    status = str(step.status)
    if name == "stop":
        return (
            None if status == "stopped" and np.abs(step.qd).max() < 1e-9 else f"{status} in place of a stop"
        )
    if status == "arrived":
        return None if has_arrived(mixture, name, rig.reading, goal) else "arrived, but elsewhere"
    if status == "blocked":
        barred = name == "follow" and breaks_something(
            mixture, goal.at(np.linspace(0, goal.duration, 2000))[0]
        )
        return None if barred else "blocked by nothing"
    if status == "invalid_goal" and not breaks_something(
        mixture, (goal.at(0)[0] if name == "follow" else goal)[None]
    ):
        return "a valid goal is invalid"
    if status not in ("stalled", "not_found", "invalid_goal"):
        return status  # Every target is within reach, and some command keeps every constraint.
    # The robot must come to rest, unless it finds a way on after all.
    stuck = stuck_joints(mixture, name, rig.reading, goal)
    for _ in range(round(10 / rig.servo.dt)):
        if np.abs(step.qd[stuck]).max() < 1e-5 or step.status != status:
            return None
        step = rig.tick(command)
    return f"{status}, but it goes on moving"


def run(seed, phases=8, goals=4, chances=mixtures.CHANCES):
    """Make calls that are cut short at random, and then calls with fixed goals, each until it ends."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=qpik.QpikWarning):
        mixture = mixtures.draw(rng, chances)
    dt, uneven = 10 ** rng.uniform(-2.7, -1.7), rng.random() < 0.25
    delay = rng.uniform(dt, 0.12) if rng.random() < 0.25 else 0.0
    options = {"recover": rng.random() < 0.5, "keep_path": rng.random() < 0.15}
    servo = qpik.Servo(
        mixture.robot,
        dt,
        tasks=mixture.tasks,
        constraints=mixture.constraints,
        latency=delay * rng.uniform(0.7, 1.3),
        **options,
    )
    options |= {"uneven": uneven, "late": delay > 0}
    outcome = Outcome([*mixture.names, f"dt {dt:.3f}", *(name for name, chosen in options.items() if chosen)])
    rig, log = Rig(servo, mixture.start, rng, uneven=uneven, delay=delay), []
    if mixture.upright:  # A hard task holds from when it is first met.
        rig.tick(lambda q, dt: servo.step(q, mixture.targets(mixture.start), dt=dt))
    for phase in range(phases + goals):
        fixed = phase >= phases
        name, command, goal = draw_call(mixture, rig, rng, fixed=fixed)
        log.append((len(rig.sent) - 1, name))
        if not fixed:
            for _ in range(round(2 * rng.random() ** 2 / dt) + 1):
                rig.tick(command)
            continue
        began = rig.times[-1]
        while (step := rig.tick(command)).status in UNDER_WAY and rig.times[-1] < began + LONGEST_CALL:
            pass
        outcome.longest = max(outcome.longest, rig.times[-1] - began)
        outcome.endings[name, str(step.status)] += 1
        if fault := untruth(mixture, rig, name, goal, step, command):
            outcome.faults.append(f"{name} from tick {log[-1][0]} to {len(rig.sent) - 1}: {fault}")

    q, qd, periods = np.array(rig.path[1:]), np.array(rig.sent[1:]), np.diff(rig.times)
    qdd = np.diff(qd, axis=0, prepend=0) / periods[:, None]
    outcome.ticks = len(q)
    outcome.faults += broken_limits(mixture.robot, q, qd, periods)
    for name, judge in mixture.judges.items():
        excess = judge(q, qd, qdd)
        outcome.worst[name] = excess.max()
        if excess.max() > ALLOWED:
            first = int((excess > ALLOWED).argmax())
            during = [call for start, call in log if start <= first][-2:]
            outcome.faults.append(
                f"{name} by {excess.max():.2g}, from tick {first}, in {' then '.join(during)}"
            )
    return outcome
