"""Prepares the data for each pack's page in the report: its verdict, and its flights in time order."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cellgauge.analysis.figures import Figures
from cellgauge.data.dates import date_text
from cellgauge.fleet.flight_result import FlightResult, result_of
from cellgauge.fleet.logbook.history import FlightRow, flight_values
from cellgauge.fleet.logbook.pack_record import with_present_verdict
from cellgauge.fleet.verdicts import PackHealth, PackRow, judge_fleet, verdicts_after_each
from cellgauge.serving.batches.packs import in_time_order, natural_key


class _ScoredLog(NamedTuple):
    """One log that this run has scored."""

    row: int  # its index among the report's logs
    rank: int  # the index of its flight in its pack's logbook
    file: str
    date_s: float | None
    duration_s: float
    result: FlightResult
    health: PackHealth  # as this log alone shows it

    def flight_row(self, pack: PackRow) -> FlightRow:
        """Return the log as a flight of its own, for a run that keeps no logbook."""
        return {
            "id": "",
            "date": None if self.date_s is None else date_text(self.date_s),
            "is_misdated": False,
            "duration_s": self.duration_s,
            "logs": [Path(self.file).name],
            **flight_values([self.result], pack, self.health),
        }


def _page(pack: PackRow, flights: Sequence[FlightRow], rows: list[list[int]]) -> dict[str, Any]:
    """Return the data for one pack's page. `rows` holds, for each flight, the indices of its logs in the report.

    The flights are stored by column, which keeps the file small when a pack has thousands of them.
    """
    columns: dict[str, list[object]] = defaultdict(list)
    for flight in with_present_verdict(flights, pack):
        for name, value in flight.items():
            columns[name].append(value)
    return {**pack, "logbook": {**columns, "rows": rows}}


class PackPages:
    """Collects a run's scored logs by pack, and then gives the data for each pack's page."""

    def __init__(self) -> None:
        self._logs: dict[str, list[_ScoredLog]] = defaultdict(list)

    def add(self, pack: str, row: int, rank: int, file: str, figures: Figures) -> None:
        """Note a pack's log. `row` is its index in the report, and `rank` is that of its flight in the logbook."""
        health = PackHealth(soh=figures.soh, soh_std=figures.soh_std)
        self._logs[pack].append(
            _ScoredLog(row, rank, file, figures.recorded_s, figures.duration_s, result_of(figures), health)
        )

    def of_this_run(self) -> Iterator[dict[str, Any]]:
        """Yield the pages for a run without a logbook, the worst pack first. Each is judged by this run's logs."""
        ordered = {
            name: in_time_order(logs, lambda log: natural_key(log.file), lambda log: log.date_s)
            for name, logs in self._logs.items()
        }
        verdicts = {name: verdicts_after_each(name, [log.result for log in logs]) for name, logs in ordered.items()}
        for pack in judge_fleet(after_each[-1] for after_each in verdicts.values()):
            logs = ordered[pack["pack"]]
            flights = list(map(_ScoredLog.flight_row, logs, verdicts[pack["pack"]]))
            yield _page(pack, flights, [[log.row] for log in logs])

    def of_logbook(
        self, packs: Sequence[PackRow], flights: Mapping[str, Sequence[FlightRow]]
    ) -> Iterator[dict[str, Any]]:
        """Yield the pages for the logbook's packs. They include the flights of earlier runs, which have no rows."""
        for pack in packs:
            pack_flights = flights.get(pack["pack"], ())
            rows_by_rank = defaultdict(list)
            for log in self._logs.get(pack["pack"], ()):
                rows_by_rank[log.rank].append(log.row)
            yield _page(pack, pack_flights, [rows_by_rank[rank] for rank in range(len(pack_flights))])
