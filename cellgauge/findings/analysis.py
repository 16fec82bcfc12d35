"""What the analysis of a whole log finds: what it had to assume, what the gauge met, and which risks the flight ran.

The faults of the readings are in `diagnosis.py`. A field named `at_s` counts from the start of the log.
"""

from dataclasses import dataclass

from cellgauge.findings.base import Finding
from cellgauge.findings.endings import EarlyCause, causes_text
from cellgauge.findings.wording import elapsed_text

_MOST_FEATURES_NAMED = 4  # Related features drift together, so a longer list would say little more.

# What was assumed about the pack.


@dataclass(frozen=True)
class CellCountInDoubt(Finding):
    """The voltage fits several cell counts, and the likeliest was taken."""

    code = "cell_count_in_doubt"
    action = "--cells"
    top_v: float
    counts: tuple[int, ...]
    taken: int

    def __str__(self) -> str:
        return f"{possible_counts_text(self.top_v, self.counts)}; taken as {self.taken}. Give --cells to be sure"


def possible_counts_text(top_v: float, counts: tuple[int, ...]) -> str:
    """Return the cell counts that a pack's highest voltage allows, each with its voltage per cell."""
    return f"{top_v:.1f} V could be " + " or ".join(f"{count} cells at {top_v / count:.2f} V" for count in counts)


@dataclass(frozen=True)
class ModelScaled(Finding):
    """A trained model was scaled to a pack of another size, although the user did not ask for that."""

    code = "model_scaled"
    model_cells: int
    model_capacity_ah: float

    def __str__(self) -> str:
        return (
            f"the model is of {self.model_cells} cells and {self.model_capacity_ah:g} Ah, and was scaled to this pack"
        )


@dataclass(frozen=True)
class ModelCapacityKept(Finding):
    """The user gave a cell count that differs from the model's, but gave no capacity."""

    code = "model_capacity_kept"
    action = "--capacity-ah"
    model_cells: int
    model_capacity_ah: float

    def __str__(self) -> str:
        return (
            f"the model is of {self.model_cells} cells and {self.model_capacity_ah:g} Ah, and its capacity was kept. "
            "Give --capacity-ah if this pack's differs"
        )


@dataclass(frozen=True)
class CapacityGuessed(Finding):
    """Nobody stated the pack's capacity, so it was estimated from the log."""

    code = "capacity_guessed"
    action = "--capacity-ah"
    capacity_ah: float
    relative_std: float | None  # None if the estimate is too vague to be given as a figure

    def __str__(self) -> str:
        if self.relative_std is None:
            guess = f", and the log cannot tell it; took {self.capacity_ah:.3g} Ah"
        else:
            guess = f"; estimated {self.capacity_ah:.3g} Ah (±{196 * self.relative_std:.0f} %) from the whole log"
        return f"no capacity is known{guess}. Give --capacity-ah if you know it"


@dataclass(frozen=True)
class ChemistryInDoubt(Finding):
    """Several chemistries explain the log, and they disagree about its SoC."""

    code = "chemistry_in_doubt"
    action = "Name the chemistry"
    chemistries: tuple[str, ...]

    def __str__(self) -> str:
        names = " or ".join(self.chemistries)
        return f"the log could be {names}; the emptier is shown, and the band covers each. Name the chemistry"


# What the gauge met in the log.


@dataclass(frozen=True)
class PacksMixed(Finding):
    """The flights that the pack's memory has learned seem to be those of several packs."""

    code = "packs_mixed"
    action = "--packs"

    def __str__(self) -> str:
        return "its folder seems to mix unlike packs, so the safe time allows for the weaker. Sort them, or see --packs"


@dataclass(frozen=True)
class LowCell(Finding):
    """One cell rests far below the others before a flight."""

    code = "low_cell"
    number: int  # counted from 1
    cell_v: float
    others_v: float  # the median of the other cells

    def __str__(self) -> str:
        return (
            f"cell {self.number} rests at {self.cell_v:.2f} V, far below the others' {self.others_v:.2f} V, so the "
            "times are its own. Balance the pack before it flies, and check its balance lead"
        )


@dataclass(frozen=True)
class ReadingsTooSlow(Finding):
    """The readings change too seldom for the model."""

    code = "readings_too_slow"
    rate_hz: float
    needed_hz: float | None  # None for an untrained model, which does not rely on impedance features

    def __str__(self) -> str:
        if self.needed_hz is None:
            loss = "a brief sag can pass unseen"
        else:
            loss = f"the impedance features need {self.needed_hz:.3g} Hz, and suffer"
        return f"the readings change at {self.rate_hz:.3g} Hz; {loss}"


