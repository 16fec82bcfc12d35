"""Piret et al. 2015: three estimators on a PRBS, the tracker's settling, and a flight, passive and active."""

from dataclasses import replace
from typing import Any

import numpy as np

from cellgauge._arrays import Complexes, Floats
from cellgauge.data.chemistry import get_chemistry
from cellgauge.data.log import Log
from cellgauge.gauge.replay import score
from cellgauge.impedance import excitation, levy, rls
from cellgauge.impedance.fft import TrackerSettings, track_fft
from cellgauge.impedance.result import ImpedanceTrack
from cellgauge.jobs import plots
from cellgauge.jobs.tracking import Record
from cellgauge.jobs.train import train
from cellgauge.model.gauge import GaugeModel
from cellgauge.simulation.circuit import Pack, Simulated
from cellgauge.simulation.flight import GROUND_S, drone_load, simulate_flight
from cellgauge.training.settings import TrainSettings

RATE_HZ, BLOCK_S, AMPLITUDE_A, CUTOFF_HZ = 2500.0, 0.25, 0.25, 120.0
BAND = TrackerSettings(block_s=BLOCK_S, frequencies_hz=tuple(range(20, 91, 4)))
PACK = Pack(cells=3)
FLIGHT_S, HOVER_W = 280.0, 175.0
_NOISE: dict[str, Any] = {"noise_v": 2e-5, "noise_a": 2e-4}  # a laboratory recorder's
_MAINS_HZ, _HUM_V = 50.0, 0.002
_RESERVE = 0.5  # the flight ends near 45 %, so the time to this can be checked


def prbs_a(blocks: int) -> Floats:
    return AMPLITUDE_A * np.tile(excitation.prbs(RATE_HZ, BLOCK_S, CUTOFF_HZ), blocks)


def errors(measured: Complexes, exact: Complexes) -> tuple[Floats, Floats]:
    """In per cent of the magnitude, and in degrees."""
    return 100 * np.abs(np.abs(measured / exact) - 1), np.abs(np.angle(measured / exact, deg=True))


def stationary(record: Record) -> None:
    """36 blocks about 0.5 A, at five SoCs. The figures are the worst over frequency and SoC."""
    cell = Pack(cells=1)
    worst: dict[str, float] = {}
    figure, (size, phase) = plots.panels(1, 2, "Three estimators at 50 % SoC (simulated)")
    for seed, soc in enumerate((0.9, 0.8, 0.7, 0.6, 0.5)):
        log, socs = cell.run(RATE_HZ, current_a=0.5 + prbs_a(36), soc=soc, seed=seed, **_NOISE)
        forever = replace(BAND, forgetting=1.0)
        tracks = {
            "fft": track_fft(log, BAND),
            "rls_fir": rls.track_rls(log, forever, rls.FIR_TAPS),
            "rls_iir": rls.track_rls(log, forever, rls.IIR_TAPS),
        }
        hz = tracks["fft"].frequency_hz
        lines = {"exact": cell.impedance_ohm(hz, socs[-1])} | {
            name: track.impedance_ohm[-1] for name, track in tracks.items()
        }
        for name in tracks:
            for unit, error in zip(
                ("magnitude_percent", "phase_deg"), errors(lines[name], lines["exact"]), strict=True
            ):
                worst[f"{name}_{unit}"] = max(worst.get(f"{name}_{unit}", 0.0), float(error.max()))
    for (name, impedance), style in zip(lines.items(), ("k-", "o", "x", "+"), strict=True):
        size.plot(hz, 1000 * np.abs(impedance), style, label=name, fillstyle="none")
        phase.plot(hz, np.angle(impedance, deg=True), style, fillstyle="none")
    size.set(xlabel="Hz", ylabel="|Z|, mΩ")
    phase.set(xlabel="Hz", ylabel="phase, degrees")
    size.legend()
    record.metrics |= worst
    record.figures["estimators"] = figure


def settling(record: Record) -> None:
    """The time in which the tracker follows 80 % of a step in resistance."""
    current_a = 0.5 + prbs_a(160)
    time_s = np.arange(len(current_a)) / RATE_HZ
    log = Log(time_s, 3.8 - np.where(time_s < 25, 0.010, 0.011) * (current_a - 0.5), current_a)
    track = track_fft(log, replace(BAND, coherence_gate=0.0))
    after = track.time_s > 24.9
    followed = (track.impedance_ohm.real[after].mean(axis=1) - 0.010) / 0.001
    record.metrics["settling_s"] = float(np.interp(0.8, followed, track.time_s[after] - 25))


