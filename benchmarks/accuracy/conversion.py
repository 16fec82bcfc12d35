"""Check that `cellgauge.datasets` gives the same logs as a separate conversion of the same public files.

That conversion lies in the folder of real files, so this check needs that folder as well as the downloads. Every sample
of every channel must be equal. So must each log's split, its pack, its true SoC and the time at which it ran out.

    python -m benchmarks.accuracy.conversion [SET ...]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.output import Verdict
from benchmarks.paths import real_files
from cellgauge import Log, datasets

_SOC_ROUNDING = 1.01e-4  # Both conversions round the SoC to four decimals, and may fall on either side of a half.


def _reference_index(name: str) -> tuple[pd.DataFrame, list[Path]]:
    """Return what the other conversion says of each log of a set, and the log's file."""
    suite = real_files(f"bench/data/{name}")
    if suite.is_dir():
        paths = sorted(suite.glob("*/*.parquet"))
        return pd.DataFrame({"split": [path.parent.name for path in paths]}, [path.stem for path in paths]), paths
    folder = real_files(f"bench/data/packs/{name}")
    index = pd.read_csv(folder / "index.csv", index_col="log").set_axis(["pack", "split", "ran_out_s"], axis="columns")
    return index, [folder / f"{log}.parquet" for log in index.index]


def _has_same_samples(data: datasets.Dataset, log: Log, reference: pd.DataFrame) -> bool:
    channels = log.channels()
    if set(channels) != set(reference) - {"soc"} or not all(
        np.array_equal(channels[it], reference[it]) for it in channels
    ):
        return False
    return "soc" not in reference or bool(np.abs(data.true_soc(log) - reference["soc"]).max() <= _SOC_ROUNDING)


def differing_logs(name: str) -> list[str]:
    """Return the names of the logs in which the two conversions of a set differ, or that only one of them has."""
    data = datasets.load(name)
    index, paths = _reference_index(name)
    if extra := data.table.index.symmetric_difference(index.index).tolist():
        return list(extra)
    return [
        log
        for (log, facts), path in zip(index.iterrows(), paths, strict=True)
        if not facts.equals(data.table.loc[log, facts.index].astype(facts.dtype))
        or not _has_same_samples(data, data[log], pd.read_parquet(path))
    ]


def main() -> None:
    """Show how many logs of each set differ."""
    verdict = Verdict()
    sets = datasets.available()
    for name in sys.argv[1:] or sets.index:
        differing = differing_logs(name)
        verdict.show(
            " ".join([f"{name}: of {sets.logs[name]} logs, differing", *differing[:2]]), len(differing), most=0
        )
    verdict.exit()


if __name__ == "__main__":
    main()
