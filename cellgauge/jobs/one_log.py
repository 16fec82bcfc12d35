"""The public functions that work on one log, which may be given as a `Log`, a path or a DataFrame."""

import math

from cellgauge._checks import check_loaded
from cellgauge.analysis import health
from cellgauge.analysis.health import Health
from cellgauge.data.cells import possible_counts, top_voltage_v
from cellgauge.data.given import LogLike, as_log
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.findings.extraction import VoltageMisfitsModel
from cellgauge.gauge import preflight as checks
from cellgauge.gauge import replay
from cellgauge.gauge.answers import Scores
from cellgauge.gauge.pack import DEFAULT_LANDING_S
from cellgauge.gauge.preflight import Preflight
from cellgauge.gauge.running import DEFAULT_RESERVE
from cellgauge.jobs.console import Console
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory
from cellgauge.model.sweep import SweepModel


def _read(source: LogLike, capacity_ah: float | None = None) -> Log:
    """Return the log in a source. If it had to be read, warn of its repairs, which the caller cannot see."""
    log = as_log(source, ReadOptions(capacity_ah=capacity_ah))
    if log is not source:
        for finding in log.findings:
            Console().warn(f"{log.name}: {finding}")
    return log


def log_for(model: GaugeModel, source: LogLike) -> Log:
    """Return the log in a source, and warn if it cannot be of the model's pack, which is taken as it is."""
    check_loaded(model)
    log = _read(source, model.capacity_ah)
    top_v = top_voltage_v(log) if len(log) else math.nan
    if math.isfinite(top_v) and model.cells not in possible_counts(top_v, model.known):
        Console().warn(f"{log.name}: {VoltageMisfitsModel(top_v, model.cells)}")
    return log


def score(
    model: GaugeModel,
    log: LogLike,
    *,
    reserve: float = DEFAULT_RESERVE,
    speed_mps: float | None = None,
    memory: PackMemory | None = None,
    landing_s: float = DEFAULT_LANDING_S,
    landing_a: float | None = None,
    preflight: Preflight | None = None,
    fixed_pack: bool = False,
) -> Scores:
    """Return what a `Gauge` would have said throughout a log.

    Each estimate depends only on the samples up to its own time.

    Parameters
    ----------
    model : GaugeModel
        From `chemistry_model`, `train` or `load_model`. Its number of cells and its capacity are taken as they are;
        `model.for_pack` changes them.
    log : Log, path or DataFrame
        The samples. A file or a DataFrame is read and cleaned as by `read_log`.
    reserve : float, default 0.2
        The SoC down to which `remaining_s` and `remaining_m` count, from 0 to below 1.
    speed_mps : float, optional
        The usual speed over the ground, in metres a second. It serves for `remaining_m` where the log has no speed.
    memory : PackMemory, optional
        What this pack's earlier flights have taught.
    landing_s : float, default 60
        The time that a landing takes, in seconds. The alarm is due when `safe_s` falls below it.
    landing_a : float, optional
        The current that a landing draws, in amperes. It counts only if it is more than the cruise draws. For the log
        of a VTOL aircraft, the default is the current of the take-off.
    preflight : Preflight, optional
        The result of `preflight`, from whose temperature and health the gauge starts.
    fixed_pack : bool, default False
        Whether the battery is built in, so that it is never taken for another one.

    Returns
    -------
    Scores
        The estimates for each second of the log, and the pack's memory after it.

    Raises
    ------
    CellgaugeError
        If no sample is possible for the model's pack, if a setting is out of range, or if the memory is of a pack with
        another number of cells.

    Warns
    -----
    UserWarning
        For each repair that was made to a file or a DataFrame, and if the voltage does not fit the model's cells.

    Examples
    --------
    >>> import cellgauge
    >>> model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    >>> log, true_soc = cellgauge.simulate_flight(cellgauge.Pack(), final_soc=0.5)
    >>> scores = cellgauge.score(model, log, reserve=0.3)
    >>> round(float(scores.soc[-1]), 1), scores.memory.flights
    (0.5, 1)
    """
    return replay.score(
        model,
        log_for(model, log),
        reserve=reserve,
        speed_mps=speed_mps,
        memory=memory,
        landing_s=landing_s,
        landing_a=landing_a,
        preflight=preflight,
        fixed_pack=fixed_pack,
    )


