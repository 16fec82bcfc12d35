"""Runs the gauge on each battery that is heard, once the pack's cells have been counted."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.identify import Source
from cellgauge.analysis.sizing import stated_capacity_ah
from cellgauge.data.autopilots.mavlink import BatterySample
from cellgauge.data.autopilots.parameters import ardupilot_cells, is_sag_compensated, is_vtol
from cellgauge.data.autopilots.slots import is_cell_count
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.findings.base import Finding
from cellgauge.findings.live import CellCountChanged, NoPackFits, ReadingsImpossible
from cellgauge.gauge.faults.codes import Fault
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving.live.battery import Battery
from cellgauge.serving.live.gauges import first_models
from cellgauge.serving.live.lines import Line, error_line, estimate_line, warning_line
from cellgauge.serving.live.remembering import RememberedPack
from cellgauge.serving.live.system import System

# Until the capacity is known, the gauge is given no current. It then goes by the voltage, and any capacity will do.
_PLACEHOLDER_CAPACITY_AH = 1.0


class Batteries:
    """The batteries of every vehicle on a link."""

    def __init__(self, source: Source, options: ScoreOptions, remembered: RememberedPack) -> None:
        self._source = source
        self._options = options
        self._remembered = remembered
        self._by_system: dict[int, dict[int, Battery]] = defaultdict(dict)

    def take_capacity(self, system: System, battery: int) -> Finding | None:
        """Adopt the capacity that the vehicle reveals, unless the user gave one. Return a finding if it has changed."""
        if self._options.pack.capacity_ah:
            return None
        trained_ah = self._source.capacity_ah if isinstance(self._source, GaugeModel) else None
        return system.take_capacity(battery, trained_ah)

    def replay(self, system: System) -> None:
        """Start a vehicle's gauges again, and run them over its samples so far with what is known by now."""
        batteries = self._by_system[system.number]
        for battery in batteries.values():
            self._remembered.release_for_replay(battery.gauges)
        batteries.clear()
        for time_s, reading in system.monitors.history or ():
            if sample := system.monitors.pack_sample(time_s, reading):
                self.estimate(system, time_s, sample)
        # The lines of the replay were thrown away, so its warnings reached nobody.
        for battery in batteries.values():
            battery.forget_warnings()

    def estimate(self, system: System, time_s: float, sample: BatterySample) -> Line:
        """Run a battery's gauge on one sample. Return its estimate, or a warning or an error in its place."""
        batteries = self._by_system[system.number]
        has_capacity = self._has_capacity(system, sample.battery)
        usable = sample if has_capacity else sample._replace(current_a=math.nan)

        refusal: Finding = ReadingsImpossible()  # This is reported if the sample cannot be used.
        if sample.battery not in batteries or batteries[sample.battery].needs_recount(time_s, usable):
            try:
                if finding := self._count_cells(system, time_s, usable):
                    return warning_line(finding)
            except CellgaugeError as error:
                refusal = NoPackFits(str(error))
        battery = batteries.get(sample.battery)
        if not battery:
            return error_line(refusal)

        gauges = battery.gauges
        parameters = system.vehicle.parameters
        if is_vtol(parameters):
            gauges.land_as_vtol()
        cells_before = gauges.model.cells
        estimate = gauges.step(time_s, usable)
        battery.fault = estimate.fault
        self._remembered.record(gauges, time_s, usable)

        if gauges.model.cells != cells_before:
            self._remembered.restart_flight(gauges, self._options_for(system, sample.battery))
            return warning_line(CellCountChanged(gauges.model.cells))
        if estimate.fault == Fault.NO_READING:
            return error_line(refusal, estimate.fault)
        if finding := battery.new_warning(time_s, estimate, sample, is_sag_compensated(parameters, sample.battery)):
            return warning_line(finding)
        return estimate_line(
            time_s,
            estimate,
            sample,
            chemistry=gauges.model.chemistry,
            low_cell=gauges.gauge.low_cell(),
            is_cold=battery.has_stayed_cold(time_s),
            is_armed=system.vehicle.is_armed,
            capacity_ah=gauges.model.capacity_ah if has_capacity else None,
            has_rating=battery.has_rating,
        )

    def _has_capacity(self, system: System, battery: int) -> bool:
        """Return whether a trained model, the user or the vehicle has given this battery's capacity."""
        is_given = isinstance(self._source, GaugeModel) or bool(self._options.pack.capacity_ah)
        return is_given or battery in system.capacities_ah

    def _options_for(self, system: System, battery: int) -> ScoreOptions:
        """Return the user's options, with the capacity that the vehicle has revealed or else with a placeholder."""
        if battery in system.capacities_ah:
            capacity_ah = system.capacities_ah[battery]
        elif self._has_capacity(system, battery):
            return self._options
        else:
            capacity_ah = _PLACEHOLDER_CAPACITY_AH
        return replace(self._options, pack=replace(self._options.pack, capacity_ah=capacity_ah))

    def _count_cells(self, system: System, time_s: float, sample: BatterySample) -> Finding | None:
        """Count a battery's cells from one sample, and start new gauges unless the running ones have that count.

        Return a finding if there is something to tell. Raise `CellgaugeError` if no pack fits the sample.
        """
        options = self._options_for(system, sample.battery)
        first = _one_sample_log(system, sample)
        models = first_models(self._source, first, options)
        cells = models[0].cells
        batteries = self._by_system[system.number]
        previous = batteries.get(sample.battery)
        if previous:
            if previous.gauges.model.cells == cells:
                return None
            self._remembered.release_if_empty(previous.gauges)
        gauges = self._remembered.new_gauges(models, options)
        has_rating = bool(stated_capacity_ah(self._source, first, options.pack, cells))
        batteries[sample.battery] = Battery(gauges, time_s, sample.voltage_v, sample.current_a, has_rating)
        if mismatch := self._remembered.mismatch(cells):
            return mismatch
        return CellCountChanged(cells) if previous else None


def _one_sample_log(system: System, sample: BatterySample) -> Log:
    """Return a sample as a log, with the cell count that its cell voltages or the autopilot's parameters imply."""
    cells = ardupilot_cells(system.vehicle.parameters, sample.battery)
    cells_v = sample.cell_voltages_v
    if is_cell_count(len(cells_v), max(cells_v, default=0), cells):
        cells = len(cells_v)
    log = Log(np.zeros(1), np.array([sample.voltage_v]), np.array([sample.current_a]), cells=cells, format="mavlink")
    return log.without_current() if math.isnan(sample.current_a) else log
