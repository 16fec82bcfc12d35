"""The reasons why a log's readings cannot all be true, and what mends them.

A field named `at_s` counts from the start of the log.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from cellgauge.findings.base import Finding
from cellgauge.findings.wording import OWN_CURVE_ADVICE, elapsed_text

_CHECK_SENSOR = "Check the current sensor, or see --column and --scale"
_CHECK_WIRING = "Check the connectors and the wiring before it flies"


@dataclass(frozen=True, kw_only=True)
class Cause(Finding):
    """The fault that explains a whole log best, together with any others that explain it almost as well."""

    own_action: ClassVar[str | None] = None  # what the remedy of this cause alone asks for
    alternatives: tuple["Cause", ...] = ()
    is_sure: bool = True
    looks_fuller: bool = False  # With the remedy, the pack would look fuller, so the user must be careful.

    @abstractmethod
    def observation(self) -> str:
        """Return what seems to have happened."""

    @abstractmethod
    def remedy(self) -> str:
        """Return what the user can do about it."""

    @property
    def action(self) -> str | None:
        """The first action that any of the causes asks for."""
        return next((cause.own_action for cause in (self, *self.alternatives) if cause.own_action), None)

    def __str__(self) -> str:
        causes = (self, *self.alternatives)
        if self.alternatives:
            opening = "either "
        elif self.is_sure:
            opening = ""
        else:
            opening = "it seems that "
        observations = ", or ".join(cause.observation() for cause in causes)
        remedies = dict.fromkeys(cause._careful_remedy() for cause in causes)
        return f"{opening}{observations}. {'. '.join(remedies)}"

    def _careful_remedy(self) -> str:
        return self.remedy() + ("; but the pack would then look fuller" if self.looks_fuller else "")


@dataclass(frozen=True)
class OtherChemistry(Cause):
    """Another known chemistry explains the voltage."""

    code = "other_chemistry"
    found: str
    stated: str

    def observation(self) -> str:
        """Name both chemistries."""
        return f"the cells are {self.found}, not {self.stated}"

    def remedy(self) -> str:
        """Suggest the other chemistry."""
        return f"If so, score it as {self.found}"


@dataclass(frozen=True)
class UnknownCurve(Cause):
    """No known chemistry explains the voltage."""

    code = "unknown_curve"
    own_action = "Give the cell"

    def observation(self) -> str:
        """List what can change a cell's curve."""
        return "the cells follow no known curve: they are very cold or worn, or of another kind"

    def remedy(self) -> str:
        """Ask for the cell's own curve."""
        return OWN_CURVE_ADVICE


@dataclass(frozen=True)
class VoltageScaleWrong(Cause):
    """The voltage sensor has the wrong scale."""

    code = "voltage_scale_wrong"
    own_action = "--scale"
    gain: float  # the reading over the true voltage

    def observation(self) -> str:
        """Give the sensor's gain."""
        return f"the voltage sensor reads {self.gain:.2f} times the truth"

    def remedy(self) -> str:
        """Give the scale that would correct the sensor."""
        return f"Check it with a meter; then calibrate its divider, or give --scale voltage={1 / self.gain:.3f}"


@dataclass(frozen=True)
class CellMissing(Cause):
    """The voltage is that of a pack with one cell less."""

    code = "cell_missing"
    cells: int

    def observation(self) -> str:
        """Give the cell count that is in doubt."""
        return f"a cell is dead, or the pack has fewer than {self.cells}"

    def remedy(self) -> str:
        """Ask for a measurement."""
        return "Measure each cell"


@dataclass(frozen=True)
class ResistanceStepped(Cause):
    """The resistance rose at one moment."""

    code = "resistance_stepped"
    at_s: float
    milliohms: float

    def observation(self) -> str:
        """Give the moment and the size of the step."""
        return f"at {elapsed_text(self.at_s)} the resistance rose by {self.milliohms:g} milliohms"

    def remedy(self) -> str:
        """Point to the wiring."""
        return _CHECK_WIRING


@dataclass(frozen=True)
class ResistanceGrew(Cause):
    """The resistance rose gradually."""

    code = "resistance_grew"
    at_s: float
    milliohms: float

    def observation(self) -> str:
        """Give the start and the size of the rise."""
        return f"from {elapsed_text(self.at_s)} on the resistance grew by {self.milliohms:g} milliohms"

    def remedy(self) -> str:
        """Point to the wiring."""
        return _CHECK_WIRING


@dataclass(frozen=True)
class ParallelPackLost(Cause):
    """One of several packs in parallel stopped carrying its share."""

    code = "parallel_pack_lost"
    at_s: float

    def observation(self) -> str:
        """Give the moment of the loss."""
        return f"at {elapsed_text(self.at_s)} a parallel pack dropped out"

    def remedy(self) -> str:
        """Point to the connectors."""
        return "Check each pack's connector"


