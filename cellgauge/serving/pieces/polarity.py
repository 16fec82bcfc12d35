"""Checks the sign and the zero of a stream's current against its voltage.

While the current says that the pack is charging, two signs show that it is really discharging.

- The pack has taken in charge, and is being charged at least as hard as before, yet its voltage is lower.
- The voltage dips whenever the charge grows stronger. This shows sooner, but only under a load that varies.

The checks never stop, so a sign that was turned by mistake is turned back as soon as the pack is put to work.
"""

import math

from cellgauge._arrays import Floats
from cellgauge._jit import helper, kernel
from cellgauge._state import State, StateArray
from cellgauge.data.log import GAP_S, Log
from cellgauge.data.polarity import LEAST_VOLTAGE_SPAN
from cellgauge.data.sensors import FLAT_VOLTAGE, LEAST_LOAD_OFFSETS, LEAST_REST_S, SMALLEST_OFFSET_A
from cellgauge.findings.base import Finding
from cellgauge.findings.serving import ChargeUnconfirmed, CurrentOffsetSuspected, FirstCurrentTooHigh
from cellgauge.gauge.constants import constants_of
from cellgauge.gauge.faults.detection import LEAST_RESPONSE
from cellgauge.model.gauge import GaugeModel

_SMOOTHING_S = 1.0  # The readings are averaged over this time, so that no single one decides.
_CONTRADICTED_S = 4.0  # The voltage must contradict the current for this long, since one may lag the other by seconds.
_CHARGING_RISE = 0.003  # A voltage that rises by this share, under no weaker a charge, confirms that charge.
_MOST_FIRST_LOADS = 10  # A burst may reach this multiple of the usual load, but no log begins with one.
_STEADY_SHARE = 0.5  # At rest, a sensor's offset stays within this share of its mean.
_TREND_S = 4.0  # A swing is the distance of a smoothed reading from its average over this time.
_LEAST_SWINGING_S = 10.0  # With fewer swings, chance could correlate them.
_CLEAR_CORRELATION = 0.7
_LEAST_SWING_SHARE = 0.0005  # Smaller swings, as a share of the voltage, may be the noise of a pack at rest.


class _Swings(State):
    """The swings of the voltage and the current during the present charge. The products are integrals over time."""

    trend_v: float
    trend_a: float
    duration_s: float
    voltage_squared: float
    current_squared: float
    product: float


class _Opening(State):
    """The steady current with which the stream began."""

    is_over: bool
    samples: int
    start_s: float
    end_s: float
    mean_a: float
    mean_v: float
    last_v: float


class Polarity(State):
    """All that the checks keep from piece to piece."""

    is_started: bool
    last_s: float
    voltage_v: float  # This and the current are smoothed.
    current_a: float
    drawn_as: float  # the charge drawn since the start, in ampere-seconds; it is negative after a net charge
    # These three are of the moment at which the pack was emptiest by that count.
    emptiest_as: float
    emptiest_v: float
    emptiest_a: float
    contradicted_s: float
    has_shown_charge: bool  # The voltage has risen under a negative current.
    is_reversed: bool
    offset_a: float  # what the sensor seemed to read at rest, or 0
    opening: _Opening
    swings: _Swings


@helper
def _watch_opening(polarity: Polarity, stamp_s: float, voltage_v: float, current_a: float) -> None:
    """Look for an offset, which shows as a steady negative current and a flat voltage before the first load."""
    opening = polarity.opening
    if not opening.samples:
        opening.start_s = stamp_s
    if not opening.samples or abs(current_a - opening.mean_a) <= _STEADY_SHARE * abs(opening.mean_a):
        opening.samples += 1
        opening.mean_a += (current_a - opening.mean_a) / opening.samples
        opening.mean_v += (voltage_v - opening.mean_v) / opening.samples
        opening.last_v = polarity.voltage_v
        opening.end_s = stamp_s
    elif current_a > LEAST_LOAD_OFFSETS * abs(opening.mean_a):
        opening.is_over = True
        is_rest = opening.end_s - opening.start_s >= LEAST_REST_S and opening.mean_a < -SMALLEST_OFFSET_A
        is_flat = 1 / FLAT_VOLTAGE < opening.last_v / opening.mean_v < FLAT_VOLTAGE
        if is_rest and is_flat:
            polarity.offset_a = opening.mean_a