def _flight(active: bool, seed: int) -> Simulated:
    share, speed_mps = drone_load(FLIGHT_S, RATE_HZ, np.random.default_rng(seed))
    current_a = PACK.run(RATE_HZ, power_w=HOVER_W * share).log.current_a
    if active:  # as in the paper, the load is smoothed, so that only the PRBS excites the band
        slow_a = np.interp(
            np.arange(len(share)), np.arange(250, len(share), 500), current_a.reshape(-1, 500).mean(axis=1)
        )
        current_a = slow_a + prbs_a(len(share) // 625)
    log, soc = PACK.run(RATE_HZ, current_a=current_a, seed=seed, **_NOISE)
    hum_v = _HUM_V * (np.sin(2 * np.pi * _MAINS_HZ * log.time_s) + np.sin(6 * np.pi * _MAINS_HZ * log.time_s) / 3)
    return Simulated(replace(log, voltage_v=log.voltage_v + hum_v, speed_mps=speed_mps), soc)


def _tracking_errors(track: ImpedanceTrack, flight: Simulated) -> tuple[float, float]:
    aloft = (track.time_s > GROUND_S + 10) & (track.time_s < GROUND_S + FLIGHT_S)
    soc = np.interp(track.time_s, flight.log.time_s, flight.soc)
    exact = np.array([PACK.impedance_ohm(track.frequency_hz, at) for at in soc])
    chosen = track.updated & aloft[:, None]
    size, phase = errors(track.impedance_ohm[chosen], exact[chosen])
    return float(np.sqrt(np.mean(size**2))), float(np.sqrt(np.mean(phase**2)))


def _gauge() -> GaugeModel:
    flights = [
        simulate_flight(replace(PACK, temperature_c=celsius), rate_hz=RATE_HZ, hover_c=hover_c, seed=10 + n)
        for n, (celsius, hover_c) in enumerate(((20, 6.5), (30, 8.0), (23, 7.5), (27, 7.0)))
    ]
    settings = TrainSettings(
        capacity_ah=PACK.capacity_ah,
        cells=PACK.cells,
        chemistry="lipo",
        initial_soc=1.0,
        model="anfis",
        rules=12,
        rows=6000,
        tuning_rounds=8,
    )
    return train([flight.log for flight in flights], settings)


def flights(record: Record) -> None:
    model = _gauge()
    figure, axes = plots.panels(2, 3, "A 280 s flight, passive (above) and active (below) (simulated)")
    for name, (charge, time_left, distance) in zip(("passive", "active"), axes.reshape(2, 3), strict=True):
        log, soc = flight = _flight(name == "active", seed=1)
        band = BAND.frequencies_hz if name == "active" else tuple(range(12, 301, 4))
        track = track_fft(log, replace(BAND, frequencies_hz=band, mains_hz=_MAINS_HZ))
        record.figures[f"{name}_impedance"] = plots.impedance_figure(
            track, f"{name.capitalize()} tracking in flight (simulated)"
        )
        own = levy.transfer_filter(log, track, get_chemistry("lipo"), PACK.cells, PACK.capacity_ah)
        scores = score(model, log, reserve=_RESERVE)
        truth = np.interp(scores.time_s, log.time_s, soc)
        reached_s = log.time_s[np.argmax(soc <= _RESERVE)]
        left_s = np.maximum(reached_s - np.maximum(scores.time_s, GROUND_S), 0)
        flown_m = np.cumsum(np.asarray(log.speed_mps)) / RATE_HZ
        left_m = np.maximum(
            np.interp(reached_s, log.time_s, flown_m) - np.interp(scores.time_s, log.time_s, flown_m), 0
        )
        judged = (truth < 0.9) & (left_s > 0)
        size_error, phase_error = _tracking_errors(track, flight)
        figures = {
            "magnitude_percent": size_error,
            "phase_deg": phase_error,
            "blocks_updated_percent": 100 * track.update_share.mean(),
            "levy_ekf_soc_worst_points": 100 * np.abs(own["soc"] - np.interp(own["time_s"], log.time_s, soc)).max(),
            "gauge_soc_worst_points": 100 * np.abs(scores.soc - truth).max(),
            "time_left_error_s": np.abs(scores.remaining_s - left_s)[judged].mean(),
            "distance_left_error_m": np.abs(scores.remaining_m - left_m)[judged].mean(),
        }
        record.metrics |= {f"{name}_{figure}": float(value) for figure, value in figures.items()}
        others = {"truth": truth, "Levy's fit in a one-state EKF": np.interp(scores.time_s, own["time_s"], own["soc"])}
        plots.draw_soc(charge, scores.time_s, scores.soc, scores.soc_std, others, name)
        for panel, estimate, exact, label in (
            (time_left, scores.remaining_s, left_s, "s"),
            (distance, scores.remaining_m, left_m, "m"),
        ):
            panel.plot(scores.time_s / 60, estimate, scores.time_s / 60, exact, "k--")
            panel.set(xlabel="minutes", ylabel=f"{label} left to {_RESERVE:.0%}")
    axes[0].legend(fontsize=8)
    record.figures["flight"] = figure


def run() -> Record:
    record = Record(
        name="study piret", parameters={"data": "simulated", "rate_hz": RATE_HZ, "block_s": BLOCK_S, **_NOISE}
    )
    for part in (stationary, settling, flights):
        part(record)
    return record