@dataclass(frozen=True)
class CurrentGainChanged(Cause):
    """From one moment on, the current sensor misses part of the load."""

    code = "current_gain_changed"
    own_action = "--column"
    at_s: float
    measured_share: float

    def observation(self) -> str:
        """Give the moment, and the share that is still measured."""
        return f"from {elapsed_text(self.at_s)} on the current reads {self.measured_share:.0%} of the load"

    def remedy(self) -> str:
        """Point to the sensor."""
        return _CHECK_SENSOR


@dataclass(frozen=True)
class CurrentClipped(Cause):
    """The load exceeds the range of the current sensor."""

    code = "current_clipped"
    ceiling_a: float

    def observation(self) -> str:
        """Give the sensor's limit."""
        return f"the current is clipped at {self.ceiling_a:.3g} A, so it misses part of the load"

    def remedy(self) -> str:
        """Ask for another sensor."""
        return "Fit a current sensor of a wider range"


@dataclass(frozen=True)
class CurrentFailed(Cause):
    """From one moment on, the current has nothing to do with the load."""

    code = "current_failed"
    own_action = "--column"
    at_s: float

    def observation(self) -> str:
        """Give the moment of the failure."""
        return f"the current is missing or cannot be true from about {elapsed_text(self.at_s)} on"

    def remedy(self) -> str:
        """Point to the sensor."""
        return _CHECK_SENSOR


@dataclass(frozen=True)
class ParallelPackJoined(Cause):
    """The voltage stepped up under an unchanged load, and the discharge went on from there."""

    code = "parallel_pack_joined"
    at_s: float
    step_v: float  # of the whole pack

    def observation(self) -> str:
        """Give the moment and the size of the step."""
        return (
            f"at {elapsed_text(self.at_s)} the voltage stepped up by {self.step_v:.2g} V under the same load, as when "
            "a fuller parallel pack joins or a bad contact closes"
        )

    def remedy(self) -> str:
        """Point to the connectors and the switches."""
        return "Check each pack's connector and switch, since the capacity was not the same throughout"


@dataclass(frozen=True)
class ChargeUnmeasured(Cause):
    """The voltage rose as in a charge, while the current showed none."""

    code = "charge_unmeasured"
    at_s: float
    least_soc: float  # The pack gained at least this much.

    def observation(self) -> str:
        """Give the start and the size of the charge."""
        return (
            f"from {elapsed_text(self.at_s)} on the pack gained {self.least_soc:.0%} or more that the current does not "
            "show, so a charge bypassed the sensor"
        )

    def remedy(self) -> str:
        """Point to the charger's wiring, and to the current's sign."""
        return "Wire the charger through the current sensor, and check that a charge reads negative"


@dataclass(frozen=True)
class LoadUnmeasured(Cause):
    """The voltage fell as in a discharge, while the current showed none."""

    code = "load_unmeasured"
    own_action = "--column"
    at_s: float
    least_soc: float  # The pack lost at least this much.

    def observation(self) -> str:
        """Give the start and the size of the discharge."""
        return (
            f"from {elapsed_text(self.at_s)} on the pack lost {self.least_soc:.0%} or more that the current does not "
            "show, so the sensor misses a load"
        )

    def remedy(self) -> str:
        """Point to the sensor."""
        return _CHECK_SENSOR


@dataclass(frozen=True)
class ChargeUnanswered(Cause):
    """The current showed a charge, and the voltage did not rise."""

    code = "charge_unanswered"
    at_s: float
    counted_ah: float

    def observation(self) -> str:
        """Give the start and the size of the supposed charge."""
        return (
            f"from {elapsed_text(self.at_s)} on the current shows a charge of {self.counted_ah:.3g} Ah that the "
            "voltage does not answer, so it fed a heater or another load, and not the cells"
        )

    def remedy(self) -> str:
        """Point to the sensor's place."""
        return "Put the current sensor where only the cells' current passes"


@dataclass(frozen=True)
class CountImpossible(Finding):
    """A slow log's current adds up to several times the pack's capacity."""

    code = "count_impossible"
    action = "--capacity-ah"
    counted_ah: float
    rated_ah: float

    def __str__(self) -> str:
        return (
            f"the count is impossible: the current adds up to {self.counted_ah:.3g} Ah in a pack of {self.rated_ah:g} "
            "Ah. Either the logger reads it only while awake and should log its mean, or --capacity-ah or --scale is "
            "wrong"
        )


@dataclass(frozen=True)
class CurrentOffsetAtRest(Finding):
    """The current was not zero during a long rest, in which the voltage shows that no such charge flowed."""

    code = "current_offset_at_rest"
    offset_a: float
    rest_s: float

    def __str__(self) -> str:
        return (
            f"the current reads {self.offset_a:+.2g} A through a rest of {self.rest_s / 3600:.0f} h, which the voltage "
            "does not bear out. Calibrate the current sensor's zero"
        )


