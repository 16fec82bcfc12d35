"""The numbers that sum up one scored log."""

from typing import NamedTuple


class Figures(NamedTuple):
    """The numbers that sum up one scored log. Most are columns of `summary.csv`. An unknown number is NaN."""

    format: str
    cells: int
    capacity_ah: float  # as stated, or else as estimated from the log
    duration_s: float
    start_soc: float
    end_soc: float
    end_soc_std: float
    autopilot_end_soc: float
    lowest_cell_v: float
    soh: float
    soh_std: float
    resistance_factor: float  # a new pack's resistance over this pack's
    risk: float  # ranks the flights; see `risks.total_risk`
    end_usable_soc: float
    ran_out: int  # 1 or 0, as the table shows it
    alarm_s: float  # the first alarm, on the log's clock
    delivered_ah: float  # from full to the cut-off, or to the end of the last load
    usable_ah: float  # the usable capacity, according to the pack's memory after the log
    usable_std_ah: float  # the standard deviation of `usable_ah`
    resistance_ohm: float  # the pack's resistance, according to the same memory
    sound_ah: float  # what a sound pack would give under the same load; NaN without a rating
    rated_ah: float | None  # None if nobody stated the capacity
    is_mixed: bool  # The pack's memory seems to have learned from several packs.
    serial: str | None
    recorded_s: float | None  # the Unix time of the log's start
    fault: int  # the value of a `Fault`
    chemistry: str
    causes: str  # the values of each `EarlyCause` of an early run-out, with spaces between them and the largest first
    # `Ending` describes these five. The reach is NaN if the readings cannot be trusted.
    drawn_ah: float
    load_a: float
    temperature_c: float
    reach: float
    cold_share: float
    # `PackMemory` describes these two.
    scatter_ah: float
    odd_ah: float
    is_charge: bool = False  # The log only charged the pack, so it is no flight.
