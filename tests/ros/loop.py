"""The node's decisions in a loop with the stand-in arm."""

import numpy as np
from scipy.spatial.transform import Rotation

import qpik
from qpik.ros.stand_in import LAG, StandIn
from qpik.ros.supervisor import Supervisor
from tests.servo.arms import broken_limits
from tests.support import pose_distance

ROBOT, PERIOD = qpik.load("fr3"), 0.002
NAMES, HOME = list(ROBOT.joint_names), ROBOT.fk(ROBOT.home)
FAR = (ROBOT.home + 2 * np.eye(7)[0]).tolist()


class Loop:
    """A supervisor and the stand-in arm, on a clock that counts from 1970."""

    def __init__(self, kind="velocity", start=ROBOT.home, **options):
        self.supervisor = Supervisor(qpik.Servo(ROBOT, PERIOD, latency=LAG, **options), kind)
        self.arm, self.now, self.commands, self.path = StandIn(start, kind), 1.8e9, [], []
        self.reading = lambda q: q

    def run(self, duration, each_tick=lambda: None):
        """Return the commands that were sent."""
        before = len(self.commands)
        for _ in range(round(duration / PERIOD)):
            self.now += PERIOD
            self.arm.advance(self.now)
            if (q := self.reading(self.arm.q)) is not None:
                self.supervisor.receive_state(self.now, NAMES, q.tolist())
            each_tick()
            if (command := self.supervisor.poll(self.now)) is not None:
                self.arm.command = command
                self.commands.append(command)
                self.path.append(self.arm.q)
        return self.commands[before:]

    def pose(self, pose, frame="", stamp=0.0):
        xyzw = Rotation.from_matrix(pose[:3, :3]).as_quat()
        self.supervisor.receive_pose(self.now, frame, pose[:3, 3], xyzw, stamp)

    def under_way(self):
        self.supervisor.receive_joints(self.now, NAMES, FAR)
        assert self.run(0.3)[-1].velocity[0] > 1
        return self

    def miss(self, target):
        return max(pose_distance(target, ROBOT.fk(self.arm.q)))

    def assert_smooth(self):
        velocities = np.array([each.velocity for each in self.commands])
        slack = ROBOT.with_limits(  # Such large times are rounded.
            acceleration=1.001 * ROBOT.acceleration_limit, jerk=1.01 * ROBOT.jerk_limit
        )
        assert broken_limits(slack, self.path, velocities, PERIOD) == []
