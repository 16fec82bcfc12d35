import os
import re
import shutil
import subprocess
import sys
from argparse import Namespace
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from cellgauge import TrainSettings
from cellgauge.cli.commands import PROGRAM
from cellgauge.cli.parser import build_parser
from cellgauge.cli.settings_file import parse_with_settings
from cellgauge.cli.terminal import Terminal
from cellgauge.findings.jobs import PreflightFailed
from cellgauge.serving.live.advice import DEFAULT_COMPONENT
from tests.support import FIXTURES, ROOT

LOG = ROOT / "data" / "flight01.csv"
COMMANDS = ["score", "health", "live", "inspect", "train", "evaluate", "export", "verify", "impedance", "excite"]
COMMANDS += ["demo", "simulate", "study", "preflight", "logbook", "features", "promote", "datasets", "report", "plan"]
TRAIN = ("train", LOG, "--capacity-ah", 2.2, "--cells", 4, "--chemistry", "lipo", "--out", "model")
SETTINGS_AND_OUT = ["--config", "pack.toml", "--out", "out"]


def imported_by(*words):
    script = "import sys\nfrom cellgauge.cli.main import main\ntry: main(sys.argv[1:])\nfinally: print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, words)],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_help_and_scoring_load_nothing_heavy():
    assert "numpy" not in imported_by("--help")
    modules = imported_by("score", FIXTURES / "v1/anfis", LOG, "--out", "out")
    assert "onnxruntime" in modules and not {"mlflow", "sklearn", "matplotlib", "pandas"} & modules


@pytest.mark.parametrize("command", [*COMMANDS, "eis train", "eis score"])
def test_every_command_has_help(cli, command):
    status, out, _ = cli(*command.split(), "--help")
    assert status == 0 and f"usage: cellgauge {command}" in out


def every_command(command):
    yield command
    for subcommand in command.subcommands:
        yield from every_command(subcommand)


def test_every_declared_handler_exists():
    handlers = [command.handler for command in every_command(PROGRAM) if not command.subcommands]
    assert len(handlers) == len(COMMANDS) + 2  # `eis` has two commands.
    for module, function in (handler.split(".") for handler in handlers):
        assert callable(getattr(import_module(f"cellgauge.cli.{module}"), function))


@pytest.mark.parametrize("command", [*COMMANDS, "eis train", "eis score"])
def test_every_flag_in_the_help_is_a_key_of_the_settings_file(cli, command):
    usage = cli(*command.split(), "--help")[1].partition("\n\n")[0]
    keys = set(re.findall(r"--([a-z-]+)", usage)) - {"config"}
    Path("pack.toml").write_text(f"[{command.replace(' ', '.')}]\n" + "".join(f"{key} = true\n" for key in keys))
    options = parse_with_settings(build_parser(), ["simulate" if command == "demo" else "demo", *SETTINGS_AND_OUT])
    assert "quiet" in keys and not options.quiet


def test_the_terminal_puts_a_finding_into_words(capsys):
    Terminal(Namespace(quiet=True)).warn_about("flight\x1b7", [PreflightFailed("no tones")])
    assert capsys.readouterr().err == "warning: flight?7: no result: no tones\n"


