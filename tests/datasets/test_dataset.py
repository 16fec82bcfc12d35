"""Checks what a loaded data set tells its user, what the command writes, and the catalogue of the real sets."""

import copy
import io
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge import CellgaugeError, datasets
from cellgauge.cli import main as program
from cellgauge.data.given import as_logs
from cellgauge.datasets import loading, sources
from cellgauge.datasets.plain_files import first_commands
from tests.datasets.publishing import register, steady_discharge
from tests.support import REAL_FILES, ROOT, needs_real_files

NAMES = list(datasets.available().index)


def test_a_set_is_a_sequence_of_logs_with_its_splits_and_its_rating(server):
    data = datasets.load("lg")
    assert [log.name for log in data] == ["one", "two", "three"]
    assert (data.train, data.test) == (list(data[:2]), [data["three"]])
    assert (data.chemistry, data.cells, data.capacity_ah, data.cutoff_v) == ("nmc", 1, 3.0, 2.8)
    assert {(log.serial, log.cells, log.capacity_ah) for log in data} == {("cell", 1, 3.0)}
    assert data.table["split"].to_dict() == {"one": "train", "two": "train", "three": "test"}
    assert len(as_logs(data)) == len(copy.deepcopy(data)) == 3


def test_the_true_soc_is_the_share_of_the_capacity_that_is_left(server):
    data = datasets.load("lg")
    # An hour at 1, 2 and 3 A takes a third, two thirds and all of 3 Ah.
    assert [data.true_soc(log)[-1] for log in data] == pytest.approx([2 / 3, 1 / 3, 0], abs=1e-4)


def test_what_a_set_lacks_is_a_clear_error(server):
    with pytest.raises(CellgaugeError, match=r"no data set named 'LG HG2'\. Choose among lg, "):
        datasets.load("LG HG2")
    data = datasets.load("lg")
    with pytest.raises(CellgaugeError, match="no split 'fold1', only train, test"):
        data.split("fold1")
    with pytest.raises(KeyError, match="four"):
        data["four"]
    with pytest.raises(CellgaugeError, match="one is not a whole log"):
        data.true_soc(data["one"].select(slice(100, None)))
    assert "one" in data and data[0] in data and "four" not in data


def test_the_command_writes_logs_that_read_back_exactly(server, cli):
    status, out, _ = cli("datasets", "lg", "--out", "lg")
    assert status == 0 and "lg/train --chemistry nmc --capacity-ah 3 --cells 1 --cutoff-v 2.8 --initial-soc 1" in out
    index = pd.read_csv("lg/index.csv", index_col="log")
    assert index["file"].tolist() == ["train/one.csv", "train/two.csv", "test/three.csv"]
    for log in datasets.load("lg"):
        written = pd.read_csv(Path("lg", index["file"][log.name]))
        assert written.to_dict("list") == {name: values.tolist() for name, values in log.channels().items()}
    assert "Kollmeyer" in Path("lg/README.md").read_text("utf-8")


def test_the_written_folder_holds_nothing_that_is_taken_for_a_log_and_is_none(server, cli):
    cli("datasets", "lg", "--out", "lg")
    assert sorted(log.name for log in as_logs("lg")) == ["one", "three", "two"]


def test_several_packs_get_a_folder_each(server, cli):
    server.contents |= register(
        "lg", [("a", "test", "p1", steady_discharge(1)), ("b", "test", "p2", steady_discharge(2))]
    )
    cli("datasets", "lg", "--out", "lg")
    assert sorted(path.as_posix() for path in Path("lg/test").glob("*/*.csv")) == [
        "lg/test/p1/a.csv",
        "lg/test/p2/b.csv",
    ]


def test_the_command_replaces_its_own_files_and_never_the_users(server, cli):
    assert [cli("datasets", "lg", "--out", "lg")[0] for _ in range(2)] == [0, 0]
    Path("mine").mkdir()
    Path("mine/README.md").write_text("my project")
    status, _, messages = cli("datasets", "lg", "--out", "mine")
    assert status == 2 and "README.md" in messages
    assert [path.read_text() for path in Path("mine").rglob("*")] == ["my project"]


def test_a_folder_that_holds_one_set_is_refused_for_another(server, cli):
    server.contents |= register("lg_frost", [("cold", "test", "cell", steady_discharge(1))])
    cli("datasets", "lg", "--out", "both")
    status, _, messages = cli("datasets", "lg_frost", "--out", "both")
    assert status == 2 and "holds the data set lg." in messages and not Path("both/test/cold.csv").exists()


