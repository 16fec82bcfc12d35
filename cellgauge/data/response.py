"""How a pack's voltage answers its current. It tells which readings belong together."""

import numpy as np

from cellgauge._arrays import Floats, Integers, quantile
from cellgauge.data.streams import held_on

_MOST_POINTS, _LEAST_POINTS = 4000, 8
_WIDTHS = (1, 4, 16)  # of a point, in the finest ones; a wide point outlasts a lag between two sensors
_TURNS = (65.536, 655.36, 6553.6, 65536.0)  # of a 16-bit count, in each unit that it may be printed in
_CLEAR = 0.3  # a correlation
_NEAR_TURN, _IDLING = 0.75, 0.96  # of a turn: the least that such a count reaches, and what it shows on the ground


def coarse(values: Floats, width: int) -> Floats:
    return (
        values if width == 1 else values[: len(values) // width * width].reshape(-1, width) @ np.full(width, 1 / width)
    )


def correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.sqrt((first @ first) * (second @ second)) + 1e-30))


def usual(values: Floats) -> float:
    """The median size of the readings that are neither missing nor zero; 0 if there are none."""
    sizes = np.abs(values[:: 1 + len(values) // 50_000 | 1])
    if not (sizes > 0).any():
        sizes = np.abs(values)
    return quantile(sizes, 0.5) if len(sizes := sizes[(sizes > 0) & (sizes < np.inf)]) else 0.0


def has_readings(values: Floats) -> bool:
    """Whether `usual` is above 0."""
    sizes = np.abs(values)
    return bool(((sizes > 0) & (sizes < np.inf)).any())


def is_blank(values: Floats | Integers) -> bool:
    """Whether all are zero or missing, as where there is no sensor."""
    return not ((values > 0) | (values < 0)).any()


def powered(voltage_v: Floats, *currents_a: Floats) -> list[Floats]:
    """The samples at which a pack was there and all was measured, with single spikes of current cut down."""
    usual_v = usual(voltage_v)
    kept = (voltage_v > 0.5 * usual_v) & (voltage_v < 1.6 * usual_v) & np.isfinite(currents_a).all(axis=0)
    if not kept.any():
        return [values[kept] for values in (voltage_v, *currents_a)]
    limits = [10 * quantile(np.abs(it[kept]), 0.99, is_interpolated=False) or np.inf for it in currents_a]
    return [voltage_v[kept], *(it[kept].clip(-most, most) for it, most in zip(currents_a, limits, strict=True))]


def steps_of(*channels: Floats) -> list[list[Floats]]:
    """Their changes from point to point, at each width that leaves enough points."""
    finest = 1 + len(channels[0]) // _MOST_POINTS
    widths = [finest * width for width in _WIDTHS if len(channels[0]) >= _LEAST_POINTS * width * finest * width**0.5]
    return [[np.diff(coarse(values, width)) for values in channels] for width in widths]


def response(voltage_v: Floats, current_a: Floats) -> float:
    """From 0, if the voltage takes no notice of the current, to 1. The current's sign does not matter."""
    return max((abs(correlation(*steps)) for steps in steps_of(*powered(voltage_v, current_a))), default=0.0)


def resistance_ohm(voltage_v: Floats, current_a: Floats) -> float:
    """Negative where the voltage rises with the current; 0 where it does not clearly answer."""
    steps = max(steps_of(voltage_v, current_a), key=lambda it: abs(correlation(*it)), default=None)
    if steps is None or abs(correlation(*steps)) < max(_CLEAR, 3 / np.sqrt(len(steps[0]))):
        return 0.0
    return float(-(steps[0] @ steps[1]) / (steps[1] @ steps[1]))


def with_sign_restored(voltage_v: Floats, current_a: Floats) -> Floats | None:
    """Of a 16-bit count that was printed unsigned, so that -1 reads as 65,535; None for any other current.

    Either it leaps across its whole range unanswered, or it is highest where a draining pack sags least.
    """
    most_a = float(np.fmax.reduce(current_a, initial=0.0))
    turn_a = next((it for it in _TURNS if _NEAR_TURN * it < most_a < it), None)
    if turn_a is None or (current_a < 0).any():
        return None
    signed_a = np.where(current_a > turn_a / 2, current_a - turn_a, current_a)
    voltage_v, printed_a, restored_a = powered(held_on(voltage_v), held_on(current_a), held_on(signed_a))
    if not len(voltage_v):
        return None
    if (np.abs(np.diff(printed_a)) > turn_a / 2).any():
        is_smoother = np.abs(np.diff(restored_a)).sum() < np.abs(np.diff(printed_a)).sum()
        is_answered = response(voltage_v, restored_a) > max(response(voltage_v, printed_a), _CLEAR)
        return signed_a if is_smoother and is_answered else None
    if (resistance := resistance_ohm(voltage_v, printed_a)) >= 0:
        return None
    is_draining = correlation(voltage_v + resistance * printed_a, np.arange(float(len(voltage_v)))) < 0
    return signed_a if is_draining or most_a > _IDLING * turn_a else None  # a cold pack gains voltage as it warms


def rested_fall(voltage_v: Floats, current_a: Floats) -> float:
    """The share by which the voltage differs between its two ends, once the sag under load is taken out."""
    if not (steps := steps_of(voltage_v, current_a)):
        return 0.0
    step_v, step_a = steps[-1]
    rested_v = voltage_v - current_a * (step_v @ step_a) / (step_a @ step_a + 1e-30) * (
        abs(correlation(*steps[-1])) > _CLEAR
    )
    first_v, last_v = (np.median(part[: 3 + len(part) // 50]) for part in (rested_v, rested_v[::-1]))
    return float(abs(first_v - last_v) / max(first_v, last_v, 1e-9))
