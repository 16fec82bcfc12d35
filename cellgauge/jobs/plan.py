"""Plans a mission for every pack in a logbook."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from cellgauge._checks import check_count, check_number, check_positive
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.identify import Source, models_of
from cellgauge.analysis.reach import circuit_of
from cellgauge.data.chemistry import AUTO
from cellgauge.data.given import LogLike, as_log
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.findings.base import Finding
from cellgauge.findings.plan import MarkedRetired, MissionRanOut
from cellgauge.findings.verdicts import DeadCell
from cellgauge.fleet.estimate import PackEvidence
from cellgauge.fleet.logbook.history import Step, flown, stored_history
from cellgauge.fleet.logbook.pack_marks import RETIRED
from cellgauge.fleet.logbook.pack_record import LoggedPack
from cellgauge.fleet.logbook.replay import memory_from_json
from cellgauge.fleet.logbook.store import Logbook
from cellgauge.fleet.logbook.updating import summaries
from cellgauge.fleet.mission import Mission, mission_of, steady_mission
from cellgauge.fleet.plan import KnownPack, PackPlan, plan_pack
from cellgauge.fleet.verdicts import reasons_of
from cellgauge.jobs import logbook
from cellgauge.jobs.console import Console
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving.batches.packs import natural_key

# No cell is flown outside these temperatures, so such a number is in another unit.
COLDEST_C = -40.0
HOTTEST_C = 70.0
_USUAL_CHEMISTRY = "lipo"  # This stands in for a pack that is known only by a memory, which names no chemistry.


def _model_for(book: Logbook, steps: Sequence[Step], capacity_ah: float) -> GaugeModel:
    """Return the model with which a pack's newest flight was scored."""
    results = [result for step in steps for result in step.results]
    settings = [part.settings for step in steps for part in step.flight.parts if part.settings]
    source: Source = AUTO
    cutoff_v = None
    if settings and book.value("SELECT 1 FROM settings WHERE id = ?", settings[-1]):
        source, options = book.settings(settings[-1])
        cutoff_v = options.pack.cutoff_v
    if source == AUTO:
        source = next((result.chemistry for result in reversed(results) if result.chemistry), _USUAL_CHEMISTRY)
    return models_of(source)[0].for_pack(cells=results[-1].cells, capacity_ah=capacity_ah, cutoff_v=cutoff_v)


def known_pack(book: Logbook, history: list[Step]) -> KnownPack | None:
    """Return what a pack's history tells of its charge, or None if it tells nothing."""
    steps = flown(history)
    evidence = PackEvidence()
    for step in steps:
        for result in step.results:
            evidence.add(result)
    estimate = evidence.estimate()
    if estimate is None:
        return None
    model = _model_for(book, steps, estimate.capacity_ah)
    circuit = circuit_of(model, memory_from_json(history[-1].after))
    return KnownPack(estimate, model, circuit, evidence.bounds(), is_rated=bool(evidence.rated_ah))


def _groundings(pack: LoggedPack) -> list[Finding]:
    """Return what rules a pack out for any mission."""
    retirement = [MarkedRetired(pack["mark_date"])] if pack["mark"] == RETIRED else []
    return [*retirement, *(reason for reason in reasons_of(pack) if reason.code == DeadCell.code)]


def _ran_out(book: Logbook, like: Log, cells: int | None) -> bool:
    """Return whether a log ran out, by the model and the cut-off of the newest flight that has its cell count."""
    statement = (
        "SELECT settings FROM entries WHERE cells = ? AND settings IN (SELECT id FROM settings) ORDER BY run DESC"
    )
    settings_id = book.value(statement, cells)
    source, options = book.settings(settings_id) if settings_id else (AUTO, ScoreOptions())
    try:
        assessed = assess(source, like, options, is_accepted=True)
    except CellgaugeError:
        return False  # A log that cannot be scored, as for its shortness, still describes a load.
    return any(discharge.ran_out for discharge in assessed.discharges)


def _best_first(plan: PackPlan) -> tuple[object, ...]:
    return not plan.can_fly, math.inf if math.isnan(plan.safe_s) else -plan.safe_s, natural_key(plan.pack)


