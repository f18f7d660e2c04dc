"""mink: a QP over MuJoCo's kinematics."""

import mink
import mujoco

from comparison.contenders import Begin, Model


def controller(
    model: Model, *, dt: float, gain=1.0, rotation_cost=0.1, damping=1e-4, error_damping=0.0
) -> Begin:
    description = mujoco.MjSpec.from_file(model.urdf)
    description.compiler.fusestatic = False  # The tip is on a fixed joint.
    robot = description.compile()
    assert tuple(robot.joint(index).name for index in range(robot.njnt)) == model.joints
    configuration = mink.Configuration(robot)
    tasks = [mink.FrameTask(frame, "body", 1.0, rotation_cost, gain, error_damping) for frame in model.frames]
    speeds = dict(zip(model.joints, model.velocity_limit, strict=True))
    limits = [mink.ConfigurationLimit(robot), mink.VelocityLimit(robot, speeds)]

    def tick(q):
        configuration.update(q)
        try:
            return q + dt * mink.solve_ik(configuration, tasks, dt, "daqp", damping, limits=limits)
        except mink.NoSolutionFound:
            return q

    def begin(start, poses):
        for task, pose in zip(tasks, poses, strict=True):
            task.set_target(mink.SE3.from_matrix(pose))
        return tick

    return begin
