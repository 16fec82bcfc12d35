"""What a smart battery reports beside its SoC: the health, the capacities, the time to full, and the power on offer."""

from typing import NamedTuple

import numpy as np

from cellgauge._portable import portable
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.life.charger import is_being_charged
from cellgauge.gauge.life.states import RESISTANCE, LifeState
from cellgauge.gauge.life.tick import full_s_of, life_estimate
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import NO_SENSOR
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import LEAST_SAG_V, conditions_of, parts_at, rested_v
from cellgauge.gauge.soc.states import POLAR, SERIES, SOC, EkfState
from cellgauge.model.cell import FAST, FASTEST, RC_TIMES_S, SLOW, SLOWEST, TRANSFER_C

PULSE_S = 10.0  # The available power lasts this long.
# Within that time, each RC pair moves this share of the way to a new current.
PULSE_SHARES = 1 - np.exp(-PULSE_S / np.array(RC_TIMES_S))
PULSE_SOC = 0.05  # The curve's slope is taken over this much SoC below the present one.
# The resistances are taken this many standard deviations high, since too much power is the worse error.
PULSE_STDS = 1.0


class Status(NamedTuple):
    """The values that a smart battery reports. NO_SENSOR stands for each that is unknown."""

    soh: float  # the present capacity over the rated one
    soh_std: float
    full_s: float  # the time until the charger stops, while the pack is being charged
    available_w: float  # the most power that the whole pack can give for PULSE_S without reaching the cut-off
    full_ah: float  # the present capacity
    cycles: float  # the charge that has been drawn, in rated capacities
    resistance: float  # over the model's
    is_charging: bool


@portable
def available_power(ekf: EkfState, model: ModelConstants, row: FeatureRow, headroom_v: float, cutoff_v: float) -> float:
    """Return the most power, in volts times C, that one cell can give for PULSE_S and stay above `cutoff_v`.

    The forecast starts from the measured `headroom_v`, so that an error of the SoC or of the curve cancels. Under a
    steady power the current is largest at the end, where the voltage is the cut-off, and that current is assumed
    throughout. Past half of the unloaded voltage, a larger current would give less power.
    """
    conditions = conditions_of(model, row)
    soc = ekf.x[SOC]
    parts = parts_at(model, soc, conditions.coldness)
    series = conditions.resistance_factor * (1 + ekf.x[SERIES])
    polar = conditions.resistance_factor * (1 + ekf.x[POLAR])
    rc_c = ekf.rc_current_c
    quick_v = PULSE_SHARES[FASTEST] * parts.fastest * rc_c[FASTEST] + PULSE_SHARES[FAST] * parts.fast * rc_c[FAST]
    slow_v = PULSE_SHARES[SLOW] * parts.slow * rc_c[SLOW] + PULSE_SHARES[SLOWEST] * parts.slowest * rc_c[SLOWEST]
    transfer = parts.transfer / (1 + abs(row.current) / TRANSFER_C)
    unloaded_v = headroom_v + (series * parts.series + polar * transfer) * row.current + polar * (quick_v + slow_v)
    if unloaded_v <= 0:
        return 0.0

    series += conditions.resistance_factor * PULSE_STDS * np.sqrt(max(ekf.p[SERIES, SERIES], 0.0))
    polar += conditions.resistance_factor * PULSE_STDS * np.sqrt(max(ekf.p[POLAR, POLAR], 0.0))
    pairs = PULSE_SHARES[FASTEST] * parts.fastest + PULSE_SHARES[FAST] * parts.fast
    pairs += PULSE_SHARES[SLOW] * parts.slow + PULSE_SHARES[SLOWEST] * parts.slowest
    upper_soc = max(soc, PULSE_SOC)
    slope_v = (rested_v(model, upper_soc) - rested_v(model, upper_soc - PULSE_SOC)) / PULSE_SOC
    resistance = series * parts.series + polar * (pairs + transfer) + slope_v * (PULSE_S / 3600)
    sag_v = min(unloaded_v, (unloaded_v + cutoff_v) / 2)
    return float((unloaded_v + cutoff_v - sag_v) * sag_v / max(resistance, LEAST_SAG_V))


@portable
def status_of(
    life: LifeState, ekf: EkfState, model: ModelConstants, pack: PackSettings, row: FeatureRow, deficit_v: float
) -> Status:
    """Return the status after the tick of this row. `deficit_v` is how far the weakest cell lies below the mean one."""
    if not (life.is_started and ekf.started):
        return Status(NO_SENSOR, NO_SENSOR, NO_SENSOR, NO_SENSOR, NO_SENSOR, NO_SENSOR, NO_SENSOR, False)
    estimate = life_estimate(life, model)
    is_charging = is_being_charged(life.charger)
    power = available_power(ekf, model, row, row.voltage - deficit_v - pack.cutoff_v, pack.cutoff_v)
    return Status(
        soh=estimate.soh,
        soh_std=estimate.soh_std,
        full_s=full_s_of(life, model) if is_charging else NO_SENSOR,
        available_w=power * pack.cells * pack.capacity_ah,
        full_ah=estimate.soh * pack.capacity_ah,
        cycles=life.cycles,
        resistance=life.x[RESISTANCE],
        is_charging=is_charging,
    )
