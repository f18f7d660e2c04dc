"""The objects that were pickled by each release, and what is asked of each after opening."""

import numpy as np

import qpik

MJCF = """<mujoco><worldbody><geom type="plane" size="1 1 1"/>
<body name="upper" pos="0 0 .3"><joint name="shoulder" range="-90 90"/><geom size=".03" mass="2"/>
<body name="lower" pos=".3 0 0"><joint name="elbow" axis="0 1 0" pos=".02 0 0" ref="10"/><geom size=".02"/>
<body name="finger" pos=".2 0 0"><joint name="grip" type="slide"/><geom size=".01"/><site name="tip"/>
</body></body></body></worldbody>
<equality><joint joint1="grip" joint2="elbow" polycoef="0 .01 0 0 0"/></equality></mujoco>"""
ACCELERATION, JERK = 8.0, 200.0


def inside(robot):
    return np.clip(robot.home + 0.3 * np.cos(np.arange(robot.dof)), robot.lower, robot.upper)


def robots():
    panda = qpik.load("panda")
    return {name: qpik.load(name) for name in ("gen3", "iiwa14", "panda", "ur5", "valkyrie")} | {
        "derived": panda.with_tool(qpik.pose([0, 0, 0.1]))
        .with_base(qpik.pose([1, 0, 0.5], rpy=[0, 0, 1]))
        .with_limits(velocity=0.5, upper={"panda_joint1": 1.0})
        .with_home({"panda_joint1": 0.3}),
        "reversed": qpik.load("panda", base="panda_link6", tip="panda_link2"),
        **{kind: panda.with_mobile_base(kind) for kind in ("differential", "omnidirectional", "floating")},
        "mjcf": qpik.load(MJCF),
        # The free joint is not a variable, and the ball joint rests.
        "mjcf with resting joints": qpik.load(
            MJCF.replace(
                '<body name="upper"', '<body name="trunk"><freejoint/><geom size=".1"/><body name="upper"'
            ).replace(
                "</worldbody>",
                '<body name="tail"><joint type="ball"/><geom size=".1"/></body></body></worldbody>',
            ),
            base="trunk",
            tip="tip",
        ),
        "dh": qpik.from_dh(a=[0.3, 0.2, 0], alpha=[0, np.pi, 0], d=[0.4, 0, 0], prismatic=["joint3"]),
        "ets": qpik.from_ets("Rz(q1) tx(0.3) Ry(q2) tx(0.2)"),
    }


def of_robot(robot):
    q = inside(robot)
    return {
        "names": [robot.name, robot.base, str(robot.tip), *robot.joint_names, *robot.frame_names],
        "limits": [robot.lower, robot.upper, robot.velocity_limit, robot.home],
        "poses": [robot.fk(q, frame) for frame in robot.frame_names],
        "jacobian": robot.jacobian(q),
    }


def obstacles():
    return {
        "Sphere": qpik.Sphere([0.6, 0, 0.5], 0.1, velocity=[0, 0.1, 0], name="ball"),
        "Capsule": qpik.Capsule([0.6, -1, 0.5], [0.6, 1, 0.6], 0.05),
        "Box": qpik.Box(qpik.pose([0.7, 0, 0.4], rpy=[0.1, 0.2, 0.3]), [0.1, 0.5, 0.4]),
        "HalfSpace": qpik.HalfSpace([0.7, 0, 0], [-1, 0, 0]),
        "PointCloud": qpik.PointCloud(
            np.random.default_rng(0).uniform(-0.1, 0.1, (20, 3)), radius=0.01, pose=qpik.pose([0.7, 0, 0.5])
        ),
    }


def of_obstacle(obstacle):
    panda = qpik.load("panda")
    avoid = qpik.AvoidCollisions(
        obstacle,
        self_collision=False,
        shapes={link: qpik.Sphere([0, 0, 0], 0.05) for link in panda.frame_names},
    )
    return {"distance": [avoid.clearance(panda, panda.home, after=after).distance for after in (0.0, 1.0)]}


