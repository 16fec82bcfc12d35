"""Train the built-in warning, and save it in the package.

The warning learns from the simulated vehicles of `fitting.population`, and from the Matrice 100's real flights, none of
which ran out. The script then judges it on other simulated vehicles, and logs the result as an MLflow run.

    python -m fitting.warning
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from cellgauge import Gauge, Log, chemistry_model, datasets
from cellgauge._arrays import Floats, Integers
from cellgauge._state import AnyState, StateArray
from cellgauge.gauge.replay import model_features
from cellgauge.gauge.soc.inference import read_learned
from cellgauge.jobs.tracking import Record
from cellgauge.model.builtin import WARNING_FILE
from cellgauge.model.store import warning_text
from cellgauge.model.warning import (
    ALARM_MARGIN,
    INPUT_COUNT,
    OUTPUT_COUNT,
    PREMISE_COUNT,
    QUANTILES,
    RULE_COUNT,
    SAFE,
    WarningModel,
)
from cellgauge.training.warning.alarm_margin import Course, course_of, with_alarm_margin
from cellgauge.training.warning.moments import Example, examples_of, follow, targets_of
from cellgauge.training.warning.quantile_anfis import QuantileAnfis
from fitting.calibration import calibration, calibration_figure, without_stages
from fitting.cell_types import REAL, UNLABELLED
from fitting.population.flights import Flight, with_guessed_capacity
from fitting.population.missions import KINDS
from fitting.population.survey import survey
from fitting.shipping import ship

TRAINING_SEED = 1
VALIDATION_SEED = 3
FIRST_ROUND_VEHICLES = 2000
VEHICLES = 16_000
VALIDATION_VEHICLES = 8000
STEPS = 25_000

_PENALTY_PER_FLIGHT = 0.002  # This penalty holds the alarm near the low quantile.
_REAL_WEIGHT = 3.0  # A real flight counts as this many simulated ones.
_RARE_SHARE = 0.003  # This share of each input is clipped at either end, where the model has seen too few values.
_DECIMALS = 5


class Population(NamedTuple):
    """The warning's training data.

    An *example* is one moment of a flight, with the charge that was really left. A *course* is a whole flight. Each has
    the index of its kind of vehicle in `KINDS`. The real flights' examples have the index after the last.
    """

    examples: StateArray[Example]
    example_kinds: Integers
    courses: StateArray[Course]
    course_kinds: Integers

    @property
    def prices(self) -> Floats:
        """Return what a late alarm costs on each course, in whole flights."""
        return np.array([kind.late_price for kind in KINDS.values()])[self.course_kinds]


def untrained_warning() -> WarningModel:
    """Return a warning whose median is the cell model's own forecast, and whose low quantile is half of that."""
    coefficients = np.zeros((RULE_COUNT, OUTPUT_COUNT, INPUT_COUNT + 1))
    coefficients[:, SAFE, -1] = np.log(0.5)
    coefficients[:, ALARM_MARGIN, -1] = 1
    return WarningModel(
        mean=np.zeros(INPUT_COUNT),
        scale=np.ones(INPUT_COUNT),
        low=-np.ones(INPUT_COUNT),
        high=np.ones(INPUT_COUNT),
        centres=np.zeros((RULE_COUNT, PREMISE_COUNT)),
        widths=np.ones((RULE_COUNT, PREMISE_COUNT)),
        coefficients=coefficients,
    )


def _training_rows(flight: Flight) -> tuple[StateArray[Example], StateArray[Course], int]:
    """Return a flight's examples, its course, and the index of its kind."""
    discharge = flight.run.discharges[-1]
    rng = np.random.default_rng(len(flight.log))
    examples = examples_of(flight.run, discharge, 3600 / flight.vehicle.load_c, rng)
    course = course_of(flight.run, discharge, flight.vehicle.kind.landing_s)
    return examples, course, list(KINDS).index(flight.kind)


