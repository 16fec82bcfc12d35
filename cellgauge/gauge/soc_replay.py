"""Runs the SoC filter alone over a log's features. Training tunes the filter's noise on such replays."""

from copy import copy

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._jit import kernel
from cellgauge._state import StateArray
from cellgauge.features.row import FeatureRow, as_records
from cellgauge.gauge.constants import constants_of, noise_record, pack_record
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import HUGE
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.ekf import ekf_tick, stated_std
from cellgauge.gauge.soc.start import no_initial_states
from cellgauge.gauge.soc.states import SOC, EkfState
from cellgauge.gauge.soc.updates import Learned
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import FilterNoise


@kernel
def _replay_ekf(
    ekf: EkfState,
    model: ModelConstants,
    pack: PackSettings,
    noise: NoiseConstants,
    rows: StateArray[FeatureRow],
    learned: Floats,
    excess: Floats,
) -> tuple[Floats, Floats]:
    soc = np.empty(len(rows))
    soc_std = np.empty(len(rows))
    initial = no_initial_states()
    for n in range(len(rows)):
        ekf_tick(ekf, model, pack, noise, rows[n], Learned(learned[n], excess[n]), initial, initial, True)
        soc[n] = ekf.x[SOC]
        soc_std[n] = stated_std(ekf, model, noise)
    return soc, soc_std


def replay_ekf(
    model: GaugeModel, noise: FilterNoise, rows: Floats, learned: Floats, excess: Floats
) -> tuple[Floats, Floats]:
    """Return the SoC and its standard deviation at each row of features, from a filter with this noise.

    `learned` and `excess` are what `read_learned` gives for the rows.
    """
    # A held-out log may lie outside its own fold's temperatures, but lies within the final model's. A band that was
    # tuned with the widening for that distance would be too narrow without it.
    constants = copy(constants_of(model))
    constants.temperature_slack_k = HUGE
    records = (EkfState.zeros(), constants, pack_record(model), noise_record(noise))
    return _replay_ekf(*records, as_records(rows), learned, excess)
