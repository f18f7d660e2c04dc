import numpy as np
import pytest

import qpik
from tests.support import pose_distance, random_arm, random_q


@pytest.mark.parametrize("length", [0.3, 3.0])
def test_the_default_raises_manipulability_at_any_size_and_holds_the_tool(length, load_text, rng):
    robot = load_text(random_arm(rng, 8, length, sliders=0))
    servo, start = qpik.Servo(robot, 0.01), random_q(robot, rng, share=0.5)
    q = start
    for _ in range(1000):
        q = servo.step(q, robot.fk(start)).q
    assert robot.manipulability(q) > 1.1 * robot.manipulability(start)
    assert max(pose_distance(robot.fk(start), robot.fk(q))) < 1e-4


def test_without_it_the_arm_holds_still(panda):
    q = panda.home + 0.3
    assert np.abs(qpik.Servo(panda, costs=[]).step(q, panda.fk(q)).qd).max() < 1e-12
