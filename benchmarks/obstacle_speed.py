"""Time the Panda's step among obstacles: beside mink's with the same shapes, and beside a point cloud.

    pip install mink daqp && python benchmarks/obstacle_speed.py

Each library steps from the same configurations, those of qpik's moves through the scene, in interleaved
rounds. A figure is the mean CPU time of a step in its best round. Without mink, only qpik is timed.
"""

import importlib.util
import time

import numpy as np

import qpik
from qpik.model.access import description_of

DT, MARGIN, ROUNDS = 0.001, 0.02, 5
GOALS = [(0.55, 0.25, 0.15), (0.55, -0.25, 0.2), (0.75, 0.0, 0.4), (0.4, 0.0, 0.0)]


def ten_spheres(robot, rng):
    spheres = []
    while len(spheres) < 10:
        sphere = qpik.Sphere(rng.uniform([0.0, -0.45, 0.1], [0.7, 0.45, 0.8]), rng.uniform(0.04, 0.08))
        if qpik.AvoidCollisions(sphere, self_collision=False).clearance(robot, robot.home).distance > 0.05:
            spheres.append(sphere)
    return spheres


def table_and_wall(rng):
    """100,000 points with 1 mm of noise. The last two goals lie in the wall and in the table."""
    table = rng.uniform([0.15, -0.6, 0.05], [0.7, 0.6, 0.05], (50_000, 3))
    wall = rng.uniform([0.7, -0.6, 0.05], [0.7, 0.6, 0.9], (50_000, 3))
    return qpik.PointCloud(np.concatenate([table, wall]) + rng.normal(0, 1e-3, (100_000, 3)))


def moves(servo):
    """Return the configuration and the target of each tick, over one second toward each goal."""
    ticks = []
    for goal in GOALS:
        q, target = servo.robot.home, qpik.pose(goal, rpy=[np.pi, 0, 0])
        for _ in range(round(1 / DT)):
            ticks.append((q, target))
            q = servo.step(q, target).q
    return ticks


def words(values):
    return " ".join(repr(float(value)) for value in values)


def mujoco_model(robot, spheres):
    """Build the same joints, capsules and spheres in MuJoCo."""
    import mujoco
    from scipy.spatial.transform import Rotation

    shapes, text = qpik.link_shapes(robot), ""
    joints = {joint.child: joint for joint in description_of(robot).joints}
    for link in robot.frame_names:
        joint = joints.get(link)
        origin = np.eye(4) if joint is None else joint.origin
        turn = np.roll(Rotation.from_matrix(origin[:3, :3]).as_quat(), 1)
        text += f'<body name="{link}" pos="{words(origin[:3, 3])}" quat="{words(turn)}">'
        if joint is not None and joint.kind != "fixed":
            text += (
                f'<joint name="{joint.name}" axis="{words(joint.axis)}" range="{joint.lower} {joint.upper}"/>'
            )
        for shape in shapes.get(link, ()):
            if isinstance(shape, qpik.Sphere):
                text += f'<geom pos="{words(shape.center)}" size="{shape.radius}"/>'
            else:
                ends = words([*shape.start, *shape.end])
                text += f'<geom type="capsule" fromto="{ends}" size="{shape.radius}"/>'
    text += "</body>" * len(robot.frame_names)
    text += "".join(
        f'<body mocap="true" pos="{words(each.center)}"><geom size="{each.radius}"/></body>'
        for each in spheres
    )
    return mujoco.MjModel.from_xml_string(
        f'<mujoco><compiler angle="radian"/><worldbody>{text}</worldbody></mujoco>'
    )


def mink_step(robot, avoid, detection):
    import mink

    model = mujoco_model(robot, avoid.obstacles)
    layout = avoid._scene.robot_scenes[robot].layout
    own, count = layout.new_shapes([]), len(layout.part)
    # Geoms are numbered as qpik's shapes are, and then come the spheres. mink gets the very same pairs.
    pairs = [([int(one)], [int(two)]) for one, two in own.pairs]
    pairs.append((np.flatnonzero(own.body).tolist(), list(range(count, model.ngeom))))
    limits = [
        mink.ConfigurationLimit(model),
        mink.VelocityLimit(model, dict(zip(robot.joint_names, robot.velocity_limit, strict=True))),
        mink.CollisionAvoidanceLimit(
            model, pairs, minimum_distance_from_collisions=MARGIN, collision_detection_distance=detection
        ),
    ]
    configuration = mink.Configuration(model)
    task = mink.FrameTask(robot.tip, "body", position_cost=1.0, orientation_cost=1.0, lm_damping=1e-3)
    configuration.update(robot.home)
    assert np.allclose(
        configuration.get_transform_frame_to_world(robot.tip, "body").as_matrix(), robot.fk(robot.home)
    )

    def step(q, target):
        if target is not step.target:
            step.target = target
            task.set_target(mink.SE3.from_matrix(target))
        configuration.update(q)
        return mink.solve_ik(configuration, [task], DT, "daqp", damping=1e-6, limits=limits)

    step.target = None
    return step


def time_steps(steps, ticks):
    """Return each step function's CPU time in µs at each tick, as the least of its rounds."""
    times = {name: np.zeros((ROUNDS, len(ticks))) for name in steps}
    for turn in range(ROUNDS):
        for name, step in steps.items():
            for index, tick in enumerate(ticks):
                began = time.thread_time()
                step(*tick)
                times[name][turn, index] = 1e6 * (time.thread_time() - began)
    return times


def report(times):
    first = next(iter(times.values())).mean(axis=1).min()
    for name, each in times.items():
        mean, slowest = each.mean(axis=1).min(), each.min(axis=0).max()
        print(f"  {name:44s} mean {mean:6.1f} µs ({mean / first:4.1f}×), slowest tick {slowest:6.1f} µs")


def main():
    robot, rng = qpik.load("panda"), np.random.default_rng(0)
    avoid = qpik.AvoidCollisions(ten_spheres(robot, rng), margin=MARGIN)
    servo = qpik.Servo(robot, DT, constraints=[avoid])
    steps = {"qpik": servo.step}
    if importlib.util.find_spec("mink"):
        steps["mink, heeding pairs within 0.22 m as qpik does"] = mink_step(robot, avoid, 0.22)
        steps["mink, heeding pairs within 0.03 m"] = mink_step(robot, avoid, 0.03)
    print(f"Self-collision and ten spheres, {qpik.link_shapes(robot)!r}:")
    report(time_steps(steps, moves(servo)[::2]))

    began = time.process_time()
    cloud = table_and_wall(rng)
    print(f"Self-collision and 100,000 points, indexed in {1e3 * (time.process_time() - began):.0f} ms:")
    for name, limits in {
        "qpik": [],
        "qpik, with AccelerationLimit(10)": [qpik.AccelerationLimit(10)],
    }.items():
        servo = qpik.Servo(robot, DT, constraints=[qpik.AvoidCollisions(cloud, margin=MARGIN), *limits])
        ticks = moves(servo)
        report(time_steps({name: servo.step}, ticks))


if __name__ == "__main__":
    main()
