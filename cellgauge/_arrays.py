"""Array aliases for annotations, and quick summaries of an array."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def rough_quantile(values: NDArray[Any], share: float, most: int = 1000) -> float:
    """Of at most about `most` evenly spaced values. Many times quicker than `numpy.quantile`, which a batch feels."""
    sample = np.sort(values[:: 1 + len(values) // most])
    return float(sample[round(share * (len(sample) - 1))])


def runs_of(flags: Mask) -> Integers:
    """Shape (runs, 2): start and stop of each stretch of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
