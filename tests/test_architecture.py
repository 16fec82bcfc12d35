import ast
import re
from graphlib import TopologicalSorter
from unittest import mock

import pytest

import cellgauge
from cellgauge.export.c_gauge import PLACEMENTS, gauge_code
from cellgauge.gauge import replay
from tests.support import FIXTURES, ROOT, write_log

# What each package may import, beside itself, `findings` and the top-level modules.
ALLOWED = {
    "findings": set(),
    "data": set(),
    "datasets": {"data"},
    "simulation": {"data"},
    "features": {"data"},
    "impedance": {"data", "features"},
    "model": {"data", "features"},
    "gauge": {"data", "features", "model"},
    "analysis": {"data", "features", "model", "gauge"},
    "training": {"data", "features", "model", "gauge", "analysis"},
    "export": {"data", "features", "model", "gauge", "training"},
    "serving": {"data", "features", "model", "gauge", "analysis"},
    "fleet": {"data", "features", "model", "gauge", "analysis", "serving"},
    "jobs": {
        "fleet",
        "data",
        "simulation",
        "features",
        "impedance",
        "model",
        "gauge",
        "analysis",
        "serving",
        "training",
        "export",
    },
    "studies": {"data", "simulation", "features", "impedance", "model", "gauge", "analysis", "training", "jobs"},
    "cli": {
        "fleet",
        "data",
        "datasets",
        "simulation",
        "impedance",
        "model",
        "gauge",
        "analysis",
        "serving",
        "training",
        "export",
        "jobs",
        "studies",
    },
}
LIBRARIES = {
    "mlflow": {"jobs", "serving"},
    "sklearn": {"features", "training", "export", "jobs", "studies"},
    "matplotlib": {"jobs"},
    "skl2onnx": {"training", "export"},
}
NUMERICAL = ("simulation", "features", "impedance", "gauge", "analysis", "training")
OUTSIDE_WORLD = {"os", "pathlib", "shutil", "tempfile", "socket", "subprocess", "multiprocessing", "cellgauge.files"}
RELEASED = """AnfisRegressor CellgaugeError Fault Gauge Log Pack PackMemory PolynomialRegressor ReadOptions Sweep
TrainSettings chemistry_model estimate_health load_memory load_model preflight read_curve read_log read_logs
read_sweeps save_memory save_model score score_sweep simulate_flight to_c_header train train_sweeps
FeatureExtractor Tracking compare evaluate explain feature_definitions feature_table label_soc promote
taylor_fourier_phasors track_impedance warning_table save_mlflow_model plan"""


def nodes(package):
    return [
        node for path in (ROOT / "cellgauge" / package).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    ]


def test_every_package_has_its_rule():
    assert {path.parent.name for path in ROOT.glob("cellgauge/*/__init__.py")} == set(ALLOWED)


@pytest.mark.parametrize("package", ALLOWED)
def test_imports_run_one_way_and_only_the_command_line_prints(package):
    for node in nodes(package):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                top, second, *_ = f"{getattr(node, 'module', '')}.{alias.name}.".lstrip(".").split(".")
                assert package in LIBRARIES.get(top, {package}), f"{package} imports {top}"
                assert (
                    top != "cellgauge" or second not in ALLOWED or second in ALLOWED[package] | {package, "findings"}
                ), second
        assert package == "cli" or not (isinstance(node, ast.Name) and node.id == "print")


@pytest.mark.parametrize("package", NUMERICAL)
def test_numerical_code_touches_no_file_process_or_socket(package):
    for node in nodes(package):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not {getattr(node, "module", None) or alias.name for alias in node.names} & OUTSIDE_WORLD
        assert not (isinstance(node, ast.Name) and node.id == "open")


def test_no_modules_import_each_other_in_a_circle():
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("cellgauge/**/*.py")}

    def imported(path):
        found = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        return {name for node in found for it in node.names for name in (node.module, f"{node.module}.{it.name}")}

    order = TopologicalSorter({name: imported(path) & set(paths) for name, path in paths.items()}).static_order()
    assert set(order) == set(paths)


def test_the_gauge_has_its_four_parts():
    parts = {path.parent.name for path in ROOT.glob("cellgauge/gauge/*/__init__.py")}
    assert parts == {"soc", "life", "faults", "endurance"}


def marks_of(function):
    return " ".join(map(ast.unparse, function.decorator_list))


def test_every_portable_function_is_exported():
    functions = [node for node in nodes("gauge") + nodes("features") if isinstance(node, ast.FunctionDef)]
    marked = {function.name for function in functions if re.search("portable", marks_of(function))}
    model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    exported = [function for is_small in (False, True) for function in gauge_code(model, is_small).program.functions]
    assert marked == {it.name for it in exported if not it.module.startswith("cellgauge.export")} > set(PLACEMENTS)


@pytest.mark.parametrize("command", ["score", "health"])
def test_a_logs_features_are_made_once(cli, flight, monkeypatch, command):
    made = mock.Mock(wraps=replay.log_features)
    monkeypatch.setattr(replay, "log_features", made)
    assert (
        cli(command, FIXTURES / "v2/anfis", write_log(flight[0], "log.csv"), "--out", "out.csv")[0] == 0
        and made.call_count == 1
    )


def test_the_public_names_are_the_released_ones():
    assert sorted(cellgauge.__all__) == sorted(RELEASED.split())
    assert all(getattr(cellgauge, name).__doc__ for name in cellgauge.__all__)
