"""With a whole log in hand: the likeliest reason why its readings cannot all be true, and the flag that mends it."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.analysis.capacity import CapacityFit
from cellgauge.analysis.sizing import implied_capacity, typical_fit
from cellgauge.data.chemistry import CHEMISTRIES, OWN_CURVE_ADVICE
from cellgauge.gauge.answers import Scores
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.gauge import GaugeModel

_CAPACITY_TOLERANCE, _CAPACITY_STDS = 0.1, 2.5
_VAGUE_STD = 0.3  # a fit this unsure has not understood the log
_USUAL_CAPACITIES, _USUAL_RESISTANCES = (0.7, 1.4), (0.3, 3.0)  # against the model's
_POOR_MISFIT = 4.0  # real cells of the right chemistry mostly fit better
_FAIR_MISFIT = 6.0  # and nearly all do before their knee
_BETTER_CURVE = 3.0  # times; the wrong chemistry would hide a worn pack, so it needs strong evidence
_NO_CURVE_MISFIT, _BEFORE_KNEE = 15.0, 0.85  # beyond real cells of the right chemistry; and a share of the charge drawn
_NO_CURVE = (
    "the voltage follows no known curve. The pack may be very cold, worn or badly connected. Or are its cells of "
    f"another kind, such as sodium or titanate? {OWN_CURVE_ADVICE}"
)
_MILLI = (300, 3000)  # a stated capacity this many times the implied one was meant as mAh
_TOLD = {
    Fault.CURRENT: "the current is missing or cannot be true from about {at_s:.0f} s on, so the SoC leans on the "
    "voltage and its band is wide. Check the current sensor, or see --column and --scale",
    Fault.CAPACITY: "by {at_s:.0f} s the voltage and the counted charge disagree, so the band is wide. The capacity or "
    "the current sensor's scale is wrong; see --capacity-ah, --soh and --scale",
    Fault.CURVE: "by {at_s:.0f} s the voltage has left the {chemistry} curve, so the band is wide. Check the "
    "chemistry and --cells, or give the cell's own curve",
    Fault.CELLS: "at {at_s:.0f} s the voltage is too high for {cells} cells. Give --cells",
    Fault.NO_READING: "from {at_s:.0f} s on, samples are impossible for {cells} cells of {capacity_ah:g} Ah, and the "
    "last load was taken to go on. Check --cells and --capacity-ah",
    Fault.NO_CURRENT: "without a current, the SoC and the times rest on the voltage and its sag alone. The band is "
    "wide, and no health is known",
}


class Diagnosis(NamedTuple):
    fault: Fault = Fault.NONE
    warnings: tuple[str, ...] = ()

    @property
    def spoils_health(self) -> bool:
        """A capacity that differs from the rating is what health is about; any other fault hides it."""
        return self.fault in (Fault.CURRENT, Fault.CURVE, Fault.CELLS, Fault.NO_CURRENT)


def _disagrees(model: GaugeModel, fit: CapacityFit) -> bool:
    least = max(_CAPACITY_TOLERANCE, _CAPACITY_STDS * fit.relative_std)
    return fit.relative_std <= _VAGUE_STD and abs(math.log(fit.capacity_ah / (model.capacity_ah * model.soh))) > least


def _wide_fit(model: GaugeModel, features: LogFeatures, fit: CapacityFit, is_flagged: bool) -> CapacityFit:
    """Far from the truth, the first fit is held back by its prior, or sees too small a share drawn."""
    share = fit.capacity_ah / (model.capacity_ah * model.soh)
    is_usual = _USUAL_CAPACITIES[0] < share < _USUAL_CAPACITIES[1]
    is_usual &= _USUAL_RESISTANCES[0] < fit.resistance_scale < _USUAL_RESISTANCES[1]
    return implied_capacity(model, features) if (is_flagged or not is_usual) and fit.drawn_ah > 0 else fit


def _better_chemistry(model: GaugeModel, features: LogFeatures) -> str | None:
    """One whose curve fits far better, at the stated capacity."""
    if (own := typical_fit(model, features, model.known).misfit) < _POOR_MISFIT:
        return None
    fits = {name: typical_fit(model, features, it) for name, it in CHEMISTRIES.items() if name != model.chemistry}
    name = min(fits, key=lambda it: fits[it].misfit)
    is_better = fits[name].misfit < min(own / _BETTER_CURVE, _FAIR_MISFIT) and not _disagrees(model, fits[name])
    return name if is_better else None


def _fits_no_curve(model: GaugeModel, features: LogFeatures, fit: CapacityFit) -> bool:
    """A weak cell's knee fits none either, but it is brief."""
    if model.is_trained or model.own_chemistry or fit.misfit < _NO_CURVE_MISFIT:
        return False
    drawn_ah = features.log.counted_ah()
    before_knee = LogFeatures(features.log.select(slice(int(np.argmax(drawn_ah >= _BEFORE_KNEE * drawn_ah.max())) + 2)))
    return all(typical_fit(model, before_knee, it).misfit > _FAIR_MISFIT for it in CHEMISTRIES.values())


def _capacity_warning(model: GaugeModel, fit: CapacityFit) -> str:
    counted_ah = model.capacity_ah * model.soh
    told = (
        f"the voltage and the counted charge disagree: the log implies a capacity of {fit.capacity_ah:.3g} Ah, not "
        f"{counted_ah:.4g} Ah. "
    )
    if _MILLI[0] < counted_ah / fit.capacity_ah < _MILLI[1]:
        return told + f"If that was mAh, give --capacity-ah {model.capacity_ah / 1000:g}"
    return told + (
        "Either the capacity is wrong (--capacity-ah, --soh), or the current sensor reads "
        f"{fit.capacity_ah / counted_ah:.2f} times the true current (--scale)"
    )


def diagnose(model: GaugeModel, features: LogFeatures, scores: Scores, fit: CapacityFit, has_rating: bool) -> Diagnosis:
    """The gauge names a fault as it goes. The whole log may show a better explanation, or one that it missed."""
    lasting = scores.fault * (scores.fault != Fault.OTHER_PACK)
    fault = Fault(int(lasting[np.flatnonzero(lasting)[-1]])) if lasting.any() else Fault.NONE
    if has_rating and features.log.current_missing is None:
        wide = _wide_fit(model, features, fit, bool(fault))
        disagrees = _disagrees(model, wide)
        if (fault or disagrees or fit.misfit > _POOR_MISFIT) and (name := _better_chemistry(model, features)):
            told = f"the voltage follows the {name} curve far better than {model.chemistry}'s. Score it as {name}"
            return Diagnosis(Fault.CURVE, (told,))
        if _fits_no_curve(model, features, wide):
            return Diagnosis(Fault.CURVE, (_NO_CURVE,))
        if disagrees and (fault in (Fault.NONE, Fault.CAPACITY) or wide.misfit < _POOR_MISFIT):
            return Diagnosis(Fault.CAPACITY if fault else Fault.NONE, (_capacity_warning(model, wide),))
    elif features.log.current_missing is None and _fits_no_curve(model, features, fit):
        return Diagnosis(Fault.CURVE, (_NO_CURVE,))
    if not fault:
        return Diagnosis()
    pack = {name: getattr(model, name) for name in ("cells", "capacity_ah", "chemistry")}
    return Diagnosis(fault, (_TOLD[fault].format(at_s=scores.time_s[np.argmax(lasting == fault)], **pack),))
