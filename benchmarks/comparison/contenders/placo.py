"""placo: a QP over Pinocchio, in C++."""

import placo

from comparison.contenders import Begin, Model


def controller(
    model: Model, *, dt: float, manipulability=False, rotation_weight=0.01, damping=1e-4, dexterity=1e-4
) -> Begin:
    robot = placo.RobotWrapper(model.urdf, placo.Flags.ignore_collisions)
    assert tuple(robot.joint_names()) == model.joints
    solver = placo.KinematicsSolver(robot)
    solver.dt = dt
    solver.mask_fbase(True)
    solver.enable_joint_limits(True)
    solver.enable_velocity_limits(True)
    tasks = [solver.add_frame_task(frame, robot.get_T_world_frame(frame)) for frame in model.frames]
    for task, frame in zip(tasks, model.frames, strict=True):
        task.configure(frame, "soft", 1.0, rotation_weight)
    solver.add_regularization_task(damping)
    if manipulability:
        solver.add_manipulability_task(model.frames[0], "both", 1.0).configure("dexterity", "soft", dexterity)
    # A view of placo's own state, past the seven numbers of its floating base: the quickest way in and out.
    state = robot.state

    def tick(q):
        state.q[7:] = q
        robot.update_kinematics()
        try:  # noqa: SIM105 - `suppress` would add to the time.
            solver.solve(True)
        except RuntimeError:  # No solution: the arm stays.
            pass
        return state.q[7:]

    def begin(start, poses):
        for task, pose in zip(tasks, poses, strict=True):
            task.T_world_frame = pose
        return tick

    return begin
