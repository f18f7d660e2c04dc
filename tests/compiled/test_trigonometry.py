import numpy as np

from qpik.compiled import Matrices, angle_of, compile_kernel, sine_and_cosine, store_lanes
from qpik.compiled.four_lanes import load_lanes, new_lanes


def there_and_back(table: Matrices) -> None:
    for column in range(table.shape[1]):
        sine, cosine = sine_and_cosine(load_lanes(table, 0, column))
        store_lanes(table, 1, column, sine)
        store_lanes(table, 2, column, cosine)
        store_lanes(table, 3, column, angle_of(abs(sine), cosine))


def test_the_polynomials_agree_with_numpy_to_rounding(rng):
    table = new_lanes(4, 5000)
    table[0] = rng.uniform(-1, 1, table[0].shape) * 10 ** rng.uniform(-3, 9, table[0].shape)
    table[0, :4] = np.arange(-8, 8).reshape(4, 4) * np.pi / 2
    compile_kernel(there_and_back)(table)
    sine, cosine = np.sin(table[0]), np.cos(table[0])
    assert np.abs(table[1] - sine).max() < 1e-13
    assert np.abs(table[2] - cosine).max() < 1e-13
    assert np.abs(table[1:3] - [sine, cosine])[:, np.abs(table[0]) < 1e3].max() < 1e-15
    assert np.abs(table[3] - np.arctan2(np.abs(table[1]), table[2])).max() < 2e-15
