"""One log's row in the summary and the report: its result, with the file and the pack that it belongs to."""

from dataclasses import dataclass
from typing import Any

from cellgauge.serving.batches.results import LogResult, ScoredLog


@dataclass(frozen=True)
class LogRow:
    """A log's result, with its place among the files and the packs of a batch."""

    log: LogResult
    file: str
    part: str  # which of the file's further batteries or recordings it is; empty for the first
    pack: str  # without a size or a battery's number; empty if nothing names a pack
    full_name: str | None = None  # the pack's whole name, if the log counts towards that pack's verdict
    rank: int = 0  # its flight's position among the pack's flights, if the logbook has placed it
    is_whole_flight: bool = False  # It stands for all logs of its flight, which the logbook has joined.

    def _shared_fields(self) -> dict[str, Any]:
        fields = {"log": self.log.name, "status": self.log.status, "file": self.file, "pack": self.pack}
        if isinstance(self.log, ScoredLog):
            return fields | self.log.figures._asdict()
        return fields | {"message": self.log.message}

    def summary_fields(self) -> dict[str, Any]:
        """Return the cells of the log's row in `summary.csv`, by column."""
        fields = self._shared_fields()
        if isinstance(self.log, ScoredLog):
            fields["risks"] = "; ".join(map(str, self.log.risks))
            fields["warnings"] = "; ".join(map(str, self.log.warnings))
            fields["codes"] = " ".join(dict.fromkeys(finding.code for finding in (*self.log.risks, *self.log.warnings)))
        return fields

    def report_fields(self) -> dict[str, Any]:
        """Return what the report's script is given about the log."""
        fields = self._shared_fields() | {"full_name": self.full_name, "findings": self.log.pilot_findings}
        fields["is_whole_flight"] = self.is_whole_flight
        if isinstance(self.log, ScoredLog):
            fields["warnings"] = list(map(str, self.log.warnings))
            fields["warning_codes"] = [warning.code for warning in self.log.warnings]
            fields["series"] = self.log.series
        return fields
