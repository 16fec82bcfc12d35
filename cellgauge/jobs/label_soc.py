"""Labels each sample of a user's log with its true SoC, for the user's own training."""

from typing import TYPE_CHECKING

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._checks import check_count, check_positive
from cellgauge.analysis.sizing import count_cells
from cellgauge.data.chemistry import Chemistry, get_chemistry
from cellgauge.data.given import LogLike, as_log, is_frame, rows_by_log
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.data.read import cleaned_frame_logs, raw_frame_logs
from cellgauge.errors import CellgaugeError
from cellgauge.features.plausibility import capacity_findings
from cellgauge.findings.tables import StepEdgesRestored
from cellgauge.jobs.console import Console
from cellgauge.training.anchors import VoltageAnchors
from cellgauge.training.labels import CoulombCounter

if TYPE_CHECKING:
    import pandas as pd


def label_soc(
    log: LogLike,
    capacity_ah: float,
    initial_soc: float | None = None,
    *,
    final_soc: float | None = None,
    chemistry: str | Chemistry | None = None,
    cells: int | None = None,
) -> Floats:
    """Return the true state of charge (SoC) at each sample of a log, by coulomb counting.

    The label is ``initial_soc - drawn_ah / capacity_ah``, clipped to the range from 0 to 1. The charge drawn is the
    logger's own count if the log has a `discharged_ah` column, and otherwise the integral of the current. With the
    `chemistry`, these are exactly the labels that `train` learns from.

    Parameters
    ----------
    log : Log, path or DataFrame
        The samples, with a measured current. A DataFrame may hold several logs, which its `log` column separates.
    capacity_ah : float
        The pack's capacity, in Ah.
    initial_soc, final_soc : float, optional
        The SoC at the start and at the end of the log, from 0 to 1. With both, the capacity is the charge drawn over
        the fall in SoC. `capacity_ah` then serves only to refuse a result below 0.3 or above 1.5 times itself.
    chemistry : str or Chemistry, optional
        "lipo", "lihv", "nmc" or "lfp", or your own curve from `read_curve`. With it, the voltage at rest gives the SoC
        if you state none, the end of a full charge resets the count to 1, and a swap of packs during a gap is noticed.
    cells : int, optional
        The number of cells in series. It is needed only with `chemistry`, and by default it is counted from the log.

    Returns
    -------
    ndarray of shape (samples,)
        One label for each row of a DataFrame, for each sample of a `Log`, or for each sample that `read_log` keeps of
        a file. If the logger paused long enough to miss 3 % of the capacity, only the side of the pause that has the
        known SoC is labelled, and the other labels are NaN.

    Raises
    ------
    CellgaugeError
        If the log has no current, if nothing shows its SoC, or if the count passes full or empty by 8 points.

    Warns
    -----
    UserWarning
        For each repair that was made to a file or a DataFrame, if a gap breaks the count, and if the capacity
        seems to be in mAh.

    See Also
    --------
    FeatureExtractor : The features for the same rows.

    Examples
    --------
    A steady 2 A for 18 minutes draws 0.6 Ah.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import cellgauge
    >>> time_s = np.arange(1081.0)
    >>> log = pd.DataFrame({"time_s": time_s, "voltage_v": 4.1 - time_s / 3000, "current_a": 2.0})
    >>> soc = cellgauge.label_soc(log, capacity_ah=3.0, initial_soc=1.0)
    >>> soc[[0, 540, -1]].round(3).tolist()
    [1.0, 0.9, 0.8]
    """
    check_positive("capacity_ah", capacity_ah)
    if cells is not None:
        check_count("cells", cells)
    options = ReadOptions(capacity_ah=capacity_ah)

    def labels_at(cleaned: Log, time_s: Floats) -> Floats:
        try:
            cleaned.check_current("counting its charge")
            anchors = None
            if chemistry is not None:
                known = get_chemistry(chemistry)
                anchors = VoltageAnchors(known, cells or count_cells(cleaned, known), capacity_ah)
            labelled = CoulombCounter(capacity_ah, initial_soc, final_soc, anchors).label(cleaned)
        except CellgaugeError as error:
            raise CellgaugeError(f"{cleaned.name}: {error}") from None
        already_seen = len(cleaned.findings) if cleaned is log else 0
        for finding in (*labelled.log.findings[already_seen:], *capacity_findings(labelled.log, capacity_ah)):
            Console().warn(f"{cleaned.name}: {finding}")
        return labelled.soc_at(time_s)

    if not is_frame(log):
        cleaned = as_log(log, options)
        return labels_at(cleaned, cleaned.time_s)
    soc = np.empty(len(log))
    for name, rows in rows_by_log(log).items():
        soc[rows] = labels_at(*_log_and_row_times_s(log.iloc[rows], name, options))
    return soc


def _log_and_row_times_s(frame: "pd.DataFrame", name: str, options: ReadOptions) -> tuple[Log, Floats]:
    """Return a DataFrame as a cleaned log, and the time of each of its rows on that log's clock."""
    raw_logs = raw_frame_logs(frame, name, options)
    raw_times_s = raw_logs[0].time_s.copy()
    added = [at for it in raw_logs[0].findings if isinstance(it, StepEdgesRestored) for at in it.added_samples]
    row_times_s = raw_times_s[~np.isin(np.arange(len(raw_times_s)), added)]
    cleaned, *others = cleaned_frame_logs(raw_logs, name, options)
    if others or len(row_times_s) != len(frame) or not np.isin(cleaned.time_s, raw_times_s).all():
        raise CellgaugeError(
            f"{name}: its rows are not the samples of one battery on one clock, so they cannot each get a label. "
            "Separate the recordings with a column named log."
        )
    return cleaned, row_times_s
