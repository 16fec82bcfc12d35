"""Everything that a gauge needs to know about one kind of pack."""

from dataclasses import dataclass, field, replace

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._checks import check_count
from cellgauge.data.chemistry import CHEMISTRIES, Chemistry, check_cutoff, get_chemistry
from cellgauge.errors import CellgaugeError
from cellgauge.features.row import COLUMNS
from cellgauge.features.settings import FeatureSettings, settings_for_rate
from cellgauge.model.cell import (
    RC_PART,
    RC_TIMES_S,
    ROOM_C,
    SERIES_PART,
    SOC_KNOTS,
    TRANSFER_C,
    TRANSFER_PART,
    CellModel,
    nominal_cell,
)
from cellgauge.model.ending import Ending
from cellgauge.model.noise import ErrorMap, FilterNoise
from cellgauge.model.regressor import Regressor
from cellgauge.model.warning import WarningModel

TRAINED, TYPICAL = "trained", "typical"  # fitted to the user's logs, or a chemistry's
_UNTRAINED_RATE_HZ = 5.0  # the same for every log, so that one exported header matches them all
MOST_CELLS, MOST_CAPACITY_AH, LEAST_SOH, MOST_SOH = 400, 1e5, 0.1, 2.0
TYPICAL_SOC = 0.5  # at which the typical impedance is taken


@dataclass(frozen=True)
class Duty:
    """The usual load, which stands in on the ground. Currents are in C."""

    load_c: float
    idle_c: float = 0.0  # a smaller current is no flight
    speed_mps: float | None = None
    holds_current: bool = False  # as the voltage falls; a drone holds its power
    # Of a restless load, which keeps changing: its mean, how often it changes, and by what share.
    mean_c: float | None = None
    change_hz: float = 0.0
    swing: float = 0.0


@dataclass(frozen=True, eq=False)
class LevelRidge:
    """Health as a ridge regression on the voltage along a discharge, down to `depth`."""

    depth: float
    mean_v: Floats
    weights: Floats
    mean_health: float
    leverage: Floats  # d' L d is how unlike the training logs a departure d from `mean_v` is
    error: float  # held out

    def __post_init__(self) -> None:
        if self.leverage.shape != self.mean_v.shape + self.weights.shape or self.mean_v.shape != self.weights.shape:
            raise ValueError("an ageing regression has the wrong shape")


@dataclass(frozen=True, eq=False)
class AgeingModel:
    """Health from how far the voltage falls over the first part of a discharge: log SoH = a log(fall) + b."""

    laws: Floats  # a row for each depth of discharge: the depth, a, b, and the held-out error
    start_soc: float  # the laws hold for logs that start here
    fit_std: float  # the held-out error of the cell model's fit, which is the other estimate
    ridges: tuple[LevelRidge, ...] = ()  # the shallowest first

    def __post_init__(self) -> None:
        if self.laws.ndim != 2 or self.laws.shape[1] != 4:
            raise ValueError("the ageing laws have the wrong shape")


@dataclass(frozen=True, eq=False)
class GaugeModel:
    """A trained gauge, or a chemistry's typical one."""

    chemistry: str
    cells: int
    capacity_ah: float
    features: FeatureSettings
    cell: CellModel
    voltage_errors: ErrorMap
    noise: FilterNoise
    duty: Duty
    regressor: Regressor | None = None
    learned_errors: ErrorMap | None = None
    uses_temperature: bool = True
    soh: float = 1.0  # the capacity that is counted against, as a share of the rated one
    new_resistance: float = 1.0  # of the newest training packs, as a share of the cell model's
    ageing: AgeingModel | None = None
    name: str = "gauge"
    run_id: str | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    kind: str = TRAINED
    cutoff_v: float | None = None  # of one cell under load; None: the chemistry's
    ending: Ending = field(default_factory=Ending)
    own_chemistry: Chemistry | None = None  # from the user's curve
    warning: WarningModel | None = None  # None: the built-in one

    def __post_init__(self) -> None:
        if not (
            1 <= self.cells <= MOST_CELLS
            and 0 < self.capacity_ah < MOST_CAPACITY_AH
            and LEAST_SOH <= self.soh <= MOST_SOH
        ):
            raise CellgaugeError(
                f"a pack of {self.cells} cells, {self.capacity_ah} Ah and health {self.soh} is impossible."
            )
        check_count("cells", self.cells)
        check_cutoff(self.cutoff_v, self.known)
        if self.kind not in (TRAINED, TYPICAL):
            raise CellgaugeError(f"a model is {TRAINED} or {TYPICAL}, not {self.kind!r}.")
        if self.regressor and (self.learned_errors is None or not set(self.regressor.inputs) <= set(COLUMNS)):
            raise CellgaugeError("the regressor needs unknown features, or lacks its error map.")

    @property
    def is_trained(self) -> bool:
        return self.kind == TRAINED

    @property
    def known(self) -> Chemistry:
        """What is known of its chemistry."""
        return self.own_chemistry or get_chemistry(self.chemistry)

    @property
    def spent_v(self) -> float:
        """The cut-off in force."""
        return self.cutoff_v or self.known.cutoff_v

    def for_pack(
        self,
        *,
        cells: int | None = None,
        capacity_ah: float | None = None,
        soh: float | None = None,
        cutoff_v: float | None = None,
    ) -> "GaugeModel":
        """The same model on a pack of another size, health or cut-off."""
        changes = {"cells": cells, "capacity_ah": capacity_ah, "soh": soh, "cutoff_v": cutoff_v}
        return replace(self, **{name: value for name, value in changes.items() if value is not None})  # type: ignore[arg-type]


def nominal_model(chemistry: Chemistry, cell: CellModel | None = None) -> GaugeModel:
    """Of one cell of 1 Ah, with noise that has still to be fitted. Without `cell`, it has the nominal one."""
    cell, features = cell or nominal_cell(chemistry), settings_for_rate(_UNTRAINED_RATE_HZ)
    parts = cell.parts(np.array([TYPICAL_SOC]), np.array([ROOM_C]))[0]
    pairs = 1 / (1 + 2j * np.pi * np.outer(features.bins_hz, RC_TIMES_S))
    transfer = parts[TRANSFER_PART] / (1 + chemistry.typical_load_c / TRANSFER_C) ** 2
    impedance = parts[SERIES_PART] + transfer + pairs @ parts[RC_PART:]
    lasting = parts[SERIES_PART] + transfer + parts[RC_PART:-1].sum()
    # Real curves differ most at their two ends, and under load.
    error_v = 0.02 + 0.15 * np.exp(-SOC_KNOTS / 0.07) + 0.015 * np.exp((SOC_KNOTS - 1) / 0.03)
    return GaugeModel(
        chemistry=chemistry.name,
        cells=1,
        capacity_ah=1.0,
        features=replace(
            features,
            typical_real=tuple(impedance.real),
            typical_imag=tuple(impedance.imag),
            warming_sag_v=float(lasting),
        ),
        cell=cell,
        voltage_errors=ErrorMap(np.log(error_v), np.zeros(len(SOC_KNOTS)), np.array([-0.7, 0.0, 0.0, 0.0])),
        noise=FilterNoise(),
        duty=Duty(chemistry.typical_load_c, idle_c=0.3 if chemistry.typical_load_c > 2 else 0.0),
        name=chemistry.name,
        kind=TYPICAL,
        own_chemistry=None if chemistry.name in CHEMISTRIES else chemistry,
    )