def terms():
    """Each term, with settings that are not its defaults, by a function that makes it."""

    def avoid():
        term = qpik.AvoidCollisions(list(obstacles().values()), margin=0.25, influence=0.4, gain=1.0)
        term.attach(qpik.Sphere([0, 0, 0.1], 0.03))
        return term

    home = qpik.load("panda").home
    return {
        "PoseTask": lambda: qpik.PoseTask(axes="x y z rx", weight=2, slack=qpik.Slack(weight=50)),
        "PositionTask": lambda: qpik.PositionTask("panda_link6", relative_to="panda_link1", tolerance=0.01),
        "AxisTask": lambda: qpik.AxisTask(axis=(1, 0, 0), priority=1),
        "LookAtTask": lambda: qpik.LookAtTask(axis=(0, 1, 0)),
        "ComTask": lambda: qpik.ComTask(axes="x y"),
        "JointCentering": lambda: qpik.JointCentering(3.0),
        "Manipulability": lambda: qpik.Manipulability(0.5, axes="translation"),
        "Posture": lambda: qpik.Posture(home + 0.2, weight=2.0),
        "VelocityNorm": lambda: qpik.VelocityNorm(np.arange(1.0, 8.0)),
        "AccelerationLimit": lambda: qpik.AccelerationLimit(3.0),
        "JerkLimit": lambda: qpik.JerkLimit(40.0),
        "AvoidCollisions": avoid,
        "JointDamper": lambda: qpik.JointDamper(influence=2.0, stop=0.1, gain=0.1, repel=False),
        "KeepInside": lambda: qpik.KeepInside(qpik.HalfSpace([0.31, 0, 0], [-1, 0, 0])),
        "LinearConstraint": lambda: qpik.LinearConstraint([[1, 0, 1, 0, 0, 0, 0]], upper=0.001),
        "LockJoints": lambda: qpik.LockJoints(["panda_joint3"]),
        "PositionLimits": lambda: qpik.PositionLimits(upper={"panda_joint1": 0.001}),
        "ToolSpeedLimit": lambda: qpik.ToolSpeedLimit(linear=0.05, angular=0.1),
    }


def of_term(term):
    """The commands of a few ticks with a term."""
    robot = qpik.load(MJCF).with_limits(velocity=1) if isinstance(term, qpik.ComTask) else qpik.load("panda")
    role = (
        "tasks" if isinstance(term, qpik.Task) else "costs" if isinstance(term, qpik.Cost) else "constraints"
    )
    servo, q = qpik.Servo(robot, 0.01, **{role: [term]}), robot.home
    target = robot.fk(robot.home + 0.4)
    for _ in range(5):
        q = servo.step(q, target).q
    return q


def results():
    panda = qpik.load("panda")
    ik, servo, target = qpik.IK(panda), qpik.Servo(panda, 0.05), panda.fk(inside(panda))
    path = ik.solve_path([target, qpik.pose([9, 0, 0]), target], panda.home)
    return {
        "IKResult": ik.solve(target),
        "IKResults": ik.solve_batch([target, target], workers=1),
        "IKPath": path,
        "Cut": path.cuts[0],
        "Step": servo.step(panda.home, target),
        "Plan": planner().plan([0.3, 0, 0], [1, 0, 0]),
        "FitResult": ik.fit(target),
        "FitPath": ik.fit_path([target, target], panda.home),
        "Explanation": servo.explain(),
        "Motion": servo.run(panda.home, target, 0.2),
        "Clearance": qpik.AvoidCollisions(obstacles()["Box"]).clearance(panda, panda.home),
    }


def solvers():
    panda, ur5 = qpik.load("panda"), qpik.load("ur5")
    return {
        "plain": qpik.IK(ur5, seed=3, position_tolerance=1e-8),
        "outside backend": qpik.IK(ur5, backend="quadprog"),
        "classic": qpik.IK(ur5, method=qpik.classic.LevenbergMarquardt("sugihara")),
        "listed starts": qpik.IK(ur5, starts=[ur5.home, inside(ur5) + 0.1]),
        "terms": qpik.IK(
            panda,
            costs=[qpik.Posture(panda.home)],
            constraints=[qpik.AvoidCollisions(qpik.Sphere([0, 0.6, 0.3], 0.1))],
        ),
    }


