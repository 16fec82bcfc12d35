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
def subtract_outer_product(matrix: SymmetricFloats, vector: Floats) -> None:
    """Subtract from a matrix the outer product of a vector with itself."""
    for j in range(len(vector)):
        weight = vector[j]
        row = matrix[j]
        for k in range(len(vector)):
            row[k] -= weight * vector[k]


@portable
def add_squared_distances(target: Floats, value: float, centres: Floats, sharpness: Floats) -> None:
    """Add to each element of `target` the squared, scaled distance of `value` from the matching centre."""
    for k in range(len(target)):
        target[k] += ((value - centres[k]) * sharpness[k]) ** 2
