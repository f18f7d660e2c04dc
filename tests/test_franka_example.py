"""The Franka example, against a stand-in for the client and the arm.

The stand-in keeps the rules of Franka's manual: a motion starts and ends at rest, a cycle with no command in
time goes on at the last acceleration, and a difference that is over a limit aborts the motion.
benchmarks/franka_runs.py uses the real client.
"""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import qpik

CYCLE = 0.001
FR3 = qpik.load("fr3")


class Arm:
    def __init__(self, rng):
        self._rng = rng
        self.q, self.qd, self.qdd = FR3.home, np.zeros(7), np.zeros(7)
        self.highest, self.started, self.finished, self.missed = 0.0, False, False, 0
        self._command = None

    def start_joint_position_control(self, _):
        self._velocity_of = lambda values: (values - self.q) / CYCLE
        return self

    def start_joint_velocity_control(self, _):
        self._velocity_of = lambda values: values
        return self

    def read_once(self):
        q, qd, qdd = (each.astype(np.float32).tolist() for each in (self.q, self.qd, self.qdd))
        return SimpleNamespace(q=q, q_d=q, dq_d=qd, ddq_d=qdd)

    def readOnce(self):  # noqa: N802
        cycles = 1 + self.started * (self._rng.random() < 0.02) * self._rng.integers(1, 10)
        for _ in range(cycles):
            self._cycle()
        return self.read_once(), SimpleNamespace(to_sec=lambda: cycles * CYCLE)

    def writeOnce(self, command):  # noqa: N802
        velocity = self._velocity_of(np.array(command.values))
        if not self.started or command.motion_finished:
            assert np.abs(velocity).max() < 1e-3
        is_late = self.started and self._rng.random() < 0.02
        self._command = None if is_late else velocity
        self.started, self.finished = True, command.motion_finished

    def _cycle(self):
        self.missed += self._command is None
        qd = self.qd + self.qdd * CYCLE if self._command is None else self._command
        qdd = (qd - self.qd) / CYCLE
        assert (np.abs(qd) < FR3.velocity_limit).all()
        assert np.abs(qdd).max() < 10
        assert np.abs(qdd - self.qdd).max() < 5000 * CYCLE
        self.q, self.qd, self.qdd, self._command = self.q + qd * CYCLE, qd, qdd, None
        self.highest = max(self.highest, FR3.fk(self.q)[2, 3])


@pytest.mark.parametrize("positions", [False, True])
def test_the_arm_goes_up_and_back_through_missed_cycles(positions, rng, monkeypatch):
    def command(values):
        return SimpleNamespace(values=values)

    modes = SimpleNamespace(JointImpedance=0)
    client = SimpleNamespace(ControllerMode=modes, JointPositions=command, JointVelocities=command)
    monkeypatch.setitem(sys.modules, "pylibfranka", client)
    monkeypatch.setattr("time.perf_counter", lambda: 0.0)  # The stand-in decides what is late.
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "hardware" / "franka.py"))
    arm = Arm(rng)
    assert [step.status for step in example["up_and_back"](arm, positions)] == ["arrived", "arrived"]
    assert arm.finished
    assert arm.missed > 100
    assert arm.highest == pytest.approx(FR3.fk(FR3.home)[2, 3] + 0.05, abs=1e-3)
    assert arm.q == pytest.approx(FR3.home, abs=2e-3)
