"""The one updating line in which `live` shows its estimates to a person."""

import shutil
from typing import NamedTuple

from cellgauge.analysis.risks import band_of, is_unknown
from cellgauge.errors import printable
from cellgauge.gauge.faults.codes import FAULT_TEXTS, Fault
from cellgauge.serving.live.lines import Line, is_about_battery

_MOST_URGENT_S = -1.0  # A battery without an estimate is sorted as if it had less than no time left.


class _Part(NamedTuple):
    """One battery's part of the status line. Parts are sorted by their safe time."""

    safe_s: float
    text: str


def _minutes_and_seconds(seconds: float) -> str:
    return f"{int(seconds) // 60}:{int(seconds) % 60:02}"


def _charge_text(soc: float, soc_std: float) -> str:
    """Return the SoC with its band, as in "74% (72-76)"."""
    if is_unknown(soc, soc_std):
        return "charge unknown"
    low, high = band_of(soc, soc_std)
    return f"{soc:.0%} ({100 * low:.0f}-{100 * high:.0f})"


class StatusLine:
    """Shows every battery in one line of the terminal, with the most urgent first. Warnings scroll away above it."""

    def __init__(self, landing_s: float) -> None:
        self._landing_s = landing_s
        self._shown_length = 0
        self._parts: dict[tuple[int, int], _Part] = {}  # By system and battery.

    def show(self, line: Line) -> None:
        """Take one line of the follower, print its message if it has one, and draw the status line again."""
        if "message" in line:
            self._overwrite(f"{line['status']}: {printable(line['message'])}", end="\n")
        self._update_parts(line)
        by_urgency = sorted(self._parts, key=self._parts.__getitem__)
        text = " | ".join(self._label(*key) + self._parts[key].text for key in by_urgency) or "waiting for a vehicle"
        # A line that wrapped could not be overwritten.
        self._overwrite(text[: shutil.get_terminal_size().columns - 1])

    def _update_parts(self, line: Line) -> None:
        if is_about_battery(line):
            key = (line["system"], line.get("battery", 0))
            if line["status"] == "ok":
                self._parts[key] = _Part(line["safe_s"], self._estimate_text(line))
            else:
                self._parts[key] = _Part(_MOST_URGENT_S, "NO READINGS")
        elif line["status"] == "link lost":
            for system, battery in self._parts:
                if system == line.get("system", 0):
                    self._parts[system, battery] = _Part(_MOST_URGENT_S, "LINK LOST")

    def _estimate_text(self, line: Line) -> str:
        """Return a battery's alarms, then its charge and its safe time, and then its readings."""
        phrases = []
        if line["safe_s"] < self._landing_s and line.get("armed") is not False:
            phrases.append("LAND")
        if line.get("low_cell"):
            phrases.append(f"CELL {line['low_cell']} LOW")
        if line.get("cold"):
            phrases.append("COLD")
        if line["fault"] in FAULT_TEXTS:
            phrases.append(f"DO NOT TRUST ({FAULT_TEXTS[line['fault']]})")
        phrases.append(_charge_text(line["soc"], line["soc_std"]))
        phrases.append(f"safe {_minutes_and_seconds(line['safe_s'])}")
        if line.get("full_s") is not None:
            phrases.append(f"full in {line['full_s'] / 60:.0f} min")
        phrases.append(f"{line['voltage_v']:.1f} V")
        has_no_current = line["fault"] == Fault.NO_CURRENT and line["current_a"] is None
        phrases.append("no current" if has_no_current else f"{line['current_a'] or 0:.1f} A")
        return "  ".join(phrases)

    def _label(self, system: int, battery: int) -> str:
        """Return just enough to tell a battery from the others: nothing, "2: ", or with its system "1.2: "."""
        if len(self._parts) == 1:
            return ""
        has_several_systems = any(other != system for other, _ in self._parts)
        return f"{system}.{battery + 1}: " if has_several_systems else f"{battery + 1}: "

    def _overwrite(self, text: str, end: str = "") -> None:
        """Replace the shown line. Spaces erase its rest, because a Windows console may print an escape code as text."""
        print(f"\r{text.ljust(self._shown_length)}", end=end, flush=True)
        self._shown_length = 0 if end else len(text)
