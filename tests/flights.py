"""Short flights of one pack, and what a logbook says of them."""

import json
from functools import cache
from pathlib import Path

import pandas as pd

from cellgauge import Pack, load_memory, simulate_flight
from cellgauge.cli.main import main
from tests.support import collapse

RATED = ("lipo", "--capacity-ah", "2.2")


@cache
def flown(share, seed):
    """To the cut-off, with a cell that holds `share`; without one, to a sound landing."""
    if share:
        return collapse(share, seed=seed, hover_c=7)
    return simulate_flight(Pack(diffusion_s=20), rate_hz=2, hover_c=7, final_soc=0.12, seed=seed).log


def remember(*logs, out="out", flags=RATED):
    words = ["score", flags[0], *logs, *flags[1:], "--remember", "--no-report", "--jobs", 1, "--out", out]
    return main(list(map(str, words)))


def packs(out="out"):
    """Each one's verdict, flights and cut-offs."""
    rows = pd.read_csv(f"{out}/packs/summary.csv", dtype={"pack": str}).itertuples()
    return {row.pack: (row.verdict, row.flights, row.cutoffs) for row in rows}


def memories(out="out"):
    return {path.stem: load_memory(path) for path in Path(out, "packs").glob("[!.]*.json")}


def listed(cli, pack, out="out"):
    """The logs of each flight, in time order."""
    printed = cli("logbook", out, pack, "--json")[1]
    return [flight["logs"] for flight in json.loads(printed.splitlines()[-1])["flights"]]
