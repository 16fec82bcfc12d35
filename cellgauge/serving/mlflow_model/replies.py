"""Answers a request to a served gauge, whether it holds a whole log or a piece of one.

A first piece cannot be told from a whole log, so a request without a state goes by its length. If it is long enough
for `score`, it is cleaned and diagnosed in hindsight as `score` would do it, and its state carries what that settled.
A shorter one starts a stream, as does every request that has a state.
"""

import math

import numpy as np

from cellgauge.analysis.assess import SHORTEST_S, Assessment, ScoreOptions, assess
from cellgauge.data.clean import LOST_S, clean
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.data.source import MAX_SAMPLES
from cellgauge.errors import CellgaugeError
from cellgauge.findings import analysis, cleaning
from cellgauge.findings.base import Finding
from cellgauge.findings.serving import EndNotScored, NothingMeasuredYet, RepairedInHindsight
from cellgauge.gauge.answers import SCORE_COLUMNS
from cellgauge.gauge.pieces import unanswered_row
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving.mlflow_model.parameters import Parameters
from cellgauge.serving.pieces.pack import SettledPack, size_for_piece
from cellgauge.serving.pieces.stream import Mission, Reply, Stream

_MOST_UNSCORED_SOC = 0.05  # If the end of a log may hide more than this, it gets a row although it has no reading.
# A stream cannot make these repairs and estimates, or makes them later than a whole log does.
_NEEDING_HINDSIGHT = (
    analysis.CapacityGuessed,
    cleaning.ChannelIgnored,
    cleaning.ClockJumpBridged,
    cleaning.CurrentOffsetRemoved,
    cleaning.CurrentSignRestored,
    cleaning.CurrentSignTurned,
    cleaning.RowsReversed,
    cleaning.SamplesSorted,
    cleaning.SeveralLogsInFile,
    cleaning.TrailingSummaryDropped,
    cleaning.UnpluggedSamplesDropped,
)


def reply_to(model: GaugeModel, raw: Log, parameters: Parameters) -> Reply:
    """Return the answer to a request with these raw samples. Raise `CellgaugeError` if it must be refused."""
    if len(raw) > MAX_SAMPLES:
        raise CellgaugeError(f"more than the limit of {MAX_SAMPLES:,} samples. Send them in pieces.")
    if parameters.state:
        stream = Stream.restore(model, parameters.state)
        stream.pack.check_against(parameters.pack)
        stream.check_fixed_pack(parameters.fixed_pack)
        stream.change_mission(**parameters.mission)
        return stream.push(raw)
    if not len(raw):
        raise CellgaugeError("the request holds no samples, and no state.")
    stamps_s = raw.time_s[np.isfinite(raw.time_s)]
    if len(stamps_s) and np.ptp(stamps_s) >= SHORTEST_S and (logs := _long_enough_logs(raw)):
        return _reply_to_whole(model, logs, float(stamps_s[-1]), parameters)
    return _reply_to_first_piece(model, raw, parameters)


def _long_enough_logs(raw: Log) -> list[Log]:
    """Return the cleaned logs without the scraps that are too short to score, as a batch skips them."""
    logs = clean(raw, ReadOptions())
    if len(logs) > 1:
        logs = [log.warned(cleaning.SeveralLogsInFile(len(logs))) for log in logs]
    return [log for log in logs if log.duration_s >= SHORTEST_S]


def assessments_of(model: GaugeModel, logs: list[Log], parameters: Parameters) -> list[Assessment]:
    """Score and judge cleaned logs, as the `score` command does."""
    options = ScoreOptions(pack=parameters.pack, fixed_pack=bool(parameters.fixed_pack), **parameters.mission)
    return [assess(model, log, options) for log in logs]


def columns_of(assessments: list[Assessment]) -> dict[str, np.ndarray]:
    """Return the scores of all these logs, one log after another."""
    return {name: np.concatenate([getattr(it.scores, name) for it in assessments]) for name in SCORE_COLUMNS}


def _reply_to_whole(model: GaugeModel, logs: list[Log], end_s: float, parameters: Parameters) -> Reply:
    assessments = assessments_of(model, logs, parameters)
    findings = list(dict.fromkeys(finding for it in assessments for finding in it.findings))
    if any(it.diagnosis.mended for it in assessments) or any(isinstance(it, _NEEDING_HINDSIGHT) for it in findings):
        findings.append(RepairedInHindsight())
    last = assessments[-1]
    stream = Stream(model, SettledPack.of(last.model), Mission(**parameters.mission), bool(parameters.fixed_pack))
    stream.history.keep(_lasting_findings(last))
    state = stream.take_cleaned(last.log)

    columns = columns_of(assessments)
    unscored_s = end_s - float(last.log.time_s[-1])
    if unscored_s > LOST_S:
        findings.append(EndNotScored(unscored_s))
        # A caller takes the last row for the present. If a sensor died under load, that row would be far too hopeful.
        end = stream.columns_at(end_s)
        if end["soc"][0] < columns["soc"][-1] - _MOST_UNSCORED_SOC:
            columns = {name: np.append(values, end[name]) for name, values in columns.items()}
    return Reply(columns, findings, state)


def _lasting_findings(assessment: Assessment) -> list[Finding]:
    """Return the findings that later pieces must repeat. A stream works out the others by itself."""
    diagnosis = assessment.diagnosis
    is_worked_out = (analysis.TemperatureInferred, cleaning.CurrentAbsent)
    findings = [it for it in assessment.findings if not isinstance(it, is_worked_out) and it is not diagnosis.finding]
    return [*findings, diagnosis.finding] if diagnosis.finding and diagnosis.suspect else findings


def _reply_to_first_piece(model: GaugeModel, raw: Log, parameters: Parameters) -> Reply:
    sizing = size_for_piece(model, raw, parameters.pack)
    if sizing is None:
        end_s = float(np.fmax.reduce(raw.time_s, initial=math.nan))
        return Reply(unanswered_row(end_s).columns(), [NothingMeasuredYet()], state="")
    stream = Stream(model, SettledPack.of(sizing.model), Mission(**parameters.mission), bool(parameters.fixed_pack))
    stream.history.keep(sizing.notes)
    return stream.push(raw)
