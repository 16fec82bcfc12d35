"""The filter's process and measurement noise. Training fits them to out-of-fold replays."""

from dataclasses import dataclass
from typing import NamedTuple

from cellgauge._arrays import Floats
from cellgauge.model.cell import SOC_KNOTS

ERROR_TERMS = ("rest", "young", "coldness", "log_load")
REST_SHARE = 0.1  # of the typical load: below this the cell counts as resting
LOAD_FLOOR_C = 0.2  # keeps log_load finite


class FilterNoise(NamedTuple):
    """Standard deviations and correlation times. Currents are in C and voltages per cell."""

    current_offset_c: float = 0.012
    offset_growth: float = 1.0  # an offset that shows may be a larger one: its variance grows with its square
    current_gain: float = 0.010  # of the sensor and the capacity together
    count_walk: float = 0.0015  # over a whole discharge
    curve_stretch: float = 0.006  # of the OCV curve along the charge drawn
    voltage_offset_v: float = 0.0025
    series_resistance: float = 0.25  # as shares of the cell model's values
    polarisation: float = 0.25
    resistance_drift: float = 0.05  # over a whole discharge
    # The load before a switch-on under load, as shares of the typical load.
    start_share: float = 0.6
    start_std: float = 0.6
    start_persistence: float = 1.0  # odds that it was instead like the load since
    # Each reading's error map is scaled into a white, a lasting and a permanent part.
    voltage_white: float = 9.0
    voltage_lasting: float = 1.5
    voltage_lasting_s: float = 100.0
    voltage_bend: float = 20.0  # weight of the curve's bend across the SoC's uncertainty
    learned_white: float = 5.0
    learned_lasting: float = 1.2
    learned_lasting_s: float = 350.0
    learned_bias: float = 0.3
    learned_offset: float = 0.6  # how far a current offset misleads it, as a share of how it misleads the voltage
    # Soon after switch-on the features are still filling: their errors are larger and pass sooner.
    young_white: float = 0.8
    young_forgetting: float = 1.7
    young_fading: float = 0.1
    # Not tuned by replay.
    resistance_link: float = 0.0  # correlation of series resistance and polarisation
    tracked_white: float = 0.0  # error of the tracked resistance as a reading, which only an untrained model takes
    band_scale: float = 1.0
    band_floor: float = 0.0068
    # A pack that the model has never met. Training leaves these alone.
    full_odds: float = 0.0  # that a pack which is found at rest is full
    gain_growth: float = 0.0  # like `offset_growth`, for a pack that holds far less than its label
    curve_growth: float = 0.0  # likewise of the stretch, for a curve that falls far more slowly
    stretch_band: float = 0.0  # the share of the curve's stretch that widens the band
    most_relief: float = 100.0  # of the model's sag, as a deviation: a pack may sag far more, but only so much less
    voltage_passing: float = 0.0  # how often the voltage's lasting error changes in a whole discharge


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """A reading's error at SoC s: log std = loaded(s) + rest * rested(s) + terms . `ERROR_TERMS`."""

    loaded: Floats
    rested: Floats
    terms: Floats

    def __post_init__(self) -> None:
        if (self.loaded.shape, self.rested.shape, len(self.terms)) != (SOC_KNOTS.shape,) * 2 + (len(ERROR_TERMS),):
            raise ValueError("an error map has the wrong shape")
