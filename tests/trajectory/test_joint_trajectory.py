import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import BPoly, CubicHermiteSpline, CubicSpline

import qpik
from qpik.compiled import compile_kernel
from qpik.trajectory.curve import append_cubic, append_piece, begin_cubics, new_curve, sample
from qpik.trajectory.joint_trajectory import curve_of, failed_trajectory, trajectory_of

PANDA = qpik.load("panda")
TIMES = np.array([0.0, 0.3, 0.5, 1.2, 2.0])
FLOATING = """<robot name="box"><link name="world"/><link name="box"/>
<joint name="free" type="floating"><parent link="world"/><child link="box"/></joint></robot>"""


def state(curve, t):
    out = np.full((4, len(curve.end)), np.nan)
    compile_kernel(sample)(curve, t, out)
    return out


@pytest.mark.parametrize("given", [1, 2, 3])
def test_samples_are_joined_as_scipy_joins_them(given):
    q, qd, qdd = samples = np.random.default_rng(0).normal(size=(3, 5, 7))
    expected = [
        CubicSpline(TIMES, q, bc_type="clamped"),
        CubicHermiteSpline(TIMES, q, qd),
        BPoly.from_derivatives(TIMES, samples.transpose(1, 0, 2)),
    ][given - 1]
    rates = dict(list({"qd": qd, "qdd": qdd}.items())[: given - 1])
    trajectory = qpik.JointTrajectory(PANDA, TIMES + 1024, q, **rates)
    t = np.linspace(0, 2, 38)
    for order, values in enumerate(trajectory.at(t)):
        np.testing.assert_allclose(values, expected(t, order), atol=1e-8)
    np.testing.assert_allclose(state(curve_of(trajectory), 0.7)[3], expected(0.7, 3), atol=1e-7)


def test_it_rests_at_an_end_outside_its_times():
    q, qd = np.random.default_rng(1).normal(size=(2, 5, 7))
    trajectory = qpik.JointTrajectory(PANDA, TIMES, q, qd=qd)
    positions, velocities, accelerations = trajectory.at([-np.inf, -1e-9, 2 + 1e-9, np.inf])
    assert (positions == q[[0, 0, -1, -1]]).all()
    assert not velocities.any()
    assert not accelerations.any()
    assert trajectory.at(1)[0].shape == (7,)


def test_it_is_an_immutable_value_that_pickles():
    q = np.random.default_rng(2).normal(size=(5, 7))
    trajectory = qpik.JointTrajectory(PANDA, TIMES, q)
    before = trajectory.at(TIMES / 2)
    q[:] = 0
    with pytest.raises(AttributeError, match="cannot be changed"):
        trajectory.duration = 1
    copy = pickle.loads(pickle.dumps(trajectory))
    assert (copy.success, copy.status, copy.duration) == (True, "solved", 2)
    np.testing.assert_array_equal(copy.at(TIMES / 2), before)


def test_a_failure_is_false_and_rests_at_the_start():
    failure = pickle.loads(pickle.dumps(failed_trajectory(PANDA, PANDA.home, qpik.Status.INFEASIBLE, "No.")))
    assert not failure
    assert (failure.duration, failure.reason) == (0, "No.")
    np.testing.assert_array_equal(failure.at(0)[0], PANDA.home)


@pytest.mark.filterwarnings("ignore:.*no velocity limit")
def test_quaternions_keep_their_length_and_turn_the_short_way(tmp_path):
    (tmp_path / "box.urdf").write_text(FLOATING)
    robot = qpik.load(tmp_path / "box.urdf")
    q = robot.home + np.random.default_rng(3).normal(0, 0.2, (5, 7))
    q[2, 3:] *= -1
    curve = curve_of(qpik.JointTrajectory(robot, TIMES, q))
    for t in (0.1, 0.4, 1.0):
        now = state(curve, t)
        assert np.linalg.norm(now[0, 3:]) == pytest.approx(1)
        assert now[0, 3] > 0.5
        differences = (state(curve, t + 1e-6) - state(curve, t - 1e-6)) / 2e-6
        np.testing.assert_allclose(differences[:3], now[1:], atol=1e-5)


def test_cubics_are_written_until_there_is_no_room():
    curve = new_curve(PANDA, 2)
    append = compile_kernel(append_cubic)
    first = np.random.default_rng(4).normal(size=(4, 7))
    assert append(curve, 0.5, *first)
    second = state(curve, 0.5)
    second[3] = 1.0
    assert append(curve, 0.25, *second)
    assert not append(curve, 0.25, *second)
    trajectory = trajectory_of(curve, PANDA)
    twin = pickle.loads(pickle.dumps(curve))
    begin_cubics(curve)
    np.testing.assert_allclose(state(twin, 0.0), first)
    assert trajectory.duration == 0.75
    np.testing.assert_allclose(trajectory.at(0.75)[0], [1, 1 / 4, 1 / 32, 1 / 384] @ second)


@pytest.mark.parametrize("stiffness", [-30.0, 0.0, 1e-9, 50.0])
def test_a_piece_follows_its_differential_equation(stiffness):
    curve = new_curve(PANDA, 1)
    curve.coefficients[0, 1] = 1
    append_piece(curve, 0, 1.0, (0.1, 0.2, 0.3, 0.4, stiffness))
    expected = solve_ivp(
        lambda t, y: [*y[1:], stiffness * y[2]], (0, 0.5), [0.1, 0.2, 0.3, 0.4], rtol=1e-11, atol=1e-12
    )
    np.testing.assert_allclose(state(curve, 0.5)[:, 0], expected.y[:, -1], rtol=1e-8)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([0, 1, 1], {}, r"times\[2\] is not after times\[1\]"),
        ([0, np.nan, 2], {}, r"times\[1\] is nan"),
        ([], {}, "at least one time"),
        ([0, 1], {}, r"q must have shape \(2, 7\)"),
        ([0, 1, 2], {"qdd": np.zeros((3, 7))}, "qdd needs qd"),
    ],
)
def test_bad_samples_are_refused(times, options, message):
    with pytest.raises(qpik.InputError, match=message):
        qpik.JointTrajectory(PANDA, times, np.zeros((3, 7)), **options)
