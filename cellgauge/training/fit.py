"""Labelled logs to a gauge: fit the cell and the estimator, then tune the filter out of fold."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from cellgauge._arrays import Floats
from cellgauge.data.chemistry import get_chemistry
from cellgauge.features.settings import FeatureSettings
from cellgauge.features.stream import log_features
from cellgauge.features.ticks import LOAD, UNLOADED, USED
from cellgauge.model.cell import CellModel, typical_cell
from cellgauge.model.gauge import GaugeModel, chemistry_model
from cellgauge.model.noise import REST_SHARE, FilterNoise
from cellgauge.serving.inference import input_columns, inputs_of
from cellgauge.training import survey, tuning
from cellgauge.training.ageing import with_ageing
from cellgauge.training.cell_fit import cell_data, fit_cell, pack_spread_v, shape_errors_v
from cellgauge.training.error_maps import fit_error_map
from cellgauge.training.estimators import Estimator, as_regressor, candidates, input_names
from cellgauge.training.labels import Labelled
from cellgauge.training.scenarios import STEADY_SHARE, Variations, cases
from cellgauge.training.settings import TrainSettings

Progress = Callable[[str, int, int], None]  # stage, steps done, steps in all
Result = TypeVar("Result")

# Many copies with few rows each, so that no draw of the alterations is learned as if it were real.
_ROWS_PER_COPY = 12
_SAMPLES_PER_ROW, _AFFORDABLE_COPIES = 2000, 28  # these bound the time that copies of fast logs take
_REPLAY_TICKS = 450_000  # bounds the time that tuning takes
_LONGEST_REPLAY_TICKS = 9000
_FEW_LOGS = 8  # up to this many, each is a fold of its own


class Rows(NamedTuple):
    features: Floats
    soc: Floats


@dataclass
class Fitted:
    """The model, still without its ONNX graph, and the record of its training."""

    model: GaugeModel
    estimator: Estimator | None
    out_of_fold: Floats | None  # rows of the true SoC and of the estimator's
    curves: dict[str, list[float]]


def _stacked(parts: Sequence[Rows]) -> Rows:
    return Rows(np.vstack([part.features for part in parts]), np.concatenate([part.soc for part in parts]))


class _Training:
    def __init__(
        self,
        examples: Sequence[Labelled],
        settings: TrainSettings,
        typical: CellModel,
        pool: Executor,
        progress: Progress,
    ) -> None:
        self.examples, self.settings, self.typical, self.pool, self.progress = (
            examples,
            settings,
            typical,
            pool,
            progress,
        )
        self.inputs = input_names(settings.without)
        self.columns = input_columns(self.inputs)
        count = len(examples) if len(examples) <= _FEW_LOGS else min(settings.folds, len(examples))
        self.held_out = [list(range(fold, len(examples), count)) for fold in range(count)]
        # A single log has no other to validate on.
        self.kept = [[n for n in range(len(examples)) if n not in held] or held for held in self.held_out]
        self._survey()

    def _each(self, stage: str, work: Callable[[int], Result], count: int) -> list[Result]:
        results = []
        self.progress(stage, 0, count)
        for result in self.pool.map(work, range(count)):
            results.append(result)
            self.progress(stage, len(results), count)
        return results

    def _rows(self, example: Labelled, features: FeatureSettings | None = None) -> Rows:
        ticks = log_features(
            example.log, features or self.base.features, self.settings.cells, self.settings.capacity_ah
        )
        return Rows(ticks.rows, example.soc[ticks.sample])

    def _survey(self) -> None:
        settings, logs = self.settings, [example.log for example in self.examples]
        base = chemistry_model(settings.chemistry, cells=settings.cells, capacity_ah=settings.capacity_ah)
        features = replace(survey.feature_geometry(logs, settings), typical_real=base.features.typical_real)
        features = survey.with_typical_values(features, _stacked([self._rows(it, features) for it in self.examples])[0])
        if "impedance" in settings.without:
            features = replace(features, coherence_gate=1.0, kelvin_per_log_resistance=0.0)
        ticks = [log_features(log, features, settings.cells, settings.capacity_ah) for log in logs]
        self.cell_data = [
            cell_data(it.rows, example.soc[it.sample]) for it, example in zip(ticks, self.examples, strict=True)
        ]
        speeds = [
            None if log.speed_mps is None else log.speed_mps[it.sample] for log, it in zip(logs, ticks, strict=True)
        ]
        health = np.array([example.capacity_ah for example in self.examples]) / settings.capacity_ah
        self.base = replace(
            base,
            features=features,
            cell=fit_cell(self.cell_data, self.typical),
            duty=survey.usual_duty([it.rows for it in ticks], speeds),
            noise=FilterNoise(current_gain=float(np.hypot(FilterNoise().current_gain, health.std() / health.mean()))),
            uses_temperature=any(log.temperature_c is not None for log in logs),
            soh=float(health.mean()),
        )
        spread_v = pack_spread_v(self.base.cell, self.cell_data)
        self.variations = [Variations(*pair, self.base, spread_v) for pair in zip(self.examples, ticks, strict=True)]

    def _copies(self, number: int) -> Rows:
        """Rows from altered copies of one log: evenly in time, in charge, and in the logarithm of time."""
        rng = np.random.default_rng([self.settings.seed, number])
        samples = sum(len(example.log) for example in self.examples)
        affordable = max(self.settings.rows * _SAMPLES_PER_ROW / samples, _AFFORDABLE_COPIES)
        count = int(np.clip(min(affordable, self.settings.rows / (_ROWS_PER_COPY * len(self.examples))), 6, 160))
        parts = []
        for copy in range(count):
            rows, soc = self._rows(self.variations[number].training_copy(copy, count, rng))
            early = 1 / (np.arange(len(soc)) * self.base.features.tick_s + 30)
            charge = np.abs(rows[:, USED]) + 1e-12
            weights = 1 / len(soc) + early / early.sum() + charge / charge.sum()
            drawn = rng.choice(
                len(soc), 1 + self.settings.rows // (len(self.examples) * count), p=weights / weights.sum()
            )
            parts.append(Rows(rows[drawn], soc[drawn]))
        return _stacked(parts)

    def _beyond_full(self, rows: Floats, soc: Floats) -> Floats:
        """Packs called full rest at different voltages. Letting the higher ones pass 1 spares the fit a corner."""
        full = (soc > 0.995) & (rows[:, LOAD] < REST_SHARE * self.base.duty.load_c)
        if full.sum() < 20:
            return soc
        lowest_v = np.quantile(rows[full, UNLOADED], 0.03)
        slope_v = max((lowest_v - self.base.cell.ocv_v(np.array([0.85]))[0]) / 0.15, 0.3)
        return np.asarray(soc + full * np.clip((rows[:, UNLOADED] - lowest_v) / slope_v, 0, 0.1))

    def _fit(self, estimator: Estimator, numbers: Sequence[int]) -> Estimator:
        rows, soc = _stacked([self.copies[n] for n in numbers])
        fitted: Estimator = clone(estimator).fit(rows[:, self.columns], self._beyond_full(rows, soc))
        return fitted

    def _cases(self) -> list[tuple[int, str, Rows]]:
        """Cases of all logs in turn, again and again, until there are enough ticks."""
        rng, settings = np.random.default_rng(self.settings.seed), self.settings
        found, ticks = [], 0
        budget = _REPLAY_TICKS * min(1.0, settings.rows / 40_000)
        for number in np.tile(rng.permutation(len(self.examples)), 4):
            variations = self.variations[number]
            for scenario, example in cases(self.examples[number], settings.cells, settings.capacity_ah, rng):
                if scenario == "sensor" and rng.uniform() < STEADY_SHARE:
                    example = variations.after_load(example)
                if scenario != "cold":
                    example = variations.other_pack(example, rng, spread=0.0)
                rows, soc = self._rows(example)
                found.append((int(number), scenario, Rows(rows[:_LONGEST_REPLAY_TICKS], soc[:_LONGEST_REPLAY_TICKS])))
                ticks += len(found[-1][2].soc)
            if ticks > budget:
                break
        return found

    def _replays(self, model: GaugeModel, folds: Sequence[Estimator]) -> list[tuning.Replay]:
        replays = []
        for number, scenario, (rows, soc) in self._cases():
            fold = number % len(self.kept)
            learned: Floats = np.zeros(len(soc))
            excess = learned
            if folds:
                inputs, excess = inputs_of(as_regressor(folds[fold], self.inputs), rows)
                learned = folds[fold].predict(inputs)
            replays.append(
                tuning.Replay(scenario, replace(model, cell=self.fold_cells[fold]), rows, soc, learned, excess)
            )
        return replays

    def _validated(self, kind: str, estimator: Estimator) -> tuple[list[Estimator], Floats]:
        """The estimator of each fold, and their predictions for the logs that they did not see."""
        folds = self._each(f"validating {kind}", lambda fold: self._fit(estimator, self.kept[fold]), len(self.kept))
        parts = [folds[n % len(folds)].predict(rows[:, self.columns]) for n, (rows, _) in enumerate(self.copies)]
        return folds, np.concatenate(parts).clip(0, 1)

    def _voltage_errors(self) -> None:
        def fold_cell(fold: int) -> CellModel:
            return fit_cell([self.cell_data[n] for n in self.kept[fold]], self.typical)

        self.fold_cells = self._each("fitting the cell", fold_cell, len(self.kept))
        errors = [shape_errors_v(self.fold_cells[n % len(self.kept)], data) for n, data in enumerate(self.cell_data)]
        rows, soc = _stacked([Rows(data.rows, data.soc) for data in self.cell_data])
        fitted = fit_error_map(soc, rows, np.concatenate(errors), self.base.cell, self.base.duty.load_c)
        self.base = replace(self.base, voltage_errors=fitted)

    def _tuned(self, model: GaugeModel, folds: Sequence[Estimator]) -> Fitted:
        replays, rounds = self._replays(model, folds), self.settings.tuning_rounds
        losses: list[float] = []

        def on_round(loss: float) -> None:
            losses.append(loss)
            self.progress("tuning the filter", len(losses), rounds)

        noise = tuning.tune_noise(replays, model.noise, rounds, self.pool, on_round)
        noise = tuning.calibrate_band(replays, noise, len(self.examples))
        metrics = model.metrics | {f"cv_{name}": value for name, value in tuning.replay_figures(replays, noise).items()}
        return Fitted(
            with_ageing(replace(model, noise=noise, metrics=metrics), self.examples),
            None,
            None,
            {"tuning_loss": losses},
        )

    def run(self) -> Fitted:
        self._voltage_errors()
        if "learned" in self.settings.without:
            return self._tuned(self.base, [])
        self.copies = self._each("making features", self._copies, len(self.examples))
        (rows, soc), options = _stacked(self.copies), candidates(self.settings)
        validated = {kind: self._validated(kind, estimator) for kind, estimator in options.items()}
        # Mean absolute error, since one failed pack would rule a root mean square.
        metrics = {
            f"cv_learned_{kind}": 100 * float(np.abs(learned - soc).mean()) for kind, (_, learned) in validated.items()
        }
        kind = min(options, key=lambda name: metrics[f"cv_learned_{name}"])
        folds, learned = validated[kind]
        final = self.pool.submit(self._fit, options[kind], range(len(self.examples)))
        errors = fit_error_map(learned, rows, learned - soc, self.base.cell, self.base.duty.load_c)
        tuned, estimator = (
            self._tuned(replace(self.base, learned_errors=errors, metrics=metrics), folds),
            final.result(),
        )
        curves = tuned.curves | {"training_rmse": [100 * loss for loss in getattr(estimator, "loss_curve_", [])]}
        return Fitted(
            replace(tuned.model, regressor=as_regressor(estimator, self.inputs)),
            estimator,
            np.stack([soc, learned]),
            curves,
        )


def fit_gauge(
    examples: Sequence[Labelled],
    settings: TrainSettings,
    typical: CellModel | None = None,
    progress: Progress = lambda stage, done, total: None,
) -> Fitted:
    """`typical` replaces the chemistry's typical cell as the starting point of the cell fit."""
    typical = typical or typical_cell(get_chemistry(settings.chemistry))
    # One thread a task: quicker than threaded BLAS here, and the result does not depend on the core count.
    with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return _Training(examples, settings, typical, pool, progress).run()