def _smooth():
    return [qpik.AccelerationLimit(ACCELERATION), qpik.JerkLimit(JERK)]


def cup(gantry):
    """Three walls that open toward a gantry's start."""
    walls = [qpik.Box(qpik.pose([0.2, side * 0.4, 0]), [0.6, 0.01, 9]) for side in (-1, 1)]
    walls.append(qpik.Box(qpik.pose([0.5, 0, 0]), [0.01, 0.8, 9]))
    return qpik.AvoidCollisions(walls, shapes={gantry.tip: qpik.Sphere([0, 0, 0], 0.05)})


def _trapped():
    gantry = qpik.from_ets("tx(x) ty(y) tz(z)").with_limits(lower=-1.5, upper=1.5, velocity=2)
    servo = qpik.Servo(gantry, 0.001, constraints=[cup(gantry)], recover=True)
    return servo, np.zeros(3), qpik.pose([1, 0, 0])


def planner():
    gantry = _trapped()[0].robot
    return qpik.Planner(gantry, constraints=[cup(gantry)], seed=2)


def stream():
    pushed = qpik.TargetStream()
    for time in np.arange(10) / 30:
        pushed.push(time, qpik.pose([0.5, 0.1 * time, 0.4]))
    return pushed


def servos():
    """Each servo with its start and target, and a test of when to pickle it, given the steps so far."""
    panda, ur5 = qpik.load("panda"), qpik.load("ur5")
    reach, elbow = panda.fk(inside(panda)), panda.fk(inside(panda), "panda_link4")
    start, goal = np.array([2.4, *ur5.home[1:]]), np.array([-2.4, *ur5.home[1:]])
    rover = panda.with_mobile_base("differential")
    tasks = [qpik.PoseTask(priority=1), qpik.PositionTask("panda_link4")]

    def recovering(ticks):
        return lambda _, steps: len(steps) > ticks and all(s.status == "recovering" for s in steps[-ticks:])

    def planning(servo, _):
        return "waiting for a way to be planned" in servo.explain().active

    def after(ticks):
        return lambda _, steps: len(steps) == ticks

    gantry, trapped = _trapped()[0].robot, np.array([0.3, 0, 0])
    plan = planner().plan(trapped, [1, 0, 0])

    def among_walls():
        return qpik.Servo(gantry, 0.002, constraints=[cup(gantry), *_smooth()])

    return {
        "at rest": (qpik.Servo(panda, 0.01, constraints=_smooth()), panda.home, reach, lambda _, steps: True),
        "under jerk limits": (
            qpik.Servo(panda, 0.004, constraints=_smooth()),
            panda.home,
            reach,
            lambda _, steps: len(steps) == 20,
        ),
        "recovering": (
            qpik.Servo(ur5, 0.01, constraints=_smooth(), recover=True),
            start,
            ur5.fk(goal),
            recovering(50),
        ),
        "planning": (*_trapped(), planning),
        "on a detour": (*_trapped(), recovering(300)),
        "moving to joints": (qpik.Servo(ur5, 0.004, constraints=_smooth()), start, goal, after(100), "move"),
        "moving to a pose": (
            qpik.Servo(panda, 0.004, constraints=_smooth()),
            panda.home,
            reach,
            after(40),
            "move",
        ),
        "moving round walls": (among_walls(), trapped, np.array([1.0, 0, 0]), after(350), "move"),
        "moving along a plan": (among_walls(), trapped, plan, after(350), "move"),
        "priorities": (
            qpik.Servo(panda, 0.01, tasks=tasks),
            panda.home,
            [reach, elbow],
            lambda _, steps: len(steps) == 10,
        ),
        "differential base": (
            qpik.Servo(rover, 0.01, constraints=_smooth()),
            rover.home,
            qpik.pose([1.5, 1.0, 0]) @ reach,
            lambda _, steps: len(steps) == 80,
        ),
    }
