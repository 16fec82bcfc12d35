"""Simulates a battery in service, through days or months of loads, charges and rests.

The pack is one mean cell, with three RC pairs, a lag for diffusion, and hysteresis::

    v = OCV(soc - lag) + hysteresis_v h - rise (series i + sum_k pairs_k i_k)

`h` moves toward 1 on charge and toward 0 on discharge. The capacity fades in proportion to the charge that has been
drawn, and `rise` grows with that fade. Currents are in C, so resistances are in volts per C.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Mask
from cellgauge._jit import helper, kernel
from cellgauge.data.chemistry import CURVE_SOC, Chemistry
from cellgauge.data.log import Log

_PAIR_TIMES_S = (8.0, 90.0, 1200.0)  # These differ from the gauge's on purpose.
_HYSTERESIS_SPAN = 0.04  # `h` moves by a factor of e over this much charge.
_LOOP_CLOSING_SOC = 0.1  # The hysteresis loop closes over this much SoC below full.
_PLUNGE_V = 25.0  # Past empty and past full, the OCV moves by this much for each unit of SoC.
_GUST_S = 60.0  # A rough load varies over this time.
_LONGEST_SUBSTEP_S = 5.0  # A longer step would make the charger's loop ring.
_DAY_S = 86_400.0


class ServiceCell(NamedTuple):
    """A cell that ages. The OCV is given at the points `curve_soc`."""

    curve_soc: Floats
    curve_v: Floats
    series: float
    pairs: tuple[float, float, float]
    hysteresis_v: float = 0.0
    diffusion_s: float = 100.0  # Under a steady load, the surface lags the bulk by the charge of this time.
    soh: float = 1.0  # at the start
    fade_per_cycle: float = 0.0
    rise_per_fade: float = 2.0  # Each tenth of the capacity that is lost adds this many tenths to the resistances.


class Spell(NamedTuple):
    """A load, a charge or a rest. It ends at whichever of its limits comes first."""

    current_c: float  # positive on discharge
    seconds: float = _DAY_S
    until_soc: float = np.nan
    limit_v: float = np.nan  # A load stops at this voltage, and a charger holds it.
    end_c: float = 0.0  # A charger stops once its current has fallen to this.
    roughness: float = 0.0  # the standard deviation of the logarithm of the current


class Sensor(NamedTuple):
    """The errors of the readings."""

    gain: float = 1.0  # of the current
    offset_c: float = 0.0
    bias_v: float = 0.0
    noise_c: float = 0.001
    noise_v: float = 0.001


class Life(NamedTuple):
    """A simulated log, with the truth at each of its samples."""

    log: Log
    soc: Floats  # the share that is left of the present capacity
    soh: Floats
    is_full: Mask  # a charger has just finished
    is_spent: Mask  # a load has just stopped at its limit


def typical_cell(chemistry: Chemistry) -> ServiceCell:
    """Return a new cell with a chemistry's nominal curve and resistance."""
    series = chemistry.resistance_ohm_ah
    return ServiceCell(np.array(CURVE_SOC), np.array(chemistry.curve_v), series, (0.4 * series,) * 3)


@helper
def _open_circuit_v(cell: ServiceCell, soc: float) -> float:
    within = min(max(soc, 0.0), 1.0)
    return float(np.interp(within, cell.curve_soc, cell.curve_v) + _PLUNGE_V * (soc - within))


