"""Tells a charger's log from a flight's, and counts the charge that a log drew and returned."""

import numpy as np

from cellgauge.data.log import Log

CHARGER_FORMATS = ("icharger",)  # No aircraft writes these.
_LEAST_CHARGED = 0.01  # A smaller share of the rating may be nothing but the offset of an idle sensor.
_COUNTED_EVERY_S = 30.0  # Noise and brief braking cancel within this time, and so add nothing to a count.


def is_charge(log_format: str, drawn_ah: float, rated_ah: float | None, has_discharge: bool, ran_out: bool) -> bool:
    """Return whether a log is a charge, and so no flight. `drawn_ah` is the integral of its current.

    A charger's discharge for storage counts as a charge too. One down to the cut-off does not, since it tests the pack.
    """
    if log_format in CHARGER_FORMATS:
        return not ran_out
    return not has_discharge and -drawn_ah > _LEAST_CHARGED * (rated_ah or 0.0)


def discharged_ah(log: Log) -> float:
    """Return all the charge that a log drew. Unlike the integral of the current, no charging takes from it."""
    counted_ah = log.counted_ah()
    _, starts = np.unique((log.time_s - log.time_s[0]) // _COUNTED_EVERY_S, return_index=True)
    return float(np.diff(counted_ah[starts], append=counted_ah[-1]).clip(min=0).sum())
