"""Drive an FR3 through Franka's own client, by velocities or by positions. docs/franka.md explains it.

    pip install pylibfranka
    python examples/hardware/franka.py ADDRESS [--positions]

The tool goes 5 cm up, and the arm comes back. It has been tried on a simulator, and on no real arm.
"""

import argparse
import time

import numpy as np
import pylibfranka

import qpik

CYCLE = 0.001  # In s.
# The arm carries its acceleration on through up to 19 lost cycles, so the servo keeps clear of its limits.
FR3 = qpik.load("fr3")
ROBOT = FR3.with_limits(
    lower=FR3.lower + 0.05,
    upper=FR3.upper - 0.05,
    velocity=0.7 * FR3.velocity_limit,
    envelope_offset=FR3.envelope_offset + 0.3,
    acceleration=3,
    jerk=300,
)
# What may be used to rejoin the servo's motion after that, in rad/s² and rad/s³. The arm allows 10 and 5,000.
# With these, even a velocity that is sent twice keeps within that jerk.
ACCELERATION = 4.4
JERK = 500.0
# In s: the time constants with which a gap in velocity, and one in position, are closed.
VELOCITY_LAG = 0.01
POSITION_LAG = 0.1
CATCH_UP = 0.1  # In rad/s: the most that is added to close a gap in position.
# In s: an answer that takes longer may reach the arm after its cycle, so it is left out.
DEADLINE = 0.0006


class Franka:
    """One motion of the arm. Call `read` and `write` in turn, and then `finish`."""

    def __init__(self, arm, positions=False):
        start = arm.start_joint_position_control if positions else arm.start_joint_velocity_control
        self.positions = positions
        self.control = start(pylibfranka.ControllerMode.JointImpedance)
        self.state, _ = self.control.readOnce()
        self._send(np.zeros(7))  # A motion must begin with a standstill.

    def read(self):
        """Wait for the next cycle. Return the joint positions, and the time since the last reading."""
        self.state, elapsed = self.control.readOnce()
        dt = elapsed.to_sec()
        if dt > 1.5 * CYCLE:  # This state has been waiting, so an answer may be late. Take the next.
            self.state, elapsed = self.control.readOnce()
            dt += elapsed.to_sec()
        self.deadline = time.perf_counter() + DEADLINE
        return np.array(self.state.q), dt

    def write(self, step):
        """Send a servo's step, going on from the command that the arm says it last used."""
        wanted = step.qd
        if self.positions:
            wanted = wanted + ((step.set_point - self.state.q_d) / POSITION_LAG).clip(-CATCH_UP, CATCH_UP)
        last = np.array(self.state.ddq_d)
        acceleration = ((wanted - self.state.dq_d) / VELOCITY_LAG).clip(-ACCELERATION, ACCELERATION)
        acceleration = acceleration.clip(last - JERK * CYCLE, last + JERK * CYCLE)
        if time.perf_counter() < self.deadline:
            self._send(self.state.dq_d + acceleration * CYCLE)

    def finish(self, servo):
        """Bring the arm to rest, and end the motion."""
        resting = 0
        while resting < 20:  # In cycles, so that a velocity that only passes through zero does not count.
            q, dt = self.read()
            step = servo.stop(q, dt=dt)
            self.write(step)
            resting = resting + 1 if step.status == "stopped" and np.abs(self.state.dq_d).max() < 1e-3 else 0
        self.read()
        self._send(np.zeros(7), finished=True)

    def _send(self, velocity, finished=False):
        if self.positions:
            command = pylibfranka.JointPositions((self.state.q_d + velocity * CYCLE).tolist())
        else:
            command = pylibfranka.JointVelocities(velocity.tolist())
        command.motion_finished = finished
        self.control.writeOnce(command)


def up_and_back(arm, positions):
    """Return the last step of each of the two moves."""
    start = np.array(arm.read_once().q)
    servo = qpik.Servo(ROBOT, CYCLE, latency=2 * VELOCITY_LAG, max_linear_speed=0.1)
    moves = [(servo.step, qpik.pose([0, 0, 0.05]) @ ROBOT.fk(start)), (servo.move, start)]
    for call, goal in moves:  # The first of each call is slow, so make it before the arm is waiting.
        if call(start, goal, dt=CYCLE).status == "bad_feedback":
            raise SystemExit(servo.explain())
    servo.reset()

    franka = Franka(arm, positions)
    steps = []
    for call, goal in moves:
        while True:
            q, dt = franka.read()
            step = call(q, goal, dt=dt)
            franka.write(step)
            if step.status != "moving":
                break
        steps.append(step)
    franka.finish(servo)
    return steps


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("address", help="the arm's, or 127.0.0.1 for a simulator")
    parser.add_argument("--positions", action="store_true", help="send positions, and not velocities")
    parser.add_argument("--no-realtime", action="store_true", help="do without a real-time kernel")
    options = parser.parse_args()
    realtime = (
        pylibfranka.RealtimeConfig.kIgnore if options.no_realtime else pylibfranka.RealtimeConfig.kEnforce
    )
    for step in up_and_back(pylibfranka.Robot(options.address, realtime), options.positions):
        print(step.status)