def _disagreement(implied_ah: float, counted_ah: float) -> str:
    return (
        f"the voltage and the counted charge disagree: the log implies a capacity of {implied_ah:.3g} Ah, not "
        f"{counted_ah:.4g} Ah"
    )


@dataclass(frozen=True)
class CapacityDisagrees(Finding):
    """The log implies a capacity far from the one that the charge was counted against."""

    code = "capacity_disagrees"
    action = "--capacity-ah"
    implied_ah: float
    counted_ah: float

    def __str__(self) -> str:
        text = (
            f"{_disagreement(self.implied_ah, self.counted_ah)}. Either the capacity is wrong (--capacity-ah, --soh), "
            f"or the current sensor reads {self.implied_ah / self.counted_ah:.2f} times the true current (--scale)"
        )
        if self.implied_ah > self.counted_ah:
            text += ". Either would make the pack look fuller, so be sure first"
        return text


@dataclass(frozen=True)
class CapacityInMilliampHours(Finding):
    """The stated capacity is about a thousand times the one that the log implies."""

    code = "capacity_in_milliamp_hours"
    action = "--capacity-ah"
    implied_ah: float
    counted_ah: float
    rated_ah: float

    def __str__(self) -> str:
        advice = f"If that was mAh, give --capacity-ah {self.rated_ah / 1000:g}"
        return f"{_disagreement(self.implied_ah, self.counted_ah)}. {advice}"


@dataclass(frozen=True)
class CurrentBorneOut(Finding):
    """The gauge doubted the current for a while, but a sound pack explains the whole log."""

    code = "current_borne_out"
    at_s: float

    def __str__(self) -> str:
        return f"from {elapsed_text(self.at_s)} on the gauge doubted the current, but the whole log bears it out"


@dataclass(frozen=True)
class CapacityBorneOut(Finding):
    """The gauge doubted the capacity of a pack in service, but the whole log shows nothing worse than wear."""

    code = "capacity_borne_out"
    at_s: float

    def __str__(self) -> str:
        return f"from {elapsed_text(self.at_s)} on the gauge doubted the capacity, but the whole log shows no fault"


# The faults that the gauge named as it went. They stand where no cause explains the whole log.


@dataclass(frozen=True)
class CurrentFault(Finding):
    """The gauge stopped believing the current."""

    code = "current_fault"
    action = "--column"
    at_s: float
    may_be_compensated: bool  # The log is telemetry, in which ArduPilot can send a voltage without its sag.

    def __str__(self) -> str:
        text = (
            f"the current is missing or cannot be true from about {elapsed_text(self.at_s)} on, so the SoC leans on "
            f"the voltage and its band is wide. {_CHECK_SENSOR}"
        )
        if self.may_be_compensated:
            text += ". Or the telemetry hides the sag: see bit 6 of BATT_OPTIONS"
        return text


@dataclass(frozen=True)
class CapacityFault(Finding):
    """The gauge saw the voltage drift away from the counted charge."""

    code = "capacity_fault"
    action = "--capacity-ah"
    at_s: float

    def __str__(self) -> str:
        return (
            f"by {elapsed_text(self.at_s)} the voltage and the counted charge disagree, so the band is wide. A "
            "worn or collapsing pack does that. If this pack is sound, the stated capacity or the current sensor's "
            "scale is wrong; see --capacity-ah, --soh and --scale"
        )


@dataclass(frozen=True)
class CurveFault(Finding):
    """The gauge saw the voltage leave the chemistry's curve."""

    code = "curve_fault"
    at_s: float
    chemistry: str

    def __str__(self) -> str:
        return (
            f"by {elapsed_text(self.at_s)} the voltage has left the {self.chemistry} curve, so the band is wide. Check "
            "the cells and the voltage sensor, or give the cell's own curve"
        )


@dataclass(frozen=True)
class CellCountFault(Finding):
    """The gauge saw a voltage that this many cells cannot have."""

    code = "cell_count_fault"
    action = "--cells"
    at_s: float
    cells: int

    def __str__(self) -> str:
        return (
            f"at {elapsed_text(self.at_s)} the voltage is too high for {self.cells} cells. Check --cells and the "
            "voltage sensor"
        )


@dataclass(frozen=True)
class NoReadingFault(Finding):
    """The gauge skipped samples that this pack cannot have given."""

    code = "no_reading_fault"
    action = "--cells"
    at_s: float
    cells: int
    capacity_ah: float

    def __str__(self) -> str:
        return (
            f"from {elapsed_text(self.at_s)} on, samples are impossible for {self.cells} cells of "
            f"{self.capacity_ah:g} Ah, and the last load was taken to go on. Check --cells and --capacity-ah"
        )


@dataclass(frozen=True)
class NoCurrentFault(Finding):
    """The gauge ran without any current."""

    code = "no_current_fault"

    def __str__(self) -> str:
        return (
            "without a current, the SoC and the times rest on the voltage and its sag alone. The band is wide, and no "
            "health is known"
        )
