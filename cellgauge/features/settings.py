"""How a log becomes features: rates and windows, set in seconds and suited to the log's rate."""

from dataclasses import dataclass

from cellgauge.data.log import GAP_S
from cellgauge.errors import CellgaugeError

AVERAGES_S = (4.0, 16.0, 64.0, 256.0)  # from a gust to the slowest polarisation, each four times the last
TEMPERATURE_AVERAGE_S = 16.0  # smooths the steps of a coarse sensor
WARM_UP_S = (30.0, 300.0)  # in which the shorter and the longest averages fill
SLOPE_SPANS = (0.015, 0.025)  # over less charge than this, each slope is shrunk towards zero
STALE_S = 120.0  # a held impedance this old has an age feature of one half
MIN_BLOCKS = 4  # one block's coherence is always 1, so the gate waits
BIN_COUNT = 3
THERMOMETER_INPUTS = 14

_GAP_TICKS = 13  # in a slow log, fewer missing samples are no gap
_FAST_LOG_HZ = 200.0  # from here on, the motors' ripple shows
_FASTEST_HZ = 2500.0  # Piret's rate
_RATE_SLACK = 1.2  # a logger that runs a little slow still gets its nominal rate
_FAST_BLOCK_S = 0.25  # Piret's block
_SLOW_BLOCK_S, _SLOW_BLOCK_SAMPLES = 25.6, (32, 128)  # room for the bins, within the firmware's RAM
_SLOW_HOPS = 4  # a block, so that a slow log still updates every few seconds
_FAST_CYCLES, _SLOW_CYCLES = (5, 10, 22), (2, 5, 11)  # of each bin in a block: about an octave apart
_FAST_GATE, _SLOW_GATE = 0.99, 0.5  # Piret's gate, and one that coarse telemetry can pass
_SETTLE_HOPS = 20
_PHASOR_PERIODS, _LEAST_PHASOR_SAMPLES = 3, 15  # enough to fit its eight unknowns
_SLOW_RATES_HZ = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)


def forgetting_factor(block_s: float, settle_s: float, fraction: float = 0.8) -> float:
    """Weight of the past such that a step is `fraction` absorbed after `settle_s`."""
    return float((1 - fraction) ** (block_s / settle_s))


@dataclass(frozen=True)
class Thermometer:
    """T = (w_0 + z_0 w_1 + z_1 w_2) . (z, 1), where z = (inputs - centres) per_span, held within -1 and 1."""

    centres: tuple[float, ...]
    per_span: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]
    error_k: float  # on unseen logs
    doubt_k: float  # and what is added to it until the load has varied
    bias_k: float = 0.0  # it reads packs as new as the training packs this much too warm

    def __post_init__(self) -> None:
        sizes = [len(self.centres), len(self.per_span), *(len(it) - 1 for it in self.weights)]
        if sizes != [THERMOMETER_INPUTS] * 5:
            raise ValueError("the thermometer has the wrong shape")


