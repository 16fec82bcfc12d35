"""The state of one battery on a live link: whether its cell count still holds, and what it has been warned of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from cellgauge.analysis.assess import low_cell_finding
from cellgauge.analysis.cold import COLD_FOR_S, cold_finding
from cellgauge.data.autopilots.mavlink import BatterySample
from cellgauge.features.gate import HIGHEST_CELL_V, SETTLE_S
from cellgauge.findings.autopilots import SagCompensatedVoltage
from cellgauge.findings.base import Finding
from cellgauge.findings.live import CapacityNotYetKnown, CurrentUnreported
from cellgauge.gauge.answers import Estimate
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.temperature import is_cold
from cellgauge.serving.live.gauges import Gauges

_FLOATING_V = 10.0  # A voltage input with no pack on it reads less than this.
# If the voltage moves by more than this share although the load has not grown, the first reading had not settled.
_UNSETTLED_SHARE = 0.05
_SAME_LOAD_A = 0.5  # A current that has grown by less than this counts as the same load.


@dataclass
class Battery:
    """A battery's gauges, and the first sample, from which its cells were counted."""

    gauges: Gauges
    first_time_s: float
    first_voltage_v: float
    first_current_a: float
    has_rating: bool  # The capacity was stated, and not guessed.
    fault: Fault = Fault.NONE  # The fault of the newest estimate.
    _last_warm_s: float = -math.inf  # The last time at which the pack did not seem cold.
    _warned_of_no_current: bool = False
    _warned_of_compensation: bool = False
    _warned_of_cell: int | None = None
    _warned_of_cold: bool = False

    def needs_recount(self, time_s: float, sample: BatterySample) -> bool:
        """Return whether the cells should be counted again from this sample.

        The first voltage may have been read while the plug was going in, and a later pack may be of another size.
        """
        if self.fault in (Fault.CELLS, Fault.NO_READING):
            return True
        if math.isnan(sample.current_a):
            is_no_more_loaded = sample.voltage_v > self.first_voltage_v
        else:
            is_no_more_loaded = sample.current_a <= self.first_current_a + _SAME_LOAD_A
        highest_v = self.gauges.model.cells * HIGHEST_CELL_V
        was_plugged_in = self.first_voltage_v < _FLOATING_V and sample.voltage_v > highest_v
        has_moved = abs(sample.voltage_v / self.first_voltage_v - 1) > _UNSETTLED_SHARE
        was_unsettled = has_moved and time_s - self.first_time_s <= SETTLE_S
        return is_no_more_loaded and (was_plugged_in or was_unsettled)

    def has_stayed_cold(self, time_s: float) -> bool:
        """Return whether the pack has seemed cold for long enough to say so."""
        return bool(time_s - max(self._last_warm_s, self.first_time_s) >= COLD_FOR_S)

    def new_warning(
        self, time_s: float, estimate: Estimate, sample: BatterySample, is_sag_compensated: bool
    ) -> Finding | None:
        """Return the first warning that is due and has not been given. Any others come with the next samples."""
        has_settled = time_s - self.first_time_s > SETTLE_S
        if estimate.fault == Fault.NO_CURRENT and has_settled and not self._warned_of_no_current:
            self._warned_of_no_current = True
            # If the sample has a current, the gauge was not given it, because the capacity is unknown.
            return CurrentUnreported() if math.isnan(sample.current_a) else CapacityNotYetKnown()
        if is_sag_compensated and not self._warned_of_compensation:
            self._warned_of_compensation = True
            return SagCompensatedVoltage()
        return self._low_cell_warning(sample.cell_voltages_v) or self._cold_warning(time_s, estimate)

    def forget_warnings(self) -> None:
        """Let every warning be given again."""
        self._warned_of_no_current = False
        self._warned_of_compensation = False
        self._warned_of_cell = None
        self._warned_of_cold = False

    def _low_cell_warning(self, cells_v: Sequence[float]) -> Finding | None:
        low_cell = self.gauges.gauge.low_cell()
        if not low_cell:
            self._warned_of_cell = None
        elif low_cell != self._warned_of_cell and len(cells_v) == self.gauges.model.cells:
            self._warned_of_cell = low_cell
            return low_cell_finding(low_cell, cells_v)
        return None

    def _cold_warning(self, time_s: float, estimate: Estimate) -> Finding | None:
        if not is_cold(estimate.cell_temperature_c, estimate.cell_temperature_std_k):
            self._last_warm_s = time_s
        if self._warned_of_cold or not self.has_stayed_cold(time_s):
            return None
        self._warned_of_cold = True
        return cold_finding(estimate.cell_temperature_c, estimate.cell_temperature_std_k)
