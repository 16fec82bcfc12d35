import numpy as np
import pytest
from numba import njit

from cellgauge.gauge.rows import add_product, add_squared_distances, subtract_outer_product


@njit
def compiled(target, number, first, second):
    add_squared_distances(target, number, first, second)


@pytest.mark.parametrize("length", [0, 1, 4, 6, 12, 17])
def test_compiled_rows_round_as_numpy_does_and_stay_within_their_length(length):
    whole, first, second = np.random.default_rng(length).normal(size=(3, length + 4))
    expected = whole.copy()
    expected[:length] = (whole + ((0.3 - first) * second) ** 2)[:length]
    compiled(whole[:length], 0.3, first[:length], second[:length])
    assert whole.tolist() == expected.tolist()


def test_the_products_of_a_symmetric_matrix_are_those_of_numpy():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(5, 5))
    matrix = root @ root.T
    vector = np.array([0.5, 0.0, -2.0, 0.0, 1.0])
    target = np.ones(5)
    add_product(target, matrix, vector)
    np.testing.assert_allclose(target, 1 + root @ root.T @ vector)
    subtract_outer_product(matrix, vector)
    np.testing.assert_allclose(matrix, root @ root.T - np.outer(vector, vector))