@dataclass(frozen=True)
class FeatureSettings:
    """The fixed geometry of a model's features. Impedance is per cell, in volts per C."""

    rate_hz: float
    block_samples: int
    hop_samples: int
    bins_hz: tuple[float, ...]
    forgetting: float
    coherence_gate: float
    phasor_hz: float
    phasor_samples: int
    voltage_lag_samples: float = 0.0
    # What stands in until the load has revealed the real values.
    typical_real: tuple[float, ...] = (0.03,) * BIN_COUNT
    typical_imag: tuple[float, ...] = (0.0,) * BIN_COUNT
    typical_temperature_c: float = 25.0
    kelvin_per_log_resistance: float = 0.0  # without a sensor, the impedance tells the temperature
    warming_sag_v: float = 0.0  # or failing that, the cell warms by its losses: this sag at 1 C
    thermometer: Thermometer | None = None  # None: a straight line of that slope

    def __post_init__(self) -> None:
        nyquist_hz = self.rate_hz / 2
        rules = {
            "a block must hold 8 to 4,096 samples": 8 <= self.block_samples <= 4096,
            "the hop must lie within a block": 1 <= self.hop_samples <= self.block_samples,
            f"there must be {BIN_COUNT} bins": {len(self.bins_hz), len(self.typical_real), len(self.typical_imag)}
            == {BIN_COUNT},
            f"frequencies must lie between 0 and {nyquist_hz:g} Hz": all(
                0 < hz < nyquist_hz for hz in (*self.bins_hz, self.phasor_hz)
            ),
            "the phasor window must be odd, of 9 samples or more, and fit a block": self.phasor_samples % 2 == 1
            and 9 <= self.phasor_samples <= self.block_samples,
            "the coherence gate must lie between 0 and 1": 0 <= self.coherence_gate <= 1,
            "the forgetting factor must lie between 0 and 1": 0 < self.forgetting <= 1,
            "the lag must be at most one sample": abs(self.voltage_lag_samples) <= 1,
        }
        for rule, holds in rules.items():
            if not holds:
                raise CellgaugeError(f"feature settings at {self.rate_hz:g} Hz: {rule}.")

    @property
    def tick_samples(self) -> int:
        """Samples between two updates of the gauge: a second's worth, or one if they are slower."""
        return max(1, round(self.rate_hz))

    @property
    def tick_s(self) -> float:
        return self.tick_samples / self.rate_hz

    @property
    def max_gap_s(self) -> float:
        return max(GAP_S, _GAP_TICKS * self.tick_s)

    @property
    def typical_resistance(self) -> float:
        """At the middle bin, which stands for the cell's resistance."""
        return self.typical_real[BIN_COUNT // 2]


def grid_rate_hz(log_rate_hz: float) -> float:
    """The uniform rate at which a model of such logs works."""
    if log_rate_hz >= _FAST_LOG_HZ:
        return min(_FASTEST_HZ, 10.0 * round(log_rate_hz / 10))
    return max((hz for hz in _SLOW_RATES_HZ if hz <= _RATE_SLACK * log_rate_hz), default=_SLOW_RATES_HZ[0])


def settings_for_rate(
    log_rate_hz: float,
    *,
    block_s: float | None = None,
    settle_s: float | None = None,
    bins_hz: tuple[float, ...] | None = None,
    coherence_gate: float | None = None,
    phasor_hz: float | None = None,
) -> FeatureSettings:
    """Piret's windows for fast logs; longer, overlapping ones where a log is slow."""
    rate_hz = grid_rate_hz(log_rate_hz)
    fast, (fewest, most) = rate_hz >= _FAST_LOG_HZ, _SLOW_BLOCK_SAMPLES
    default_block = _FAST_BLOCK_S * rate_hz if fast else min(most, max(fewest, _SLOW_BLOCK_S * rate_hz))
    block = round(default_block if block_s is None else block_s * rate_hz)
    hop = max(1, block if fast else block // _SLOW_HOPS)
    cycles = _FAST_CYCLES if fast else _SLOW_CYCLES
    bins_hz = bins_hz or tuple(n * rate_hz / round(default_block) for n in cycles)
    phasor_hz = phasor_hz or bins_hz[1]
    window = 2 * round(_PHASOR_PERIODS / 2 * rate_hz / phasor_hz) + 1
    return FeatureSettings(
        rate_hz=rate_hz,
        block_samples=block,
        hop_samples=hop,
        bins_hz=tuple(bins_hz),
        forgetting=forgetting_factor(hop / rate_hz, settle_s or _SETTLE_HOPS * hop / rate_hz),
        coherence_gate=(_FAST_GATE if fast else _SLOW_GATE) if coherence_gate is None else coherence_gate,
        phasor_hz=phasor_hz,
        phasor_samples=min(max(window, _LEAST_PHASOR_SAMPLES), block - 1 + block % 2),
    )
