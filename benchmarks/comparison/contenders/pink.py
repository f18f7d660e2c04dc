"""pink: a QP over Pinocchio, in Python."""

import pink
import pinocchio
from pink.exceptions import NoSolutionFound
from pink.tasks import FrameTask, ManipulabilityTask

from comparison.contenders import Begin, Model


def controller(
    model: Model,
    *,
    dt: float,
    manipulability=False,
    gain=1.0,
    rotation_cost=0.1,
    damping=1e-4,
    error_damping=0.0,
) -> Begin:
    robot = pinocchio.buildModelFromUrdf(model.urdf)
    configuration = pink.Configuration(robot, robot.createData(), model.lower)
    frames = [FrameTask(frame, 1.0, rotation_cost, error_damping, gain) for frame in model.frames]
    tasks = [*frames, ManipulabilityTask(model.frames[0], robot, cost=0.01)] if manipulability else frames

    # With DAQP's own tolerance, a joint can end far enough past its limit for pink to refuse the state.
    def tick(q):
        configuration.update(q)
        try:
            return q + dt * pink.solve_ik(configuration, tasks, dt, "daqp", damping, primal_tol=1e-9)
        except NoSolutionFound:
            return q

    def begin(start, poses):
        for task, pose in zip(frames, poses, strict=True):
            task.set_target(pinocchio.SE3(pose))
        return tick

    return begin