def estimate_health(model: GaugeModel, log: LogLike, *, resistance_weight: float = 0.0) -> Health:
    """Estimate a pack's capacity and resistance from a whole or partial discharge.

    If the log charges the pack, or follows it for most of a day, the capacity is the one that the gauge has learned by
    its end. That is the last `soh` of `score`.

    Parameters
    ----------
    model : GaugeModel
        A model with the pack's cell count and rated capacity, as from `load_model` or `chemistry_model`.
    log : Log, path or DataFrame
        A log with the pack's voltage and current. To show the capacity, it must draw at least a tenth of the rating.
    resistance_weight : float, default 0
        The weight of the resistance in the state of health, from 0 to 1. The capacity has the rest. This is the K
        of Jung [1]_, who uses 0.5.

    Returns
    -------
    Health
        The capacity in ampere-hours, the state of health, and the factors that it is made of. A figure that the log
        cannot tell is NaN, and `Health.note` says why.

    Raises
    ------
    CellgaugeError
        If `resistance_weight` is not between 0 and 1, or if no sample of the log is possible for the model's pack.

    Warns
    -----
    UserWarning
        For each repair that was made to a file or a DataFrame, and if the voltage does not fit the model's cells.

    Notes
    -----
    The state of health is the lowest value over the cells of ``K R_new / R + (1 - K) capacity / rated capacity``.

    References
    ----------
    .. [1] S. Jung, "EKF based SOH state estimation algorithm for UAV Li-Po battery pack", 2017.

    Examples
    --------
    This simulated pack holds 80 % of its rated 2.2 Ah.

    >>> import cellgauge
    >>> model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    >>> log = cellgauge.simulate_flight(cellgauge.Pack(soh=0.8), rate_hz=2).log
    >>> round(cellgauge.estimate_health(model, log).soh, 1)
    0.8
    """
    return health.estimate_health(model, log_for(model, log), resistance_weight=resistance_weight)


def preflight(
    model: SweepModel, log: LogLike, *, series: int = 1, parallel: int = 1, cells: int | None = None
) -> Preflight:
    """Find a pack's temperature and health from a recording that holds the model's tones.

    Parameters
    ----------
    model : SweepModel
        A model that was trained on sweeps with a `temperature_c` or a `soh`.
    log : Log, path or DataFrame
        The pack's voltage and current while the tones were played. Its sample rate must be at least 2.5 times the
        highest tone.
    series, parallel : int, default 1
        How many of the units that were swept in training the pack has in series, and in parallel.
    cells : int, optional
        The whole pack's number of cells in series. Give it if the unit that was swept is a module of several cells.

    Returns
    -------
    Preflight
        The answers, or else the `problem` with the recording.

    Raises
    ------
    CellgaugeError
        If the model has no tones that can be played; if the log has no current, or is too short or too slow for the
        tones; or if its voltage is impossible for that many cells.

    Warns
    -----
    UserWarning
        For each repair that was made to a file or a DataFrame.

    Examples
    --------
    Train on simulated sweeps of one cell at four tones.

    >>> import numpy as np
    >>> import cellgauge
    >>> hz = np.array([1.0, 10.0, 100.0, 1000.0])
    >>> def impedance_ohm(celsius):
    ...     return cellgauge.Pack(cells=1, temperature_c=celsius).impedance_ohm(hz, 0.9)
    >>> sweeps = [cellgauge.Sweep(f"{t} C", hz, impedance_ohm(t), temperature_c=t) for t in range(0, 41, 4)]
    >>> model = cellgauge.train_sweeps(sweeps, "poly")

    Play those tones on a pack of four such cells at 10 degrees.

    >>> time_s = np.arange(20_000) / 4000
    >>> tones_a = np.exp(2j * np.pi * np.outer(time_s, hz))
    >>> voltage_v = 4 * (4.05 - (tones_a @ impedance_ohm(10)).real)
    >>> check = cellgauge.preflight(model, cellgauge.Log(time_s, voltage_v, tones_a.real.sum(axis=1)), series=4)
    >>> check.problem, abs(check.temperature_c - 10) < 2
    (None, True)
    """
    check_loaded(model)
    return checks.preflight(model, _read(log), series=series, parallel=parallel, cells=cells)