@helper
def _swings_show_discharge(polarity: Polarity, step_s: float, is_charging: bool, least_ohm: float) -> bool:
    """Follow the swings. Return whether the voltage rises and falls with the current, as across a negative resistor."""
    swings = polarity.swings
    if not is_charging:
        swings.duration_s = swings.voltage_squared = swings.current_squared = swings.product = 0.0
        swings.trend_v = polarity.voltage_v
        swings.trend_a = polarity.current_a
        return False
    gain = 1 - math.exp(-step_s / _TREND_S)
    swings.trend_v += gain * (polarity.voltage_v - swings.trend_v)
    swings.trend_a += gain * (polarity.current_a - swings.trend_a)
    swing_v = polarity.voltage_v - swings.trend_v
    swing_a = polarity.current_a - swings.trend_a
    swings.duration_s += step_s
    swings.voltage_squared += step_s * swing_v**2
    swings.current_squared += step_s * swing_a**2
    swings.product += step_s * swing_v * swing_a
    varies = swings.voltage_squared > swings.duration_s * (_LEAST_SWING_SHARE * swings.trend_v) ** 2
    is_clear = swings.product > _CLEAR_CORRELATION * math.sqrt(swings.voltage_squared * swings.current_squared)
    is_large = swings.product > least_ohm * swings.current_squared
    return bool(swings.duration_s > _LEAST_SWINGING_S and varies and is_clear and is_large)


@kernel
def _watch(
    polarities: StateArray[Polarity],
    time_s: Floats,
    voltage_v: Floats,
    current_a: Floats,
    working_a: float,
    least_ohm: float,
) -> None:
    polarity = polarities[0]
    for n in range(len(time_s)):
        if math.isnan(current_a[n]):
            continue
        step_s = time_s[n] - polarity.last_s
        starts_anew = not polarity.is_started or step_s > GAP_S  # After a gap it may be another pack.
        polarity.is_started = True
        polarity.last_s = time_s[n]
        gain = 1.0 if starts_anew else 1 - math.exp(-step_s / _SMOOTHING_S)
        polarity.voltage_v += gain * (voltage_v[n] - polarity.voltage_v)
        polarity.current_a += gain * (current_a[n] - polarity.current_a)
        if not polarity.opening.is_over:
            _watch_opening(polarity, time_s[n], voltage_v[n], current_a[n])
        elif polarity.current_a < (1 + _STEADY_SHARE) * polarity.offset_a:
            polarity.offset_a = 0.0  # This vehicle really can charge its pack.
        is_charging = not starts_anew and polarity.current_a < -working_a
        polarity.is_reversed |= _swings_show_discharge(polarity, step_s, is_charging, least_ohm)

        if not starts_anew:
            polarity.drawn_as += current_a[n] * step_s
        if starts_anew or polarity.drawn_as >= polarity.emptiest_as:
            polarity.emptiest_as = polarity.drawn_as
            polarity.emptiest_v = polarity.voltage_v
            polarity.emptiest_a = polarity.current_a
            polarity.contradicted_s = 0.0
        elif is_charging and polarity.current_a <= polarity.emptiest_a:
            rise = polarity.voltage_v / polarity.emptiest_v - 1
            polarity.has_shown_charge |= rise > _CHARGING_RISE
            polarity.contradicted_s = polarity.contradicted_s + step_s if rise < -LEAST_VOLTAGE_SPAN else 0.0
            polarity.is_reversed |= polarity.contradicted_s > _CONTRADICTED_S


def _working_a(model: GaugeModel) -> float:
    return float(constants_of(model).working_c * model.capacity_ah)


def watch_polarity(polarities: StateArray[Polarity], model: GaugeModel, samples: Log) -> None:
    """Advance the one record in `polarities` over further samples, which are in time order."""
    least_ohm = float(LEAST_RESPONSE * constants_of(model).series_v * model.cells / model.capacity_ah)
    _watch(polarities, samples.time_s, samples.voltage_v, samples.current_a, _working_a(model), least_ohm)


def current_findings(polarity: Polarity, model: GaugeModel) -> list[Finding]:
    """Return the doubts about the current that the voltage has not settled."""
    findings: list[Finding] = []
    usual_a = model.duty.load_c * model.capacity_ah
    if abs(polarity.opening.mean_a) > _MOST_FIRST_LOADS * usual_a:
        findings.append(FirstCurrentTooHigh(float(polarity.opening.mean_a), usual_a))
    if polarity.current_a < -_working_a(model) and polarity.drawn_as <= 0 and not polarity.has_shown_charge:
        findings.append(ChargeUnconfirmed())
    if polarity.offset_a:
        findings.append(CurrentOffsetSuspected(float(polarity.offset_a)))
    return findings