@dataclass(frozen=True)
class StepsTooLong(Finding):
    """So much charge is drawn from one sample to the next that the time is probably not in seconds."""

    code = "steps_too_long"
    action = "--unit"
    step_s: float
    share: float  # of the rated capacity, drawn in one usual step under load

    def __str__(self) -> str:
        return (
            f"a usual step of {self.step_s:.3g} s draws {self.share:.0%} of the capacity, so the time may be in ms, "
            "and the answers wrong. Check --unit time="
        )


@dataclass(frozen=True)
class TemperatureInferred(Finding):
    """The model expects a temperature, and the log has none."""

    code = "temperature_inferred"

    def __str__(self) -> str:
        return "the model was trained with a temperature, which this log lacks; inferred from the impedance"


@dataclass(frozen=True)
class DriftedFeature:
    """A feature that left the range of the model's training data."""

    name: str
    unit: str  # empty for a pure number
    value: float  # the one that lay furthest outside
    low: float
    high: float

    def __str__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        digits = _digits_to_tell_apart(self.value, self.low if self.value < self.low else self.high)
        value, low, high = (f"{number:.{digits}g}" for number in (self.value, self.low, self.high))
        return f"{self.name} reached {value}{unit} (trained on {low} to {high}{unit})"


def _digits_to_tell_apart(first: float, second: float) -> int:
    """Return how many significant digits show that two numbers differ, from 3 to 6."""
    return next((digits for digits in (3, 4, 5) if f"{first:.{digits}g}" != f"{second:.{digits}g}"), 6)


@dataclass(frozen=True)
class OutsideTrainingRange(Finding):
    """Part of the log is unlike anything that the model was trained on."""

    code = "outside_training_range"
    share: float
    features: tuple[DriftedFeature, ...] = ()  # the worst first

    def __str__(self) -> str:
        text = f"{self.share:.0%} of the log lies outside the model's training range; there it leans on counting"
        if not self.features:
            return text
        named = ", ".join(map(str, self.features[:_MOST_FEATURES_NAMED]))
        others = len(self.features) - _MOST_FEATURES_NAMED
        return f"{text}. Worst first: {named}" + (f", and {others} more" if others > 0 else "")


@dataclass(frozen=True)
class RegressorUnusable(Finding):
    """The regressor's output was not finite, or lay far outside the range of a SoC."""

    code = "regressor_unusable"
    share: float

    def __str__(self) -> str:
        return (
            f"the model's regressor gave no usable SoC for {self.share:.0%} of the log, so the filter ran without it "
            "there. Train the model again, on logs like this one"
        )


@dataclass(frozen=True)
class PackSwapped(Finding):
    """The gauge started again, because the voltage jumped to that of another pack."""

    code = "pack_swapped"
    at_s: float

    def __str__(self) -> str:
        return f"by {elapsed_text(self.at_s)} the voltage is another pack's; started again"


@dataclass(frozen=True)
class ClockStalled(Finding):
    """Samples kept arriving while their time stamps stood still."""

    code = "clock_stalled"
    at_s: float
    stalled_s: float

    def __str__(self) -> str:
        return (
            f"the clock stands still at {elapsed_text(self.at_s)} while the samples go on, "
            f"for about {self.stalled_s:.0f} s. The gauge takes the last load to go on meanwhile"
        )


@dataclass(frozen=True)
class ClockStepIgnored(Finding):
    """The clock jumped ahead, and the voltage shows that no such time passed under load."""

    code = "clock_step_ignored"
    at_s: float
    step_s: float

    def __str__(self) -> str:
        return (
            f"the clock moves on by {self.step_s:.0f} s at {elapsed_text(self.at_s)}, "
            "but the voltage shows that no charge was drawn; that time is not counted"
        )


_WIDEST_BAND_SHOWN_K = 12.0  # A temperature with a wider 95 % band tells the reader nothing.
_COLD_ADVICE = "so it sags more and gives less. Warm it before use"


@dataclass(frozen=True)
class PackCold(Finding):
    """A temperature sensor shows that the pack is cold."""

    code = "pack_cold"
    action = "Warm it"
    temperature_c: float

    def __str__(self) -> str:
        return f"the pack is cold, at {round(self.temperature_c)} deg C, {_COLD_ADVICE}"