@pytest.mark.parametrize("name", NAMES)
def test_the_commands_that_are_offered_have_only_flags_that_exist(name):
    data = loading.assemble(name, [cellgauge.Log([0], [4], [0])] * len(sources.log_sources(name)))
    for command in first_commands(data, Path("my data")):
        assert program.build_parser().parse_args(shlex.split(command)[1:]).logs[0].startswith("my data")


def test_with_the_sets_health_evaluate_counts_against_the_measured_capacity(server):
    data = replace(datasets.load("lg"), measured_capacity_ah=4.0)
    methods = {"count": lambda log: 1 - log.counted_ah() / 4}
    figures = cellgauge.evaluate("nmc", data.test, initial_soc=1, soh=data.soh, methods=methods)
    assert data.true_soc("three")[-1] == 0.25 and figures.loc["count", "full"] < 0.01


def test_even_a_quiet_command_says_the_licence_of_a_download(server, cli):
    status, out, messages = cli("datasets", "lg", "--quiet")
    assert (status, out) == (0, "") and "CC BY 4.0" in messages


def test_the_command_lists_the_sets_and_their_files_without_downloading(server, cli):
    status, out, _ = cli("datasets")
    assert status == 0 and re.search(r"^amovfly +177 logs +182\.8 MB .* no licence was found$", out, re.MULTILINE)
    listed = pd.read_csv(io.StringIO(cli("datasets", "lg", "--files")[1]))
    assert listed["size_bytes"].tolist() == [len(content) for content in server.contents.values()]
    assert server.requested == []


@pytest.mark.parametrize("words", [("--out", "x"), ("--files",), ("lg", "--files", "--out", "x"), ("nothing",)])
def test_wrong_usage_writes_nothing(server, cli, words):
    assert cli("datasets", *words)[0] == 2 and not Path("x").exists()


def test_the_subpackage_is_reached_from_the_package():
    assert cellgauge.datasets is datasets and "datasets" in dir(cellgauge)
    assert datasets.__all__ == ["Dataset", "available", "files", "load"]


@pytest.mark.parametrize("name", NAMES)
def test_every_real_file_is_pinned_and_stays_inside_the_cache(name):
    logs = sources.log_sources(name)
    assert len({log.name for log in logs}) == len({(log.file, log.part) for log in logs}) == len(logs)
    for log in logs:
        assert re.fullmatch(r"[\w.-]+/[\w.-]+/[0-9a-f]{40}/.+", log.file.place) and ".." not in log.file.place
        assert re.fullmatch("[0-9a-f]{64}", log.file.sha256)
        assert re.fullmatch(r"[\w-]+", log.name + log.split + log.pack)


@pytest.mark.parametrize("name", ["drone", "amovfly", "dmegc"])
def test_no_pack_of_a_fleet_is_in_two_splits(name):
    logs = pd.DataFrame(sources.log_sources(name)).query("split != 'extra'")
    assert logs.groupby("pack")["split"].nunique().max() == 1 < logs["split"].nunique()


def test_the_docs_name_every_set():
    page = (ROOT / "docs/datasets.md").read_text("utf-8")
    for name, row in datasets.available().iterrows():
        assert f"| `{name}` | {row.logs} | {row.size_mb:.1f} |" in page


@needs_real_files
def test_the_registry_names_the_files_from_which_the_real_logs_were_made():
    listed = pd.read_csv(REAL_FILES / "bench/sources.csv")
    steps = listed.log.str.removeprefix("packs/").str.split("/")
    places = listed.repo + "/" + listed.commit + "/" + listed.path
    expected = set(zip(steps.str[0], steps.str[-1], places, listed.bytes, listed.sha256, strict=True))
    assert {(name, log.name, *log.file) for name in NAMES for log in sources.log_sources(name)} == expected


@needs_real_files
@pytest.mark.parametrize("name", ["amovfly", "dmegc"])
def test_the_real_logs_run_out_when_a_separate_labelling_says(converted_datasets, name):
    expected = pd.read_csv(REAL_FILES / f"bench/data/packs/{name}/index.csv").empty_at_s
    np.testing.assert_array_equal(datasets.load(name).table["ran_out_s"], expected)
