"""Scores the logs of one file, and writes their scores."""

from contextlib import ExitStack
from dataclasses import replace

from cellgauge import outputs
from cellgauge.analysis.assess import SHORTEST_S, Assessment, assess
from cellgauge.analysis.swaps import pack_stretches
from cellgauge.data.cells import DeadCellError
from cellgauge.errors import CellgaugeError
from cellgauge.files import new_table
from cellgauge.findings.base import Finding
from cellgauge.findings.batches import OneOfSeveralPacks
from cellgauge.findings.pilot import dead_cell_point
from cellgauge.gauge.answers import Scores
from cellgauge.model.memory import PackMemory
from cellgauge.serving.batches.batch import Batch, Task, Unreadable, is_scores
from cellgauge.serving.batches.parsed import ParsedLog, parsed_logs
from cellgauge.serving.batches.pilot_findings import findings_of
from cellgauge.serving.batches.results import FileResult, LogResult, ScoredLog, UnscoredLog, failed_file
from cellgauge.serving.batches.samples import digest_of
from cellgauge.serving.batches.scheduling import unexpected_text
from cellgauge.serving.batches.series import flight_series


def _draft_scores(batch: Batch, assessed: Assessment, drafts: ExitStack) -> None:
    """Write a log's scores to a draft, which becomes its output when `drafts` closes without an error."""
    path = batch.scores_path(assessed.log.name)
    outputs.claim({path: is_scores}, batch.overwrite)
    drafts.enter_context(new_table(path, map(Scores.columns, assessed.score_pieces())))


def _undrawn_log(assessed: Assessment) -> ScoredLog:
    return ScoredLog(
        name=assessed.log.name,
        number=0,
        is_later_pack=False,
        figures=assessed.figures(),
        warnings=assessed.findings,
        risks=tuple(risk.finding for risk in assessed.risks()),
    )


def drawn_log(assessed: Assessment) -> ScoredLog:
    """Return the result for an assessed log, with the findings and the charts that the report shows."""
    return replace(_undrawn_log(assessed), pilot_findings=tuple(findings_of(assessed)), series=flight_series(assessed))


def _result_of(
    batch: Batch, pack: Assessment, number: int, is_later_pack: bool = False, notes: tuple[Finding, ...] = ()
) -> ScoredLog:
    return replace(
        drawn_log(pack) if batch.report else _undrawn_log(pack),
        number=number,
        is_later_pack=is_later_pack,
        warnings=(*pack.findings, *notes),
        entry_id=digest_of(pack.log) if batch.remember and not is_later_pack else None,
    )


def _score_log(batch: Batch, task: Task, parsed: ParsedLog, number: int) -> tuple[list[ScoredLog], PackMemory | None]:
    """Write a log's scores. Return a result for each pack in the log, and the first pack's memory after it.

    The log's own output holds the scores of the whole log, and each later pack gets an output too. Only the first pack
    has a memory. If any pack cannot be scored, nothing is written.
    """
    log = parsed.log
    options = batch.options_for(task)
    memory = (task.memories or {}).get(number)
    with ExitStack() as drafts:
        whole = assess(batch.source, parsed.features, options, memory, task.candidates_for(number))
        _draft_scores(batch, whole, drafts)
        stretches = pack_stretches(log, whole.trace)
        if len(stretches) == 1:
            return [_result_of(batch, whole, number)], whole.memory
        cells = whole.model.cells
        del whole  # The assessment of a long log is large, so only one is held at a time.
        parsed.features.forget()
        results = []
        for index, samples in enumerate(stretches):
            name = task.free_name(f"{log.name}_pack{index + 1}") if index else log.name
            pack = assess(batch.source, parsed.stretch(samples, cells, name), options, None if index else memory)
            if index:
                _draft_scores(batch, pack, drafts)
            else:
                memory = pack.memory
            start_s, end_s = (pack.log.time_s[[0, -1]] - log.time_s[0]).tolist()
            results.append(_result_of(batch, pack, number, index > 0, (OneOfSeveralPacks(index + 1, start_s, end_s),)))
            del pack
        return results, memory


def score_file(batch: Batch, task: Task) -> FileResult:
    """Write the scores of each log in a file, and return the results. A fault of the file raises no error."""
    logs = parsed_logs(batch, task)
    if isinstance(logs, Unreadable):
        return failed_file(task.name, logs.reason)
    has_long_log = any(parsed.log.duration_s >= SHORTEST_S for parsed in logs)
    results: list[LogResult] = []
    memories = {}
    for number in range(len(logs)):
        parsed = logs.pop(0)  # This frees each log's features before the next log's are computed.
        name = parsed.log.name
        try:
            scored, memory = _score_log(batch, task, parsed, number)
        except DeadCellError as error:
            results.append(UnscoredLog(name, str(error), pilot_findings=(dead_cell_point(str(error)),)))
        except CellgaugeError as error:
            is_scrap = has_long_log and parsed.log.duration_s < SHORTEST_S
            results.append(UnscoredLog(name, str(error), "skipped" if is_scrap else "failed"))
        except Exception as error:  # One odd log must not cost the rest of a fleet.
            results.append(UnscoredLog(name, unexpected_text(error)))
        else:
            results += scored
            if memory and batch.remember:
                memories[number] = memory
    return FileResult(tuple(results), memories)