@kernel
def _run(cell: ServiceCell, spells: Floats, soc: float, step_s: float, substeps: int, gusts: Floats) -> Floats:
    """Return a row for each sample: voltage, current, SoC, SoH, and -1 or 1 where a charge or a load met its limit."""
    rows = np.zeros((len(gusts), 5))
    substep_s = step_s / substeps
    pair_c = np.zeros(len(_PAIR_TIMES_S))
    soh = cell.soh
    hysteresis = 0.0
    gust = 0.0
    gust_retention = np.exp(-step_s / _GUST_S)
    voltage_v = 0.0
    current_c = 0.0
    count = 0
    for wanted_c, seconds, until_soc, limit_v, end_c, roughness in spells:
        for _ in range(min(round(seconds / step_s), len(rows) - count)):
            gust = gust_retention * gust + np.sqrt(1 - gust_retention**2) * gusts[count]
            rise = 1 + cell.rise_per_fade * max(1 - soh, 0.0)
            for _ in range(substeps):
                surface_soc = soc - pair_c[1] * cell.diffusion_s / 3600
                inner_v = _open_circuit_v(cell, surface_soc)
                # The charger sees the curve's slope within the step as a further resistance.
                stiffness = (_open_circuit_v(cell, surface_soc + 0.002) - inner_v) / 0.002 * substep_s / 1800
                inner_v += cell.hysteresis_v * hysteresis * min(max(1 - soc, 0.0) / _LOOP_CLOSING_SOC, 1.0)
                for k in range(len(pair_c)):
                    inner_v -= rise * cell.pairs[k] * pair_c[k]
                resistance = rise * cell.series + max(stiffness, 0.0)
                current_c = wanted_c * np.exp(roughness * gust - roughness**2 / 2)
                if wanted_c < 0 and inner_v - resistance * current_c > limit_v:
                    current_c = min((inner_v - limit_v) / resistance, 0.0)
                voltage_v = inner_v - resistance * current_c
                drawn = current_c * substep_s / 3600
                soc -= drawn / soh
                soh -= cell.fade_per_cycle * max(drawn, 0.0)
                hysteresis += min(abs(drawn) / _HYSTERESIS_SPAN, 1.0) * ((drawn < 0) - hysteresis)
                for k in range(len(pair_c)):
                    pair_c[k] += (current_c - pair_c[k]) * substep_s / (substep_s / 2 + _PAIR_TIMES_S[k])
                if wanted_c > 0 and voltage_v <= limit_v:
                    break
            is_full = wanted_c < 0 and -current_c < end_c
            is_spent = wanted_c > 0 and voltage_v <= limit_v
            rows[count] = (voltage_v, current_c, soc, soh, 1.0 * is_spent - is_full)
            count += 1
            if is_full or is_spent or (until_soc - soc) * wanted_c > 0:
                break
    return rows[:count]


def simulate_life(
    cell: ServiceCell,
    spells: Sequence[Spell],
    *,
    initial_soc: float = 1.0,
    step_s: float = 10.0,
    sensor: Sensor | None = None,
    seed: int = 0,
) -> Life:
    """Run one rested cell of 1 Ah through these spells, and log it every `step_s` seconds."""
    sensor = sensor or Sensor()
    rng = np.random.default_rng(seed)
    table = np.array(spells, float)
    # No load or charge outlasts many capacities, unless a charger floats. This bound only sizes the arrays.
    has_limit = np.isfinite(table[:, 2]) | (table[:, 4] > 0) | ((table[:, 0] > 0) & np.isfinite(table[:, 3]))
    longest_s = np.where(has_limit, 5 * 3600 * (1 + 1 / np.maximum(np.abs(table[:, 0]), 1e-9)), np.inf)
    gusts = rng.normal(size=int(np.minimum(table[:, 1], longest_s).sum() / step_s) + len(table))
    substeps = int(np.ceil(step_s / _LONGEST_SUBSTEP_S))
    voltage_v, current_c, soc, soh, ending = _run(cell, table, initial_soc, step_s, substeps, gusts).T
    log = Log(
        time_s=step_s * np.arange(len(soc)),
        voltage_v=voltage_v + sensor.bias_v + sensor.noise_v * rng.normal(size=len(soc)),
        current_a=sensor.gain * current_c + sensor.offset_c + sensor.noise_c * rng.normal(size=len(soc)),
    )
    return Life(log, soc.clip(0, 1), soh.copy(), ending < 0, ending > 0)
