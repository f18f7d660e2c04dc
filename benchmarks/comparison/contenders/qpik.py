"""qpik, through its public API, with its default settings."""

import qpik
from comparison.contenders import Begin, Model, Solver


def ik(model: Model, *, use_start: bool = False) -> Solver:
    solver = qpik.IK(qpik.load(model.urdf, tip=model.frames[0]))
    return Solver(
        lambda target, start: (target, start) if use_start else (target,),
        solver.solve,
        lambda result: result.q if result.success else None,
    )


def controller(model: Model, *, dt: float, manipulability: bool = True, recover: bool = False) -> Begin:
    robot = qpik.load(model.urdf)
    assert tuple(robot.joint_names) == model.joints
    tasks = [qpik.PoseTask(frame) for frame in model.frames]
    servo = qpik.Servo(robot, dt, tasks=tasks, costs=None if manipulability else [], recover=recover)

    def begin(start, poses):
        servo.reset()
        target = list(poses) if len(poses) > 1 else poses[0]
        return lambda q: servo.step(q, target).q

    return begin
