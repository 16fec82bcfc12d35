"""Count the test logs whose served pieces give the answers of the whole log.

A log agrees if every row of the whole log's response is among the pieces' rows, with the same fault, a SoC within 0.001
points, and times within 1 s. The first piece is one sample. The others have random lengths, or last 1 s each.

    python -m benchmarks.accuracy.pieces [--seconds] [SUITE ...]
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.output import print_header, print_row
from benchmarks.suites import load_dataset, suite_model, untrained_like
from cellgauge._arrays import Integers
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving.mlflow_model.served import ServedModel

SUITES = ("drone", "lg", "panasonic")
RANDOM_CUTS = 100
MOST_SOC_POINTS = 0.001
MOST_TIME_S = 1.0  # onnxruntime's rounding depends on the size of a batch, and a forecast of hours magnifies it.
TIMES = ["remaining_s", "empty_s", "safe_s"]


def cuts_of(table: pd.DataFrame, in_seconds: bool, rng: np.random.Generator) -> Integers:
    """Return the positions before which a log is cut."""
    later = np.flatnonzero(np.diff(table.time_s // 1)) + 1 if in_seconds else rng.integers(1, len(table), RANDOM_CUTS)
    return np.union1d([1], later)


def compare(model: GaugeModel, table: pd.DataFrame, cuts: Integers) -> tuple[bool, float, float]:
    """Return whether the pieces agree with the whole, and how far the SoC (in points) and the times differ at most."""
    served = ServedModel(model)
    responses = []
    state = ""
    for start, stop in zip([0, *cuts], [*cuts, len(table)], strict=True):
        responses.append(served.predict(table.iloc[start:stop], {"state": state}))
        state = responses[-1].pop("state").iloc[-1]
    whole = served.predict(table, {"state": ""}).set_index("time_s")
    pieces = pd.concat(responses).drop_duplicates("time_s").set_index("time_s").reindex(whole.index)
    names = ["soc", "fault", *TIMES]
    worst = (pieces[names] - whole[names]).abs().max(skipna=False)  # A missing row gives NaN, which does not agree.
    points = float(100 * worst["soc"])
    time_s = float(worst[TIMES].max(skipna=False))
    return bool(points <= MOST_SOC_POINTS and worst["fault"] == 0 and time_s <= MOST_TIME_S), points, time_s


def main() -> None:
    """Print a row for each suite and kind of model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES)
    parser.add_argument("--seconds", action="store_true", help="use pieces of 1 s, which takes far longer")
    options = parser.parse_args()
    rng = np.random.default_rng(0)
    print_header("Suite", "Model", "Logs that agree", "Largest difference, points", "Of a time, s")
    for suite in options.suites:
        tables = [pd.DataFrame(log.channels()) for log in load_dataset(suite).test]
        trained = suite_model(suite)
        for kind, model in (("trained", trained), ("untrained", untrained_like(trained))):
            results = np.array([compare(model, table, cuts_of(table, options.seconds, rng)) for table in tables])
            largest = (f"{difference:.1g}" for difference in results[:, 1:].max(axis=0))
            print_row(suite, kind, f"{results[:, 0].sum():.0f} of {len(tables)}", *largest)


if __name__ == "__main__":
    main()
