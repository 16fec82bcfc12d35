"""Felder and Götze 2017: Taylor-Fourier phasors of an LFP cell under a load switched at 120 Hz."""

from typing import NamedTuple

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from cellgauge._arrays import Floats, Integers
from cellgauge.features.phasors import taylor_fourier_rows
from cellgauge.jobs import plots
from cellgauge.jobs.tracking import Record
from cellgauge.simulation.circuit import Pack
from cellgauge.training.scaling import BoundedScaler

SWITCH_HZ, WINDOW, RATE_HZ = 120.0, 65, 3840.0  # the paper gives no rate; this one puts two periods in a window
NAMES = ("voltage", "abs_p0", "arg_p0", "abs_p1", "arg_p1", "abs_p2", "arg_p2")
INPUTS = {"g1": [0, 1, 3, 4, 5, 6], "g2": [0, 1, 2]}
NOISE_PERCENT = (0, 0.5, 1, 3, 5, 10)
# Each run is a discharge of its own cell: temperature, resistance scale, and the steady and switched loads in C.
_RUNS = ((25, 1.0, 4.0, 4.0), (24, 1.02, 4.2, 3.7), (26, 0.98, 3.8, 4.3), (25, 1.01, 4.1, 4.1), (25, 0.99, 3.9, 3.9))
_WINDOWS_PER_RUN = 600


class Windows(NamedTuple):
    voltage_v: Floats  # shape (windows, WINDOW)
    current_a: Floats
    soc: Floats
    run: Integers


def simulate() -> Windows:
    parts = []
    for run, (celsius, scale, steady_c, switched_c) in enumerate(_RUNS):
        cell = Pack(chemistry="lfp", cells=1, capacity_ah=1.1, temperature_c=celsius, resistance_scale=scale)
        period = round(RATE_HZ / SWITCH_HZ)
        samples = np.arange(round(0.93 * 3600 / (steady_c + switched_c / 2) * RATE_HZ))
        log, soc = cell.run(
            RATE_HZ, current_a=cell.capacity_ah * (steady_c + switched_c * (samples % period < period // 2)), soc=0.98
        )
        # Windows start at the same point of the switching period, as they do when one timer drives both.
        starts = np.linspace(RATE_HZ / period, (len(samples) - WINDOW) // period, _WINDOWS_PER_RUN).astype(int) * period
        windows = starts[:, None] + np.arange(WINDOW)
        parts.append((log.voltage_v[windows], log.current_a[windows], soc[starts], np.full(len(starts), run)))
    return Windows(*map(np.concatenate, zip(*parts, strict=True)))


def features(windows: Windows, noise_percent: float = 0.0) -> Floats:
    """Columns as in `NAMES`. The noise is a share of each signal's ripple."""
    rng, rows = np.random.default_rng(0), taylor_fourier_rows(WINDOW, SWITCH_HZ / RATE_HZ)
    voltage_v, current_a = (
        signal + noise_percent / 100 * signal.std(axis=1, keepdims=True) * rng.standard_normal(signal.shape)
        for signal in windows[:2]
    )
    referred = -(voltage_v @ rows.T) / (current_a @ rows[0])[:, None]
    middle = np.angle(referred.mean(axis=0))
    angles = middle + np.angle(referred * np.exp(-1j * middle))  # unwrapped
    return np.column_stack([voltage_v.mean(axis=1), *np.stack([np.abs(referred), angles], axis=2).reshape(-1, 6).T])


def split_errors(inputs: Floats, windows: Windows, order: int) -> tuple[float, float]:
    """RMSE in points under the paper's random 80:20 split, and with each whole run held out."""
    shuffled = np.random.default_rng(0).permutation(len(inputs)) % len(_RUNS)
    results = []
    for folds in (shuffled, windows.run):
        predicted = np.empty(len(inputs))
        for fold in range(len(_RUNS)):
            pipeline = make_pipeline(BoundedScaler(), PolynomialFeatures(order, include_bias=False), Ridge(1e-6))
            predicted[folds == fold] = pipeline.fit(inputs[folds != fold], windows.soc[folds != fold]).predict(
                inputs[folds == fold]
            )
        results.append(100 * float(np.sqrt(np.mean((predicted.clip(0, 1) - windows.soc) ** 2))))
    return results[0], results[1]


def run() -> Record:
    windows = simulate()
    clean, noisy = features(windows), [features(windows, percent) for percent in NOISE_PERCENT]
    record = Record(
        name="study felder", parameters={"data": "simulated", "rate_hz": RATE_HZ, "window": WINDOW, "runs": len(_RUNS)}
    )
    figure, (correlation, by_order, by_noise) = plots.panels(1, 3, "Phasor features of an LFP cell (simulated)")
    strengths = [abs(float(np.corrcoef(column, windows.soc)[0, 1])) for column in clean.T]
    record.metrics |= {f"correlation_{name}": value for name, value in zip(NAMES, strengths, strict=True)}
    correlation.barh(NAMES, strengths)
    correlation.set(xlabel="correlation with SoC")
    for colour, (name, columns) in enumerate(INPUTS.items()):
        sweeps = (
            (
                by_order,
                "order",
                (1, 2, 3, 4),
                [split_errors(clean[:, columns], windows, order) for order in (1, 2, 3, 4)],
            ),
            (by_noise, "noise", NOISE_PERCENT, [split_errors(table[:, columns], windows, 2) for table in noisy]),
        )
        for panel, swept, values, results in sweeps:
            for split, style, errors in zip(("random", "by_run"), "-:", zip(*results, strict=True), strict=True):
                record.metrics |= {
                    f"{name}_{swept}_{value}_{split}": error for value, error in zip(values, errors, strict=True)
                }
                panel.plot(values, errors, f"C{colour}.{style}", label=f"{name}, {split.replace('_', ' ')}")
    by_order.set(xlabel="order", ylabel="RMSE, points", yscale="log", xticks=(1, 2, 3, 4))
    by_noise.set(xlabel="noise, % of the ripple (order 2)", ylabel="RMSE, points")
    by_order.legend(fontsize=8)
    record.figures["phasors"] = figure
    return record
