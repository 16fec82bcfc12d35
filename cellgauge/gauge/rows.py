"""Arithmetic on whole rows of floats."""

from cellgauge._arrays import Floats
from cellgauge._portable import portable
from cellgauge._state import SymmetricFloats


@portable
def add_product(target: Floats, matrix: SymmetricFloats, vector: Floats) -> None:
    """Add the product of a matrix and a vector to `target`."""
    for j in range(len(vector)):
        weight = vector[j]
        if weight != 0:  # Most readings depend on only a few states.
            row = matrix[j]
            for k in range(len(target)):
                target[k] += weight * row[k]


@portable
def scale_row_and_column(matrix: SymmetricFloats, index: int, factor: float) -> None:
    """Multiply one row of a matrix, and its column, by a factor. The diagonal's element is multiplied only once."""
    for k in range(len(matrix)):
        matrix[index, k] = matrix[k, index] = matrix[index, k] * factor


@portable
def add_row_to_first(matrix: SymmetricFloats, index: int, weight: float) -> None:
    """Add `weight` times a later row of a matrix to its first row, and then do the same with the columns."""
    for k in range(len(matrix)):
        matrix[0, k] = matrix[k, 0] = matrix[0, k] + weight * matrix[index, k]
    matrix[0, 0] += weight * matrix[0, index]


@portable
def add_outer_product(matrix: SymmetricFloats, factor: float, vector: Floats) -> None:
    """Add to a matrix `factor` times the outer product of a vector with itself."""
    for j in range(len(vector)):
        weight = factor * vector[j]
        row = matrix[j]
        for k in range(len(vector)):
            row[k] += weight * vector[k]


@portable
def add_squared_distances(target: Floats, value: float, centres: Floats, sharpness: Floats) -> None:
    """Add to each element of `target` the squared, scaled distance of `value` from the matching centre."""
    for k in range(len(target)):
        target[k] += ((value - centres[k]) * sharpness[k]) ** 2
