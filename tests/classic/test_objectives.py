import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from qpik import classic
from qpik.classic.obstacle_distance import StickFigure
from tests.support import central_difference, chain, random_arm, random_q


def preference(robot, objective, q):
    """An objective's q̇₀, through a law whose frame no joint moves."""
    law = classic.ResolvedRate(robot, frame=robot.base, objectives=objective)
    return law.step(q, np.eye(4)).qd


def test_gradients_are_those_of_the_measures(panda, rng):
    q, posture = random_q(panda, rng, 2)
    middle, travel = (panda.lower + panda.upper) / 2, panda.upper - panda.lower
    measures = {
        classic.CenterJoints(gain=3): lambda x: -np.mean(((x - middle) / travel) ** 2) / 2,
        classic.HoldPosture(posture, gain=3): lambda x: -np.sum((x - posture) ** 2) / 2,
        classic.BendJoints(panda.joint_names[1:3], gain=3): lambda x: np.sum(np.sin(x[1:3]) ** 2) / 2,
    }
    for objective, measure in measures.items():
        assert_allclose(preference(panda, objective, q), 3 * central_difference(measure, q), atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_distance_to_points_and_its_gradient(seed, load_text):
    rng = np.random.default_rng(seed)
    robot = load_text(random_arm(rng, 6, sliders=0.5))
    q, points = random_q(robot, rng), rng.uniform(-0.5, 0.5, (4, 3))
    figure = StickFigure(robot, None)
    corners = np.array([robot.fk(q, link)[:3, 3] for link in ("l1", "l2", "l3", "l4", "l5", "l6", "tip")])
    samples = np.linspace(corners[:-1], corners[1:], 2000).reshape(-1, 1, 3)
    distance, slope = figure.distance(q, points)
    assert distance == pytest.approx(np.linalg.norm(samples - points, axis=2).min(), abs=1e-6)
    assert_allclose(slope, central_difference(lambda x: figure.distance(x, points)[0], q), atol=1e-6)
    assert np.isfinite(figure.distance(q, corners)[1]).all()


def test_the_push_from_a_limit(load_text):
    robot = load_text(chain(*[{"limits": (-1, 2)}] * 3, {"kind": "continuous"}, {}))
    robot = robot.with_limits(lower={"j5": 0.5}, upper={"j5": 0.5})
    q = np.array([-1, 0.9, 1.75, 40, 0.5])
    assert_allclose(preference(robot, classic.AvoidLimits(gain=2, influence=0.5), q), [2, 0, -0.5, 0, 0])
    assert_allclose(preference(robot, classic.CenterJoints(), q)[3:], 0)


def test_baur_keeps_farther_from_a_limit_than_park(panda):
    q = panda.home + 2.5 * np.eye(7)[0]
    ends = [
        kind(panda, 0.02, manipulability_gain=1).track(q, lambda _: (panda.fk(q),), 2)
        for kind in (classic.Park, classic.Baur)
    ]
    assert ends[1].q[-1, 0] < ends[0].q[-1, 0] - 0.3
    assert ends[1].position_error.max() < 1e-3


def test_an_objective_of_ones_own(panda):
    class Given(classic.Objective):
        def gradient(self, robot, q):
            return self.value

    objective = Given(gain=2)
    objective.value = np.arange(7)
    assert_allclose(preference(panda, objective, panda.home), 2 * np.arange(7))
    for objective.value in ([1, 2], [math.nan] * 7):
        with pytest.raises(qpik.InputError, match="Given's gradient"):
            preference(panda, objective, panda.home)
