"""The `plan` command, which lists the packs that can fly a mission."""

import json
import math
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from cellgauge.analysis.endings import LOAD_WINDOW_S
from cellgauge.cli.shared import read_options
from cellgauge.cli.terminal import Terminal
from cellgauge.data.log import Log
from cellgauge.data.read import read_logs
from cellgauge.errors import CellgaugeError, counted
from cellgauge.findings.plan import DueForRetirement
from cellgauge.fleet.mission import Mission
from cellgauge.fleet.plan import PackPlan
from cellgauge.jobs.plan import COLDEST_C, HOTTEST_C, described_mission, plan_mission
from cellgauge.model.cell import ROOM_C

_TITLES = ("pack", "can fly", "margin", "safe", "expected", "deg C", "verdict", "note")


def _mission(options: Namespace, terminal: Terminal) -> tuple[Mission, Log | None]:
    """Return the mission, and the log that describes it if there is one."""
    numbers = options.current_a, options.duration_s
    if any(numbers) if options.like else not all(numbers):
        raise CellgaugeError("give the mission either as --current-a and --duration-s, or as --like LOG.")
    if options.temperature_c is not None and not COLDEST_C <= options.temperature_c <= HOTTEST_C:
        limits = f"from {COLDEST_C:g} to {HOTTEST_C:g}"
        raise CellgaugeError(f"--temperature-c is in degrees Celsius, {limits}, not {options.temperature_c:g}.")
    log = None
    if options.like:
        log = max(read_logs(options.like, read_options(options)), key=lambda each: each.duration_s)
        terminal.warn_about(log.name, log.findings)
    return described_mission(*numbers, log, options.temperature_c, options.cells), log


def _clock_text(seconds: float, sign: str = "") -> str:
    """Format a time as minutes and seconds. It is rounded down, so that no margin looks larger than it is."""
    if math.isnan(seconds):
        return ""
    minutes, rest = divmod(abs(math.floor(seconds)), 60)
    return f"{'-' if seconds < 0 else sign}{minutes}:{rest:02}"


def _note(plan: PackPlan) -> str:
    return "; ".join(map(str, plan.findings))


def _as_json(plan: PackPlan) -> dict[str, Any]:
    """Return a plan as plain values. JSON has no NaN."""
    values = {name: value for name, value in vars(plan).items() if name != "findings"}
    plain = {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in values.items()}
    return plain | {"note": _note(plan), "codes": [finding.code for finding in plan.findings]}


def _is_due_for_retirement(plan: PackPlan) -> bool:
    return any(isinstance(finding, DueForRetirement) for finding in plan.findings)


def _count_text(plans: Sequence[PackPlan]) -> str:
    """Say how many packs can fly. Those that the report says must not fly are counted apart."""
    due_packs = sum(map(_is_due_for_retirement, plans))
    fit_packs = sum(plan.can_fly for plan in plans) - due_packs
    text = f"{fit_packs} of {counted(len(plans), 'pack')} can fly it from full."
    if due_packs:
        others = counted(due_packs, "other pack")
        text += f" {others} {'has' if due_packs == 1 else 'have'} the charge, but should be retired and not flown."
    return text


def _answer_text(plan: PackPlan) -> str:
    if not plan.can_fly:
        return "NO"
    return "retire" if _is_due_for_retirement(plan) else "yes"


def _show(terminal: Terminal, mission: Mission, plans: Sequence[PackPlan], is_from_log: bool) -> None:
    terminal.tell(
        f"The mission draws {mission.charge_ah:.3g} Ah: {mission.current_a:.3g} A for "
        f"{_clock_text(mission.duration_s)} (minutes:seconds). {_count_text(plans)}"
    )
    if is_from_log:
        terminal.tell(f"The plan is for a peak of {mission.peak_a:.3g} A, as a mean over {LOAD_WINDOW_S:g} s.")
    rows = [
        [
            *(plan.pack, _answer_text(plan), _clock_text(plan.margin_s, "+")),
            *(
                _clock_text(plan.safe_s),
                _clock_text(plan.empty_s),
                round(plan.temperature_c),
                plan.verdict,
                _note(plan),
            ),
        ]
        for plan in plans
    ]
    terminal.columns(_TITLES, rows)
    terminal.tell("A pack lasts its safe time 19 times in 20. The margin is that time less the mission's.")
    if math.isnan(mission.temperature_c):
        terminal.tell("The temperature is assumed. Cold packs give much less, so give --temperature-c on a cold day.")
    if any(plan.temperature_c < ROOM_C for plan in plans):
        terminal.tell(
            "The temperature is that of the cells, not of the air, and their own warming in flight is not counted. "
            "For packs that are kept warm until take-off, give that temperature as --temperature-c."
        )


def plan(options: Namespace) -> int:
    """Run `cellgauge plan`. The exit status is 1 if a pack could not be brought up to date."""
    terminal = Terminal(options)
    mission, like = _mission(options, terminal)
    plans, is_up_to_date = plan_mission(options.folder, mission, terminal, like)
    if options.json:
        print(json.dumps(list(map(_as_json, plans))))
    else:
        _show(terminal, mission, plans, is_from_log=like is not None)
    return 0 if is_up_to_date else 1