def plan_mission(
    folder: Path, mission: Mission, console: Console, like: Log | None = None
) -> tuple[list[PackPlan], bool]:
    """Return a plan for each pack of a logbook with the best first, and whether all packs are up to date.

    A pack that is not up to date cannot fly, because the flight that it lacks may be the one in which it ran out.
    `like` is the log that the mission was taken from, if any. The user is warned if it ran out.
    """
    plans = []
    with logbook.opened(folder, console, will_change=False) as book:
        _, is_up_to_date = logbook.update(book, None, console)
        if like is not None and _ran_out(book, like, mission.cells):
            console.warn(f"{like.name}: {MissionRanOut()}")
        stale = {pack.name for pack in book.packs("is_stale")}
        for pack in summaries(book):
            name = pack["pack"]
            known = None if name in stale else known_pack(book, stored_history(book, name))
            plans.append(plan_pack(name, pack["verdict"], known, mission, _groundings(pack)))
    return sorted(plans, key=_best_first), is_up_to_date


def described_mission(
    current_a: float | None, duration_s: float | None, like: Log | None, temperature_c: float | None, cells: int | None
) -> Mission:
    """Return the mission that the user describes, either by a current and a duration or by an earlier log."""
    if like is not None and current_a is None and duration_s is None:
        mission = mission_of(like)
    elif like is None and current_a is not None and duration_s is not None:
        check_positive("current_a", current_a)
        check_positive("duration_s", duration_s)
        mission = steady_mission(float(current_a), float(duration_s))
    else:
        raise CellgaugeError("give a mission either as current_a and duration_s, or as an earlier log in like.")
    if temperature_c is not None:
        check_number("temperature_c", temperature_c, COLDEST_C, HOTTEST_C)
        mission = mission._replace(temperature_c=float(temperature_c))
    if cells is not None:
        check_count("cells", cells)
        mission = mission._replace(cells=int(cells))
    return mission


def plan(
    folder: str | os.PathLike[str],
    *,
    current_a: float | None = None,
    duration_s: float | None = None,
    like: LogLike | None = None,
    temperature_c: float | None = None,
    cells: int | None = None,
) -> list[PackPlan]:
    """Return which packs of a logbook can fly a mission when they are fully charged, and with what margin.

    Give the mission either as `current_a` and `duration_s`, or as `like`.

    Parameters
    ----------
    folder : path
        The `--out` of `cellgauge score --remember`.
    current_a : float, optional
        The mission's mean current, in amperes.
    duration_s : float, optional
        The mission's duration, in seconds, with its landing and any reserve that you want.
    like : Log, path or DataFrame, optional
        An earlier flight of the mission, on any pack. Its heavy stretches count, and its time on the ground does not.
    temperature_c : float, optional
        The temperature of the cells, in degrees Celsius. The default is that in `like`, if it has one. Otherwise it is
        25, or less for a pack whose sensor showed less in the flight that its estimate rests on.
    cells : int, optional
        The number of cells in series that the aircraft needs. The default is that in `like`, or else any.

    Returns
    -------
    list of PackPlan
        Those that can fly come first, and then the longest safe time. Each has the attributes `pack`, `empty_s` (the
        expected time to the cut-off), `safe_s` (the time that the pack lasts 19 times in 20), `can_fly`, `margin_s`,
        `verdict`, `temperature_c` and `findings`. The times are NaN for a pack that cannot be planned.

    Raises
    ------
    CellgaugeError
        If the folder holds no logbook, if the mission is not given in exactly one way, if a number is impossible, or
        if `like` lacks a current.

    Warns
    -----
    UserWarning
        For each repair that was made to the logbook or to `like`, and if the pack ran out in `like`.

    Examples
    --------
    Score one simulated flight into a logbook, and plan five minutes at 9 A on a cool day.

    >>> import subprocess, sys, tempfile
    >>> import pandas as pd
    >>> import cellgauge
    >>> log = cellgauge.simulate_flight(rate_hz=1).log
    >>> table = pd.DataFrame({"time_s": log.time_s, "voltage_v": log.voltage_v, "current_a": log.current_a})
    >>> score = "-m cellgauge score lipo pack7.csv --capacity-ah 2.2 --remember --pack-pattern (pack7) --out fleet"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table.to_csv(f"{folder}/pack7.csv", index=False)
    ...     _ = subprocess.run([sys.executable, *score.split()], cwd=folder, check=True, capture_output=True)
    ...     plans = cellgauge.plan(f"{folder}/fleet", current_a=9, duration_s=300, temperature_c=12)
    >>> [(plan.pack, plan.can_fly) for plan in plans]
    [('pack7', True)]
    """
    console = Console()
    log = None if like is None else as_log(like)
    if log is not None and log is not like:
        for finding in log.findings:
            console.warn(f"{log.name}: {finding}")
    mission = described_mission(current_a, duration_s, log, temperature_c, cells)
    return plan_mission(Path(folder), mission, console, log)[0]