def _real_examples() -> Iterator[StateArray[Example]]:
    """Yield the examples of each real flight three times: as logged, with a guessed capacity, and with no current."""
    data = datasets.load(UNLABELLED)
    rng = np.random.default_rng(TRAINING_SEED)
    rated = chemistry_model(data.chemistry, cells=data.cells, capacity_ah=data.capacity_ah)
    for flight in data:
        whole = Log(flight.time_s, flight.voltage_v, flight.current_a)  # This leaves out the stated capacity.
        guessed = with_guessed_capacity(rated, whole)
        for model, log in ((rated, whole), (guessed, whole), (rated, whole.without_current())):
            ticks = model_features(model, log)
            run = follow(model, Gauge(model), log, ticks, read_learned(None, ticks.rows))
            if run.discharges:
                discharge = run.discharges[-1]
                yield examples_of(run, discharge, discharge.left_s[0] / _REAL_WEIGHT, rng)


def _concatenate(parts: Sequence[StateArray[AnyState]]) -> StateArray[AnyState]:
    return cast("StateArray[AnyState]", np.concatenate(parts))


def population(seed: int, count: int, warning: WarningModel, with_real: bool = True) -> Population:
    """Simulate `count` vehicles, and return their training data.

    The gauge uses `warning` meanwhile, which shapes what it remembers of each pack.
    """
    examples, courses, kinds = zip(*survey(_training_rows, seed, count, warning), strict=True)
    real_examples = list(_real_examples()) if with_real else []
    all_examples = [*examples, *real_examples]
    all_kinds = [*kinds, *[len(KINDS)] * len(real_examples)]
    example_kinds = np.repeat(all_kinds, [len(rows) for rows in all_examples])
    return Population(_concatenate(all_examples), example_kinds, _concatenate(courses), np.array(kinds))


def fit_warning(data: Population, steps: int = STEPS, without: Sequence[int] = (), seed: int = 0) -> WarningModel:
    """Fit the quantiles to the examples, and then the alarm to the courses.

    `without` holds the indices of the inputs that the warning may not use.
    """
    examples = data.examples
    inputs = examples["moment"]["inputs"]
    inputs = inputs.clip(*np.quantile(inputs, (_RARE_SHARE, 1 - _RARE_SHARE), axis=0))
    inputs[:, without] = 0
    risks = np.array([*(kind.risk for kind in KINDS.values()), QUANTILES[SAFE]])
    anfis = QuantileAnfis(QUANTILES, RULE_COUNT, PREMISE_COUNT, steps, random_state=seed)
    anfis.fit(inputs, targets_of(examples), examples["is_censored"], examples["weight"], data.example_kinds, risks)

    coefficients = untrained_warning().coefficients
    coefficients[:, :ALARM_MARGIN] = anfis.coef_
    scaler = anfis.scaler_
    # An input that is clipped to zero from both sides has no effect.
    is_unused = np.isin(np.arange(INPUT_COUNT), without)
    low = np.where(is_unused, 0, scaler.low_)
    high = np.where(is_unused, 0, scaler.high_)
    quantiles = WarningModel(scaler.mean_, scaler.scale_, low, high, anfis.centres_, anfis.widths_, coefficients)
    warning = with_alarm_margin(quantiles, data.courses, data.prices, _PENALTY_PER_FLIGHT * len(data.courses))
    return WarningModel(*(values.round(_DECIMALS) for values in vars(warning).values()))


def _run_record(table: pd.DataFrame) -> Record:
    """Return what the MLflow run holds."""
    parameters: dict[str, float] = {"vehicles": VEHICLES, "steps": STEPS, "rules": RULE_COUNT, "inputs": INPUT_COUNT}
    for name, kind in KINDS.items():
        parameters[f"{name}.late_price"] = kind.late_price
        parameters[f"{name}.risk"] = kind.risk
    rows = without_stages(table).iterrows()
    return Record(
        name="built-in warning",
        parameters=parameters,
        metrics={f"{kind}.{name}": float(value) for kind, row in rows for name, value in row.items()},
        figures={"calibration": calibration_figure(table)},
    )


def main() -> None:
    """Train, judge and save the warning."""
    # A pack's memory depends on the warning, so a small first round makes the memories of the second.
    first = fit_warning(population(TRAINING_SEED, FIRST_ROUND_VEHICLES, untrained_warning()), STEPS // 4)
    warning = fit_warning(population(TRAINING_SEED, VEHICLES, first))
    table = calibration(warning, VALIDATION_SEED, VALIDATION_VEHICLES)
    print(without_stages(table).round(1).to_string())
    ship({WARNING_FILE: warning_text(warning)}, _run_record(table), REAL)


if __name__ == "__main__":
    main()
