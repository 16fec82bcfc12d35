"""Checks how `make models` replaces a built-in model, and what it records."""

from pathlib import Path

import mlflow

from cellgauge import datasets
from cellgauge.jobs.tracking import Record
from fitting import shipping
from fitting.cell_types import REAL


def test_a_rebuild_says_and_records_whether_it_gave_the_same_file(tracking_database, monkeypatch, capsys):
    monkeypatch.setattr(shipping, "_ROOT", Path.cwd())
    path = Path("model.json").absolute()
    path.write_text("old")
    for _ in range(2):
        shipping.ship({path: "new"}, Record(name="rebuild", metrics={"cv_full": 1.5}), ["lg_m50"])
    said = [line for line in capsys.readouterr().out.splitlines() if line.startswith("model.json")]
    assert said == ["model.json has CHANGED.", "model.json is the same as before."] and path.read_text() == "new"

    client = mlflow.MlflowClient(f"sqlite:///{Path('mlflow.db').absolute()}")
    runs = client.search_runs([client.get_experiment_by_name("built-in models").experiment_id], order_by=["start_time"])
    assert [run.data.tags["files_unchanged"] for run in runs] == ["false", "true"]
    (used,) = runs[0].inputs.dataset_inputs
    assert used.dataset.name.endswith("LGM50_5Ah_RateTest.mat")


def test_the_built_in_models_are_fitted_only_to_data_with_a_licence():
    assert datasets.available().loc[list(REAL), "licence"].notna().all()