def test_the_help_states_the_real_defaults(cli):
    assert f"(default {DEFAULT_COMPONENT})" in " ".join(cli("live", "--help")[1].split())
    text = " ".join(cli("train", "--help")[1].split())
    for field in fields(TrainSettings):
        if field.name in ("rules", "epochs", "degree", "folds", "rows", "tuning_rounds"):
            assert f"default {field.default}" in text.split(f"--{field.name.replace('_', '-')} N ")[-1].split("--")[0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("score", "nimh", LOG, "--out", "out"), "nimh: not a model folder"),
        (("score", LOG.parent), "required: LOG. A model or a chemistry comes before the logs"),
        (("score", LOG.parent, LOG), "if you have neither, write auto"),
        (("score", LOG, LOG), "if you have neither, write auto"),
        (("verify", "gauge.h", LOG), "give --header gauge.h"),
        (("inspect", LOG.parent), "this is a folder"),
        (("score", "lipo", LOG, "--capacity-ah", "-2mAh"), "--capacity-ah"),
        (("score", "lipo", "*.nothing", "--out", "out"), "no log files in *.nothing"),
        (("score", "lipo", LOG, "--reserve", 20, "--out", "out"), "'20' is not a fraction"),
        (("score", "lipo", LOG, "--soh", 85), "For 85 per cent, give 0.85"),
        (("score", "lipo", LOG, "--cells", 12, "--out", "out"), "cannot be 12 lipo cells"),
        (("score", "lipo", LOG, "--capacity-ah", "nan", "--out", "out"), "not a positive number"),
        (("score", "lipo", LOG, "--out", LOG / "below"), "cannot be written"),
        (("score", FIXTURES / "v1/sweep_poly", LOG, "--out", "out"), "Use `cellgauge eis score`"),
        (("inspect", "absent.ulg"), "absent.ulg: No such file"),
        (("inspect", LOG, "--column", "amps=x"), "unknown quantity 'amps'"),
        (("export", "lipo", "--out", "out"), "Give --cells and --capacity-ah"),
        (("export", "lipo", "--cells", 4, "--capacity-ah", 2, "--format", "onnx", "--out", "out"), "no learned part"),
        (
            ("train", LOG, "--capacity-ah", 2, "--cells", 4, "--chemistry", "lipo", "--out", ROOT / "data"),
            "not a model folder",
        ),
        (("health", "lipo", LOG, "--out", LOG), "would be overwritten"),
        ((*TRAIN, "--register", "pack@latest"), "'latest' cannot be an alias"),
        ((*TRAIN, "--register", "models:/pack"), "cannot be the name of a registered model"),
        ((*TRAIN, "--register", "pack", "--no-tracking"), "--register needs tracking"),
        ((*TRAIN, "--model", "Rigde"), "Did you mean Ridge?"),
        ((*TRAIN, "--chemistry", '{"name": "mine"}'), "--chemistry is not a chemistry"),
        ((*TRAIN, "--ocv-v", "3.3,4.2"), "--ocv-v takes 25 voltages"),
        (("evaluate", "lipo", LOG, "--against", FIXTURES / "v1/sweep_poly"), "a model of impedance sweeps"),
        (("promote", "pack", LOG, "--alias", "champion"), "pack: not an MLflow URI"),
        (("promote", "models:/pack/1", LOG), "required: --alias"),
        (("promote", "models:/pack/1", LOG, "--alias", "v2"), "'v2' cannot be an alias"),
        (("promote", "models:/pack/1", LOG, "--alias", "champion"), "there is no mlflow.db here"),
    ],
)
def test_wrong_use_is_explained_without_a_traceback(cli, words, message):
    status, _, told = cli(*words)
    assert status == 2 and message in told and "Traceback" not in told and "unexpected" not in told
    assert "usage:" not in told and not Path("mlflow.db").exists()


def test_the_bare_command_shows_examples(cli):
    status, _, told = cli()
    assert status == 2 and "cellgauge score auto logs/" in told


@pytest.mark.parametrize(("capacity", "cells"), [("5.2", "4"), ("5200mAh", "4S"), ("5.2 Ah", "4s"), ("5200 MAH", "04")])
def test_a_pack_may_be_given_as_its_label_has_it(capacity, cells):
    options = build_parser().parse_args(["score", "lipo", "logs", "--capacity-ah", capacity, "--cells", cells])
    assert (options.capacity_ah, options.cells) == (5.2, 4)


def test_an_out_that_is_named_like_a_file_is_pointed_out(cli):
    status, _, told = cli("export", FIXTURES / "v2/lipo", "--out", "fuel.h")
    assert status == 0 and "Name the file with --name" in told and Path("fuel.h/gauge.h").exists()