@dataclass(frozen=True)
class PackSeemsCold(Finding):
    """The impedance suggests that the pack is cold."""

    code = "pack_seems_cold"
    action = "Warm it"
    temperature_c: float
    std_k: float

    def __str__(self) -> str:
        band_k = 1.96 * self.std_k
        reading = f", {round(self.temperature_c)} +- {band_k:.0f} deg C" if band_k <= _WIDEST_BAND_SHOWN_K else ""
        return (
            f"the pack seems cold{reading} by its impedance, {_COLD_ADVICE}; if it was warm, it is worn or has a poor "
            "contact"
        )


# The risks that a flight ran.


@dataclass(frozen=True)
class RanOut(Finding):
    """The pack reached its cut-off under load."""

    code = "ran_out"
    delivered_ah: float | None  # counted from full; None if the log has no current
    loaded_s: float  # from the first load to the cut-off
    lead_s: float | None  # from the first alarm to the cut-off; None if no alarm came
    causes: tuple[EarlyCause, ...] = ()  # of an early run-out

    def __str__(self) -> str:
        after = "" if self.delivered_ah is None else f" after {self.delivered_ah:.3g} Ah"
        alarm = "with no alarm" if self.lead_s is None else f"{self.lead_s:.0f} s after the alarm"
        why = f", because of {causes_text(self.causes)}" if self.causes else ""
        return f"the pack ran out{after}, {alarm}{why}"


@dataclass(frozen=True)
class ReadingsUntrusted(Finding):
    """The flight was flown with a fault in its readings."""

    code = "readings_untrusted"
    fault_name: str  # of a member of `cellgauge.Fault`

    def __str__(self) -> str:
        return f"its readings cannot be trusted ({self.fault_name.lower().replace('_', ' ')})"


@dataclass(frozen=True)
class BelowReserve(Finding):
    """The SoC fell below the reserve."""

    code = "below_reserve"
    soc: float
    reserve: float
    is_vague: bool  # The SoC's band is too wide to tell how much was left.

    def __str__(self) -> str:
        return f"flown to {self.soc:.0%}, below the reserve"


@dataclass(frozen=True)
class DeepSag(Finding):
    """Under load, a cell fell below the voltage of an empty cell at rest."""

    code = "deep_sag"
    cell_v: float

    def __str__(self) -> str:
        return f"a cell sagged to {self.cell_v:.2f} V"


@dataclass(frozen=True)
class AutopilotOptimistic(Finding):
    """At the end of the log, the autopilot showed much more charge than was left."""

    code = "autopilot_optimistic"
    autopilot_soc: float
    soc: float

    def __str__(self) -> str:
        return f"the autopilot showed {100 * (self.autopilot_soc - self.soc):.0f} points more"


@dataclass(frozen=True)
class PackWorn(Finding):
    """The log shows that the pack holds much less than its rating."""

    code = "pack_worn"
    soh: float

    def __str__(self) -> str:
        return f"the pack holds {self.soh:.0%} of its rating"


# Why a log gives no figure for the pack's health.


@dataclass(frozen=True)
class HealthLacksRating(Finding):
    """There is no rated capacity to compare the measured one with."""

    code = "health_lacks_rating"

    def __str__(self) -> str:
        return "no rated capacity is known"


@dataclass(frozen=True)
class HealthLacksCurrent(Finding):
    """No charge can be counted without a current."""

    code = "health_lacks_current"

    def __str__(self) -> str:
        return "cannot tell: the log has no current"


@dataclass(frozen=True)
class HealthHiddenByFault(Finding):
    """A fault in the readings would distort any figure."""

    code = "health_hidden_by_fault"

    def __str__(self) -> str:
        return "the readings cannot be trusted"


@dataclass(frozen=True)
class DischargeTooShallow(Finding):
    """The log draws too little charge to show the capacity."""

    code = "discharge_too_shallow"
    drawn_share: float  # of the rated capacity

    def __str__(self) -> str:
        return f"too little to tell: the log draws only {self.drawn_share:.0%} of the capacity"


@dataclass(frozen=True)
class VoltageTooFlat(Finding):
    """The voltage changes too little with the charge to show the capacity."""

    code = "voltage_too_flat"

    def __str__(self) -> str:
        return "too little to tell: the voltage hardly shows the charge drawn"


@dataclass(frozen=True)
class HealthImpossible(Finding):
    """The fitted capacity is far above the rating."""

    code = "health_impossible"
    capacity_share: float  # of the rated capacity

    def __str__(self) -> str:
        return (
            f"cannot tell: no pack holds {self.capacity_share:.0%} of its rating, so the rating, the current or the "
            "curve is wrong"
        )
