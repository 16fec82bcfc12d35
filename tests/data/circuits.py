"""A small equivalent circuit that charges, rests and discharges, for the tests of the current's sign."""

import numpy as np

from cellgauge import Log

SOC = [0, 0.03, 0.1, 0.3, 0.6, 0.9, 0.97, 1]
CURVES_V = {
    "nmc": [3.0, 3.3, 3.48, 3.63, 3.83, 4.08, 4.16, 4.2],
    "lfp": [2.6, 3.0, 3.2, 3.27, 3.3, 3.335, 3.36, 3.6],
}
CELLS = 4
CAPACITY_AH = 10.0


def run(phases, chemistry="nmc", soc=0.9, step_s=5.0, sag_v=0.08, noise_v=0.001, seed=0):
    """Return a log of `phases`, each a duration in hours, a current in C and optionally its relative ripple.

    The current may be a function of the share of the phase that has passed. A charge tapers at the top of the curve.
    `sag_v` is what a cell's resistance costs at 1 C.
    """
    rng = np.random.default_rng(seed)
    curve_v = CURVES_V[chemistry]
    slow_v = ripple = 0.0
    rows = []
    inner_s = min(step_s, 30.0)
    for hours, rate_c, *ripple_share in phases:
        count = round(hours * 3600 / inner_s)
        for index in range(count):
            ripple = 0.7 * ripple + 0.7 * rng.normal()
            wanted_c = rate_c(index / count) if callable(rate_c) else rate_c
            wanted_c *= max(0.0, 1 + ripple * sum(ripple_share))
            open_v = np.interp(soc, SOC, curve_v) - slow_v
            now_c = max(wanted_c, min(0.0, (open_v - curve_v[-1]) / (sag_v + inner_s / 450)))
            now_c = 0.0 if soc < 0.02 and now_c > 0 else now_c
            rows.append((curve_v[-1] if now_c > wanted_c else open_v - sag_v * now_c, now_c))
            soc -= now_c * inner_s / 3600
            slow_v += (0.6 * sag_v * now_c - slow_v) * (1 - np.exp(-inner_s / 120))
    cell_v, rate_c = np.array(rows)[:: round(step_s / inner_s)].T
    voltage_v = CELLS * (cell_v + rng.normal(0, noise_v, len(cell_v)))
    current_a = CAPACITY_AH * (rate_c + rng.normal(0, 0.0005, len(cell_v)))
    return Log(np.arange(len(cell_v)) * step_s, voltage_v, current_a, format="plain")


def sun(share):
    """Return the current in C of a solar bank with a steady load, over one day from midnight."""
    return 0.02 - 0.12 * max(0.0, -np.cos(2 * np.pi * share))
