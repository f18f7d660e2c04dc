import runpy
from pathlib import Path

import numpy as np
import pytest

import qpik
from tests.planning.programs.support import between_ramps, keeps_limits, speeds_of, tool_poses

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(autouse=True)
def no_arguments(monkeypatch):
    monkeypatch.setattr("sys.argv", ["example"])


def test_the_torch_goes_once_round_the_pipe_at_its_speed():
    names = runpy.run_path(str(EXAMPLES / "14_welding.py"))
    cell, trajectory = names["cell"], names["trajectory"]
    both = (tool_poses(cell, trajectory, *trajectory.leg_ends[2:4], frame)[1] for frame in ("plate", "torch"))
    poses = np.linalg.solve(*both)
    x, y, z = poses[:, :3, 3].T
    assert np.hypot(np.hypot(x, y) - 0.08, z).max() < 1e-4
    assert np.ptp(np.unwrap(np.arctan2(y, x))) == pytest.approx(2 * np.pi, abs=1e-3)
    assert np.degrees(np.arccos(-poses[:, 2, 2])) == pytest.approx(45, abs=0.1)
    assert between_ramps(speeds_of(poses), 0.02) == pytest.approx(0.02, rel=0.01)
    assert names["planner"].check(trajectory, dt=0.004)


def test_each_carton_goes_straight_down_and_touches_nothing():
    names = runpy.run_path(str(EXAMPLES / "15_palletising.py"))
    robots, stack = (names["loaded"], names["empty"]), names["stack"]
    assert len(stack) == 20
    for count, cycle in enumerate(names["cycles"]):
        for robot, trajectory in zip(robots, cycle, strict=True):
            assert keeps_limits(robot, trajectory, torque=0.8, ticks=500)
            assert abs(trajectory.at(trajectory.leg_ends[:2])[1]).max(axis=1).min() > 0.1
            for start, end, foot in ((0, trajectory.leg_ends[0], 0), (trajectory.leg_ends[1], None, -1)):
                points = tool_poses(robot, trajectory, start, end)[1][:, :3, 3]
                offsets = points - points[foot]
                assert np.linalg.norm(offsets[offsets[:, 2] < 0.12, :2], axis=1).max() < 1e-4
        # The box round the carton that is held overlaps none that has been placed.
        poses = tool_poses(robots[0], cycle[0])[1] @ qpik.pose([0, 0, 0.05])
        reach = abs(poses[:, :3, :3]) @ names["CARTON"] / 2 + names["CARTON"] / 2
        for carton in stack[:count]:
            assert (abs(poses[:, :3, 3] - carton.pose[:3, 3]) - reach).max(axis=1).min() > 0
