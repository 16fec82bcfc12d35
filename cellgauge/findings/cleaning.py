"""What cleaning can find in a log of any format: repaired samples, doubtful sensors, and parts that were left out."""

import re
from dataclasses import dataclass
from typing import ClassVar

from cellgauge.errors import counted
from cellgauge.findings.base import Finding

_FLAG = re.compile(r"--[a-z][\w-]+")
_CHANNEL_PROBLEMS = {
    "temperature_c": "the temperature is impossible",
    "speed_mps": "the speed is impossible",
    "discharged_ah": "the logger's charge counter disagrees with the current",
    "autopilot_soc": "the autopilot's percentage never moves or is impossible",
    "cell_voltages_v": "the cell voltages do not add up to the pack's",
    "throttle": "the throttle is impossible",
}


@dataclass(frozen=True)
class SamplesDropped(Finding):
    """The base class of the findings that say how many samples were dropped, and why."""

    _reason: ClassVar[str]
    count: int

    def __str__(self) -> str:
        return f"dropped {counted(self.count, 'sample')} {self._reason}"


class IncompleteSamplesDropped(SamplesDropped):
    """Some samples had no time, no voltage or no current."""

    code = "incomplete_samples_dropped"
    _reason = "lacking a time, voltage or current"


class SpikesDropped(SamplesDropped):
    """Some samples had a voltage or a current that the pack cannot have had."""

    code = "spikes_dropped"
    _reason = "with an impossible spike"


class StrayTimesDropped(SamplesDropped):
    """Some samples had a time stamp far from those of both their neighbours."""

    code = "stray_times_dropped"
    _reason = "with a stray time stamp"


class TrailingSummaryDropped(SamplesDropped):
    """The last few samples go back in time, as the rows of a summary below a table do."""

    code = "trailing_summary_dropped"
    _reason = "at the end, whose time runs back as a summary's does"


class UnpluggedSamplesDropped(SamplesDropped):
    """Some samples show the voltage of the vehicle's capacitors while no pack was connected."""

    code = "unplugged_samples_dropped"
    _reason = "showing the pack being unplugged or plugged in, not an empty pack"


class ZeroVoltsDropped(SamplesDropped):
    """Some samples had a voltage so low that the reading must have been lost."""

    code = "zero_volts_dropped"
    _reason = "reading zero volts or nearly, as missing"


class FrozenSamplesDropped(SamplesDropped):
    """Some samples only repeat the last readings before a link was lost."""

    code = "frozen_samples_dropped"
    _reason = "repeating frozen values under load, as missing"


@dataclass(frozen=True)
class RowsReversed(Finding):
    """The file lists its newest sample first."""

    code = "rows_reversed"

    def __str__(self) -> str:
        return "the rows run backwards in time; reversed"


@dataclass(frozen=True)
class SamplesSorted(Finding):
    """Some samples were slightly out of order."""

    code = "samples_sorted"
    count: int

    def __str__(self) -> str:
        return f"sorted {counted(self.count, 'sample')} into time order"


@dataclass(frozen=True)
class ClockJumpBridged(Finding):
    """The clock was set back while the voltage carried on, so the later samples were moved to follow the earlier."""

    code = "clock_jump_bridged"
    jump_s: float

    def __str__(self) -> str:
        return f"the clock jumps by {self.jump_s:+.0f} s; bridged"


@dataclass(frozen=True)
class LoggingGaps(Finding):
    """The logger paused for so long that the load may have changed unseen."""

    code = "logging_gaps"
    count: int
    longest_s: float

    def __str__(self) -> str:
        gaps = "a gap of" if self.count == 1 else f"{self.count} gaps of up to"
        return f"{gaps} {self.longest_s:.0f} s; the charge drawn there is a guess"


@dataclass(frozen=True)
class CurrentAbsent(Finding):
    """The vehicle has no working current sensor."""

    code = "current_absent"

    def __str__(self) -> str:
        return "the log has no current: it is zero or missing throughout"


@dataclass(frozen=True)
class LostCurrentHeld(Finding):
    """The current sensor fell silent for `count` samples while the voltage was still measured."""

    code = "lost_current_held"
    count: int

    def __str__(self) -> str:
        return f"the current is missing from {counted(self.count, 'sample')}; its last value is held"


@dataclass(frozen=True)
class CurrentSignTurned(Finding):
    """The voltage showed that the file counts a charging current as positive."""

    code = "current_sign_turned"

    def __str__(self) -> str:
        return "the current is negative on discharge; its sign was turned"


@dataclass(frozen=True)
class CurrentSignRestored(Finding):
    """The file holds only the current's size, and the voltage showed `charges` stretches of it to be charging."""

    code = "current_sign_restored"
    action = "--positive"
    charges: int
    charged_ah: float

    def __str__(self) -> str:
        return (
            f"the current has no sign; the voltage shows {counted(self.charges, 'charge')}, so {self.charged_ah:.3g} "
            "Ah were counted as going in (--positive discharge takes the current as it is)"
        )


@dataclass(frozen=True)
class CurrentOffsetRemoved(Finding):
    """The current sensor read `offset_a` while no current flowed."""

    code = "current_offset_removed"
    offset_a: float

    def __str__(self) -> str:
        return f"the current reads {self.offset_a:.2f} A at rest; this offset was removed"


@dataclass(frozen=True)
class CurrentUnusuallyHigh(Finding):
    """The current is so high that its unit or scale is probably wrong."""

    code = "current_unusually_high"
    peak_a: float

    @property
    def action(self) -> str:
        """The flag to check first."""
        return "--unit"

    def __str__(self) -> str:
        return f"the current reaches {self.peak_a:.0f} A, which few batteries give. Check --unit and --scale"


@dataclass(frozen=True)
class ChannelIgnored(Finding):
    """An optional channel failed its check. `channel` is the name of its attribute in a `Log`."""

    code = "channel_ignored"
    channel: str

    def __str__(self) -> str:
        return f"{_CHANNEL_PROBLEMS[self.channel]}; ignored"


@dataclass(frozen=True)
class SeveralLogsInFile(Finding):
    """One file gave `count` logs."""

    code = "several_logs_in_file"
    count: int

    def __str__(self) -> str:
        return f"the file holds {self.count} batteries or recordings; each is taken on its own"


@dataclass(frozen=True)
class CurrentlessPartLeftOut(Finding):
    """A battery or a recording has no current, although another in the same file has."""

    code = "currentless_part_left_out"
    part: str

    def __str__(self) -> str:
        return f"{self.part} was left out: it has no current."


@dataclass(frozen=True)
class PartLeftOut(Finding):
    """One battery or recording of a file could not be used. `error` is the message of the error that it raised."""

    code = "part_left_out"
    part: str
    error: str

    @property
    def action(self) -> str | None:
        """The flag that the error names, if it names one."""
        return _first_flag(self.error)

    def __str__(self) -> str:
        return f"{self.part} was left out: {self.error}"


@dataclass(frozen=True)
class ArchiveMemberLeftOut(Finding):
    """One file in a zip archive could not be read. `error` is the error's message, which names the file."""

    code = "archive_member_left_out"
    error: str

    @property
    def action(self) -> str | None:
        """The flag that the error names, if it names one."""
        return _first_flag(self.error)

    def __str__(self) -> str:
        return f"left out {self.error}"


def _first_flag(error: str) -> str | None:
    """Return the first command-line flag in an error's message. An error carries nothing but that message."""
    flag = _FLAG.search(error)
    return flag[0] if flag else None
