"""Each make's logs as users would bring them: on other sensors and packs, part-used, or switched on under load."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from cellgauge.model.cell import SOC_KNOTS
from cellgauge.training.labels import Labelled
from cellgauge.training.scenarios import switched_on_at
from fitting.cells import SIZES, Law, cell_of
from fitting.loads import flown, load_for
from fitting.makes import ODD, UNLABELLED, Make

_SLOWEST_C = 0.15  # slow curves and pulse tests are no pack's work
_AIRCRAFT_SHARE = {"pouch": 0.5, "nmc": 0.25, "lfp": 0.0}
_AIRCRAFT_ERROR, _GOOD_ERROR = 0.011, 0.001  # of the voltage: a divider's, and a monitor chip's
_GAIN_ERROR, _OFFSET_SHARE = 0.015, 0.005
_LABEL_STD, _WORN, _WORN_SHARE = 0.02, (0.7, 0.95), {"pouch": 0.25, "nmc": 0.25, "lfp": 0.07}
_FLOWN_SHARE = {"pouch": 0.55, "nmc": 0.15, "lfp": 0.2}
_CURVE_STD_V, _BENDS = {"pouch": 0.008, "nmc": 0.015, "lfp": 0.003}, 6
_FLOWN_POLARISATION = (0.35, 0.3)  # of its logarithm: the Matrice 100's packs show 1.5 times the laboratory's
_FILTER_S, _FILTERED_SHARE = (0.2, 2.0), 0.5  # autopilots smooth the voltage, which hides part of the quick resistance
_PART_USED_SHARE = 0.25  # of the starts at rest


def _flight(make: Make, rng: np.random.Generator, soc: float, polarisation: float = 1.0) -> Labelled:
    """Simulated, on this make's curve, with the resistance of wiring and age."""
    logs = make.law.logs + 0.25 * rng.normal(size=len(make.law.logs))
    logs[SIZES] += rng.normal(0.1, 0.35)
    logs[SIZES][1:] += np.log(polarisation)
    bends_v = _CURVE_STD_V[make.family] * rng.normal(size=_BENDS)
    curve_v = make.law.curve_v + np.interp(SOC_KNOTS, np.linspace(0, 1, _BENDS), bends_v)
    sag_v = np.exp(logs[SIZES]).sum()
    load_c = min(rng.uniform(2.5, 7) if make.family == "pouch" else rng.uniform(0.5, 3), 0.35 / sag_v)
    example = flown(cell_of(Law(curve_v, logs)), *load_for(load_c, rng), rng.uniform(12, 32), rng, soc)
    return replace(example, log=replace(example.log, temperature_c=None)) if make.family == "pouch" else example


def _on_other_sensors(example: Labelled, family: str, is_aircraft: bool, rng: np.random.Generator) -> Labelled:
    log, health = example.log, rng.uniform(*_WORN) if rng.uniform() < _WORN_SHARE[family] else rng.normal(1, _LABEL_STD)
    voltage_v = log.voltage_v * rng.normal(1, _AIRCRAFT_ERROR if is_aircraft else _GOOD_ERROR)
    current_c = (
        log.current_a * health * rng.normal(1, _GAIN_ERROR)
        + _OFFSET_SHARE * np.abs(log.current_a).mean() * rng.normal()
    )
    return replace(example, log=replace(log, voltage_v=voltage_v, current_a=current_c))


def trials(make: Make, rounds: int, rng: np.random.Generator) -> Iterator[tuple[str, Labelled]]:
    """In each round, one of every scenario that the filter is tuned on. `full` starts at rest, and mostly full."""
    working = [it for it in make.examples if it.log.current_a[it.log.current_a > 0.03].mean() > _SLOWEST_C]
    working = [it for it in working if it.log.duration_s < 50_000 and make.name != UNLABELLED]
    for number in range(rounds if working else 0):
        is_part_used = make.name != ODD and (number + 1) % round(1 / _PART_USED_SHARE) == 0
        example = working[rng.integers(len(working))]
        if is_part_used or rng.uniform() < _FLOWN_SHARE[make.family]:
            example = _flight(make, rng, rng.uniform(0.4, 0.95) if is_part_used else 1.0)
        is_aircraft = rng.uniform() < _AIRCRAFT_SHARE[make.family]
        if make.name == ODD:  # with its curve unknown, nothing tells its SoC but the count from full
            yield "odd", _on_other_sensors(example, make.family, is_aircraft, rng)
            continue
        yield "full", _on_other_sensors(example, make.family, is_aircraft, rng)
        for scenario, has_divider in (("cold", False), ("sensor", is_aircraft)):
            late = switched_on_at(example, rng.uniform(0.1, 0.55))
            yield scenario, _on_other_sensors(late, make.family, has_divider, rng)


def airborne_trials(make: Make, rounds: int, rng: np.random.Generator) -> Iterator[tuple[str, Labelled]]:
    """Simulated flights on a pack that has aged in an aircraft: from the ground, and switched on in the air."""
    for _ in range(rounds):
        example = _flight(make, rng, 1.0, np.exp(rng.normal(*_FLOWN_POLARISATION)))
        log, first_v = example.log, example.log.voltage_v[0]
        kept = np.exp(-1 / (log.rate_hz * rng.uniform(*_FILTER_S))) * (rng.uniform() < _FILTERED_SHARE)
        voltage_v = first_v + lfilter([1 - kept], [1, -kept], log.voltage_v - first_v)
        example = _on_other_sensors(replace(example, log=replace(log, voltage_v=voltage_v)), make.family, True, rng)
        yield "full", example
        yield "cold", switched_on_at(example, rng.uniform(0.1, 0.55))
