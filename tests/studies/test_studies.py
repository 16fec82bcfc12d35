"""Compares the result of each study with what its paper, or the paper's arithmetic, says."""

from pathlib import Path

import pandas as pd
import pytest

from tests.support import REAL_FILES, needs_real_files


def study(cli, name, *words):
    assert cli("study", name, "--out", "out", "--no-tracking", *words)[0] == 0
    assert list(Path("out").glob("*.png"))
    return pd.read_csv("out/figures.csv", index_col="figure").value


def test_piret(cli):
    found = study(cli, "piret")
    assert len(errors := found.filter(regex="magnitude_percent|phase_deg|soc_worst")) == 14 and errors.max() < 1
    assert found.settling_s == pytest.approx(3.82, abs=0.05)
    assert found.filter(like="time_left").max() < 5 and found.filter(like="distance_left").max() < 100


def test_felder(cli):
    found = study(cli, "felder")
    assert found[["g1_order_2_random", "g1_order_3_random", "g1_order_4_random"]].max() < 1 < found.g2_order_2_random
    assert found.g1_order_2_by_run > found.g1_order_2_random and found.g1_noise_10_random > found.g1_noise_0_random


@needs_real_files
def test_bota(cli):
    found = study(cli, "bota", "--sweeps", REAL_FILES / "bench/data/eis_lfp/sweeps.parquet")
    assert found.measurement_error_percent < 1 and found.given_anfis_between_rmse < 4.5 < found.given_bota_between_rmse


def test_jung(cli):
    found = study(cli, "jung")
    assert found.capacity_worst_error_percent < 3 and found.weakest_cell_found == 3
