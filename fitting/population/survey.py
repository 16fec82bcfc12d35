"""Flies many vehicles, on every core."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from typing import TypeVar

from threadpoolctl import threadpool_limits

from cellgauge.model.warning import WarningModel
from fitting.population.lives import Flight, Laws, flights_of, real_laws

Found = TypeVar("Found")
_CHUNK = 50


def _of_vehicle(
    look: Callable[[Flight], Found], laws: Laws, warning: WarningModel, seed: tuple[int, int]
) -> list[Found]:
    with threadpool_limits(1):
        return list(map(look, flights_of(seed, laws, warning)))


def survey(look: Callable[[Flight], Found], seed: int, count: int, warning: WarningModel) -> Iterator[Found]:
    """What `look` finds in each flight of `count` vehicles."""
    work, seeds = partial(_of_vehicle, look, real_laws(), warning), [(seed, number) for number in range(count)]
    yield from chain.from_iterable(map(work, seeds[:_CHUNK]))  # here, so that the workers find all compiled
    with ProcessPoolExecutor() as pool:
        yield from chain.from_iterable(pool.map(work, seeds[_CHUNK:], chunksize=_CHUNK))
