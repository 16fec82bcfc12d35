"""A file's logs with their features, which each pass over a batch hands on to the next.

A batch may pass over a file three times. `auto` surveys it, so that the logs of a folder can inform each other.
`--remember` enters it in the logbook, which puts the flights in order. Then it is scored. Only the first pass reads
the file, and features are computed once for each size of pack that is tried.
"""

from dataclasses import replace

from cellgauge.data.log import Log
from cellgauge.data.read import read_logs
from cellgauge.data.source import stem_of
from cellgauge.errors import CellgaugeError
from cellgauge.gauge.replay import LogFeatures
from cellgauge.serving.batches.batch import Batch, Task, Unreadable
from cellgauge.serving.batches.spilling import Spilled


class ParsedLog:
    """One log, with the features that have been computed for it and for its stretches."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self.features = LogFeatures(log)
        self._stretches: dict[tuple[int, int, int, str], LogFeatures] = {}

    def stretch(self, samples: slice, cells: int, name: str) -> LogFeatures:
        """Return the samples of one pack as a log of their own, for a log in which the pack was changed.

        Only the first pack is kept, since no other is looked at in more than one pass.
        """
        key = (samples.start, samples.stop, cells, name)
        features = self._stretches.get(key) or LogFeatures(replace(self.log.select(samples), cells=cells, name=name))
        if samples.start == 0:
            self._stretches = {key: features}
        return features


def parsed_logs(batch: Batch, task: Task) -> list[ParsedLog] | Unreadable:
    """Return the logs of a task's file, each named like its output. The file is read unless an earlier pass read it."""
    if isinstance(task.parsed, Unreadable):
        return task.parsed
    if isinstance(task.parsed, Spilled) and batch.spill_folder:
        earlier: list[ParsedLog] | None = task.parsed.load(batch.spill_folder)
        if earlier is not None:
            return earlier
    try:
        logs = read_logs(task.path, batch.read)
    except CellgaugeError as error:
        return Unreadable(str(error).removeprefix(f"{task.path}: "))
    stem = stem_of(task.path)
    return [ParsedLog(replace(log, name=task.free_name(task.name + log.name.removeprefix(stem)))) for log in logs]


def discard_parsed(batch: Batch, task: Task) -> None:
    """Free the disk space of a task's logs, once the pass that needed them is done."""
    if isinstance(task.parsed, Spilled) and batch.spill_folder:
        task.parsed.discard(batch.spill_folder)
