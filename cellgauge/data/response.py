"""How a pack's voltage answers its current. It tells which readings belong together."""

import numpy as np

from cellgauge._arrays import Floats, Integers

_MOST_POINTS, _LEAST_POINTS = 4000, 8
_WIDTHS = (1, 4, 16)  # of a point, in the finest ones; a wide point outlasts a lag between two sensors


def coarse(values: Floats, width: int) -> Floats:
    return np.asarray(values[: len(values) // width * width].reshape(-1, width).mean(axis=1))


def correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) + 1e-30))


def usual(values: Floats) -> float:
    """The median size of the readings that are neither missing nor zero; 0 if there are none."""
    sizes = np.abs(values[:: 1 + len(values) // 50_000 | 1])
    if not (sizes > 0).any():
        sizes = np.abs(values)
    return float(np.median(sizes)) if len(sizes := sizes[(sizes > 0) & (sizes < np.inf)]) else 0.0


def is_blank(values: Floats | Integers) -> bool:
    """Whether all are zero or missing, as where there is no sensor."""
    return not ((values > 0) | (values < 0)).any()


def powered(voltage_v: Floats, *currents_a: Floats) -> list[Floats]:
    """The samples at which a pack was there and all was measured, with single spikes of current cut down."""
    usual_v = usual(voltage_v)
    kept = (voltage_v > 0.5 * usual_v) & (voltage_v < 1.6 * usual_v) & np.isfinite(currents_a).all(axis=0)
    if not kept.any():
        return [values[kept] for values in (voltage_v, *currents_a)]
    limits = [10 * np.quantile(np.abs(it[kept]), 0.99, method="lower") or np.inf for it in currents_a]
    return [voltage_v[kept], *(it[kept].clip(-most, most) for it, most in zip(currents_a, limits, strict=True))]


def steps_of(*channels: Floats) -> list[list[Floats]]:
    """Their changes from point to point, at each width that leaves enough points."""
    finest = 1 + len(channels[0]) // _MOST_POINTS
    widths = [finest * width for width in _WIDTHS if len(channels[0]) >= _LEAST_POINTS * width * finest * width**0.5]
    return [[np.diff(coarse(values, width)) for values in channels] for width in widths]


def response(voltage_v: Floats, current_a: Floats) -> float:
    """From 0, if the voltage takes no notice of the current, to 1. The current's sign does not matter."""
    return max((abs(correlation(*steps)) for steps in steps_of(*powered(voltage_v, current_a))), default=0.0)


def rested_fall(voltage_v: Floats, current_a: Floats) -> float:
    """The share by which the voltage differs between its two ends, once the sag under load is taken out."""
    if not (steps := steps_of(voltage_v, current_a)):
        return 0.0
    step_v, step_a = steps[-1]
    rested_v = voltage_v - current_a * (step_v @ step_a) / (step_a @ step_a + 1e-30) * (
        abs(correlation(*steps[-1])) > 0.3
    )
    first_v, last_v = (np.median(part[: 3 + len(part) // 50]) for part in (rested_v, rested_v[::-1]))
    return float(abs(first_v - last_v) / max(first_v, last_v, 1e-9))
