import numpy as np
import pytest

from qpik.qp.braking import acceleration_for, stopping_range


def test_the_closed_form_matches_a_stop_taken_tick_by_tick(rng):
    for _ in range(500):
        most = 10 ** rng.uniform(-2, 0)
        jerk = most * min(10 ** rng.uniform(-1.5, 0.5), 2)
        step, push = rng.normal() * 10 ** rng.uniform(-2, 0), rng.uniform(-most, most)
        predicted, positions = stopping_range(step, push, most, jerk), [0.0]
        while max(abs(step), abs(push)) > 1e-13:
            push = np.clip(acceleration_for(-step, jerk), max(push - jerk, -most), min(push + jerk, most))
            step += push
            positions.append(positions[-1] + step)
        assert predicted == pytest.approx((min(positions), max(positions)), abs=1e-9)
