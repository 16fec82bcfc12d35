import ast

import pytest

import cellgauge
from tests.support import ROOT

# What each package may import, beside itself and the top-level modules.
ALLOWED = {
    "data": set(),
    "features": {"data"},
    "impedance": {"data", "features"},
    "model": {"data", "features"},
    "serving": {"data", "features", "model"},
    "training": {"data", "features", "model", "serving"},
    "export": {"data", "features", "model", "serving", "training"},
    "jobs": {"data", "features", "impedance", "model", "serving", "training", "export"},
    "studies": {"data", "features", "impedance", "model", "serving", "training", "jobs"},
    "cli": {"data", "impedance", "model", "serving", "training", "export", "jobs", "studies"},
}
LIBRARIES = {"mlflow": {"jobs"}, "sklearn": {"training", "studies"}, "matplotlib": {"jobs"}, "skl2onnx": {"export"}}
RELEASED = """AnfisRegressor CellgaugeError Gauge Log Pack PolynomialRegressor ReadOptions Sweep TrainSettings
chemistry_model estimate_health load_model read_log read_logs read_sweeps save_model score score_sweep
simulate_flight to_c_header train train_sweeps"""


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
                assert top != "cellgauge" or second not in ALLOWED or second in ALLOWED[package] | {package}, second
        assert package == "cli" or not (isinstance(node, ast.Name) and node.id == "print")


def test_the_public_names_are_the_released_ones():
    assert sorted(cellgauge.__all__) == RELEASED.split()
    assert all(getattr(cellgauge, name).__doc__ for name in cellgauge.__all__)
