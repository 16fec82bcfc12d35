"""Each set's figures with the constants rebuilt without it: python -m fitting.held_out [SET ...]

Beside them stand a polynomial and an ANFIS that were trained on the same makes, without the filter.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

from cellgauge.gauge.soc.inference import input_columns
from cellgauge.model.builtin import FOLDER
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.store import save_model
from fitting.build import family_models
from fitting.learning import INPUTS, fitted_estimator
from fitting.makes import BENCH, ODD, REAL, UNLABELLED, make
from fitting.noise import replays_of

_CELLGAUGE = """
import pathlib, sys
from cellgauge.model import builtin
builtin.FOLDER = pathlib.Path(__file__).parent / "chemistries"
from cellgauge.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


def field_figures(name: str, folder: Path) -> str:
    """The benchmark's own line for this set."""
    text = (BENCH / "field.toml").read_text()
    figures = next(it["at_most"] for it in tomllib.loads(text)["suites"].values() if name in it.get("sets", ()))
    limits = ", ".join(f"{figure} = 100" for figure in figures)
    suite = f'\n[suites.one]\nkind = "stranger"\nsets = {json.dumps([name])}\nat_most = {{ {limits} }}\n'
    (folder / "field.toml").write_text(text + suite)
    (folder / "rebuilt.py").write_text(_CELLGAUGE)
    options = ("--targets", folder / "field.toml", "--command", f"'{sys.executable}' '{folder / 'rebuilt.py'}'")
    return subprocess.check_output([sys.executable, BENCH / "field.py", "one", *options], text=True).splitlines()[0]


def learned_figures(name: str, model: GaugeModel) -> str:
    """Mean RMSE in points over this make's cold starts, real and simulated."""
    unseen, makes = make(name), [make(it) for it in REAL]
    others = [it for it in makes if it.family == unseen.family and it.name not in (name, ODD, UNLABELLED)]
    replays = [it for it in replays_of(model, [unseen], makes) if it.scenario == "cold"]
    errors = {"filter": [it.run(model.noise)[0] for it in replays]}
    for kind in ("poly", "anfis"):
        estimator = fitted_estimator(kind, replays[0].model, others)
        errors[kind] = [
            (estimator.predict(it.rows[:, input_columns(INPUTS)]).clip(0, 1) - it.soc)[30:] for it in replays
        ]
    return "  ".join(
        f"{kind} {100 * np.mean([np.sqrt(np.mean(it**2)) for it in each]):.1f}" for kind, each in errors.items()
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or [it for it in REAL if it not in ("maxamps", UNLABELLED)]:
        with tempfile.TemporaryDirectory() as work:
            shutil.copytree(FOLDER, Path(work, "chemistries"))
            models = family_models(make(name).family, without=[name])
            for model in models:
                save_model(model, Path(work, "chemistries", model.chemistry))
            print(
                field_figures(name, Path(work)),
                "" if name == ODD else f"| {learned_figures(name, models[0])}",
                flush=True,
            )
