"""Sizes a log's pack for whatever the user named: a model, a chemistry, or `auto`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.analysis.sizing import PackOptions, Sizing, size_for_log
from cellgauge.data.cells import AmbiguousCellsError, top_voltage_v
from cellgauge.data.chemistry import AUTO, CHEMISTRIES, OWN_CURVE_ADVICE, Chemistry, get_chemistry
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.features.row import as_records
from cellgauge.gauge.candidates import weights_of
from cellgauge.gauge.chemistry_likelihood import ChemistryLikelihood
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.gauge import GaugeModel

Source: TypeAlias = GaugeModel | Chemistry | str  # a string is a chemistry's name, or AUTO

_LOWEST_OTHER_V = 1.5  # lower than a titanate cell, a voltage is rather scaled wrongly
_WORTH_TELLING = 0.25  # a rival with this weight is named


def name_of(source: Source) -> str:
    return source if isinstance(source, str) else source.name


def _candidates(features: LogFeatures, options: PackOptions) -> list[Sizing]:
    """Cells that charge to about 4.2 V share one count, which a LiPo's voltage tells best."""
    found: list[Sizing] = []
    refusals = []
    for chemistry in CHEMISTRIES.values():
        cells = found[0].model.cells if found and chemistry.name != "lfp" else options.cells
        try:
            found.append(size_for_log(chemistry, features, replace(options, cells=cells)))
        except CellgaugeError as error:
            if isinstance(error, AmbiguousCellsError) and not found:
                raise
            refusals.append(error)
    if found:
        return found
    cell_v = top_voltage_v(features.log) / (options.cells or features.log.cells or 1)
    if _LOWEST_OTHER_V < cell_v < CHEMISTRIES["lfp"].curve_v[1]:
        raise CellgaugeError(f"{cell_v:.2f} V a cell fits no known chemistry. {OWN_CURVE_ADVICE}.")
    raise refusals[0]


def _weights(sizings: Sequence[Sizing], features: LogFeatures) -> Floats:
    """At the end of the log."""
    models = [sizing.model for sizing in sizings]
    negative_logs = [ChemistryLikelihood(it).negative_logs(as_records(features.of(it).rows))[-1:] for it in models]
    return weights_of(models, np.array(negative_logs))[:, 0]


def _likeliest(features: LogFeatures, options: PackOptions) -> Sizing:
    weights = _weights(sizings := _candidates(features, options), features)
    order: list[int] = np.argsort(-weights, kind="stable").tolist()
    best, *others = (sizings[k] for k in order)
    plausible = [sizings[k].model.chemistry for k in order if weights[k] >= _WORTH_TELLING]
    note = f"the log could be {' or '.join(plausible)}, and the band covers each. Name the chemistry to narrow it"
    return replace(best, notes=best.notes + (note,) * (len(plausible) > 1), rivals=tuple(it.model for it in others))


def identify(source: Source, features: LogFeatures, options: PackOptions) -> Sizing:
    if not isinstance(source, str):
        return size_for_log(source, features, options)
    return _likeliest(features, options) if source == AUTO else size_for_log(get_chemistry(source), features, options)


def chemistry_of(logs: Sequence[Log], options: PackOptions) -> Chemistry:
    """Of logs that are all of one kind of pack. Each has a vote, so that one failed pack cannot decide."""
    votes, refusal = dict.fromkeys(CHEMISTRIES, 0.0), CellgaugeError("there is no log to tell the chemistry from.")
    for log in logs:
        try:
            sizings = _candidates(features := LogFeatures(log), options)
        except CellgaugeError as error:
            refusal = CellgaugeError(f"{log.name}: {error}")
            continue
        for sizing, weight in zip(sizings, _weights(sizings, features), strict=True):
            votes[sizing.model.chemistry] += weight
    if not any(votes.values()):
        raise refusal
    return CHEMISTRIES[max(votes, key=lambda name: votes[name])]
