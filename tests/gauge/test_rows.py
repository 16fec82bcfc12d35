import numpy as np
import pytest
from numba import njit

from cellgauge.gauge.rows import add_outer_product, add_product, add_row_to_first, add_squared_distances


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
    add_outer_product(matrix, -0.3, vector)
    np.testing.assert_allclose(matrix, root @ root.T - 0.3 * np.outer(vector, vector))


def test_adding_a_row_to_the_first_is_the_product_with_a_shear():
    root = np.random.default_rng(0).normal(size=(5, 5))
    matrix = root @ root.T
    shear = np.eye(5)
    shear[0, 3] = 0.7
    expected = shear @ matrix @ shear.T
    add_row_to_first(matrix, 3, 0.7)
    np.testing.assert_allclose(matrix, expected)