def test_a_settings_file_fills_in_and_flags_win():
    Path("pack.toml").write_text(
        'capacity_ah = 5\ncells = 6\nchemistry = "lipo"\nreserve = 0.3\nunit = {current = "mA"}\n'
        '[train]\nbins_hz = [1, 2, 3]\nno-tracking = true\nmodel = "POLY"\n[eis.train]\nmodel = "bota"\n'
    )

    def parsed(*words):
        return parse_with_settings(build_parser(), [*words, "--config", "pack.toml", "--out", "o"])

    train = parsed("train", "logs", "--cells", "4")
    assert (train.capacity_ah, train.cells, train.bins_hz, train.no_tracking, train.unit) == (
        5,
        4,
        (1, 2, 3),
        True,
        [("current", "mA")],
    )
    assert (parsed("score", "lipo", "logs").reserve, train.model, parsed("eis", "train", "x").model) == (
        0.3,
        "poly",
        "bota",
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_settings_and_health_tables_are_read_however_they_were_saved(cli, encoding):
    Path("Köln 1").mkdir()
    shutil.copy(LOG, "Köln 1")
    settings = (
        '# für alle\r\nCapacity Ah\xa0= 2.2\r\n[Score]\r\nNO-REPORT = True\r\nformat = “CSV ”\r\nhealth = " h.csv"\r\n'
    )
    Path("pack.toml").write_bytes(settings.encode(encoding))
    Path("h.csv").write_bytes(" Pack ;Capacity Factor\r\n köln  1 ;0,80\r\nlost;90 %\r\n".encode(encoding))
    status, _, told = cli("score", "lipo", "Köln 1", "--config", "pack.toml", "--out", "a")
    assert status == 0 and "h.csv has rows that match no pack: 'lost'" in told and not Path("a/report.html").exists()
    cli("score", "lipo", "Köln 1", "--capacity-ah", 2.2, "--soh", 0.8, "--out", "b")
    assert Path("a/flight01.csv").read_bytes() == Path("b/flight01.csv").read_bytes()
    Path("h.csv").write_text("pack,soh\nKöln 1,80\n", "utf-8")
    assert "is '80'. Give a fraction" in cli("score", "lipo", "Köln 1", "--config", "pack.toml")[2]


@pytest.mark.parametrize(
    ("content", "health_table", "weight"),
    [("[health]\nresistance_weight = 0.5\n", None, 0.5), ('health = "packs.csv"\n', Path("packs.csv"), 0)],
)
def test_a_flag_and_a_command_of_the_same_name_are_told_apart(content, health_table, weight):
    Path("pack.toml").write_text(content)
    score, health = (
        parse_with_settings(build_parser(), [command, "lipo", "logs", "--config", "pack.toml", "--out", "o"])
        for command in ("score", "health")
    )
    assert (score.health, health.resistance_weight) == (health_table, weight)


def test_a_name_outside_the_consoles_code_page_is_escaped():
    shutil.copy(LOG, "полёт.csv")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-m", "cellgauge", "inspect", "полёт.csv"], capture_output=True, env=environment
    )
    assert done.returncode == 0 and rb"\u043f\u043e" in done.stdout


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("capacty_ah = 5", "'capacty_ah' is no setting"),
        ("[eis.train]\ncells = 4", "'cells' is no setting of `cellgauge eis train`"),
        ('config = "other.toml"', "'config' is no setting"),
        ("quiet = 1", "quiet is true or false"),
        ("cells = ", "line 1|end of document"),
        ("cells = 4\nCells = 6", "set twice"),
        ("cells = " + "[\n" * 20_000, "nested too deeply"),
        ("a." * 20_000 + "a = 1", "past the limit"),
    ],
    ids=range(8),
)
def test_a_faulty_settings_file_is_named(cli, content, message):
    Path("pack.toml").write_text(content)
    status, _, told = cli("score", "lipo", LOG, "--out", "out", "--config", "pack.toml")
    assert status == 2 and pd.Series([told]).str.contains(f"pack.toml: .*(?:{message})")[0]


def test_scoring_needs_no_writable_cache(tmp_path):
    """Root can write anywhere, so a file stands where each cache folder would go.

    Numba is off here, because it would compile everything. tests/test_cache.py compiles a kernel in such a place.
    """
    package = Path(shutil.copytree(ROOT / "cellgauge", "site/cellgauge", ignore=shutil.ignore_patterns("__pycache__")))
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    Path("home").touch()
    environment = {"PYTHONPATH": "site", "HOME": str(tmp_path / "home"), "PATH": os.environ["PATH"]}
    environment["NUMBA_DISABLE_JIT"] = "1"
    command = [sys.executable, "-m", "cellgauge", "score", FIXTURES / "v1/anfis", LOG, "--out", "out"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "once for this installation" not in done.stderr, done.stderr
    assert pd.read_csv("out/flight01.csv").soc[0] == pytest.approx(1, abs=0.01) and not list(Path().rglob("*.nbi"))
    assert pd.read_csv("out/summary.csv").soh[0] == pytest.approx(1, abs=0.03)
