"""Replace a built-in model's file, say whether it has changed, and record the fit as an MLflow run."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from cellgauge import datasets
from cellgauge.files import write_bytes
from cellgauge.jobs import provenance
from cellgauge.jobs.console import Console
from cellgauge.jobs.tracking import Record, Tracking, log_run

EXPERIMENT = "built-in models"
_ROOT = Path(__file__).resolve().parents[1]


def _inputs(names: Iterable[str]) -> list[provenance.Dataset]:
    """Return an MLflow input for each public file of these data sets."""
    files = [file for name in names for file in datasets.files(name).itertuples()]
    return [provenance.Dataset(file.url, file.sha256, "training", Path(file.path)) for file in files]


def ship(texts: Mapping[Path, str], record: Record, dataset_names: Iterable[str]) -> None:
    """Write each text to its file in the package, and record the run with those files and with its data."""
    is_same = {path: path.exists() and path.read_text("utf-8") == text for path, text in texts.items()}
    for path, text in texts.items():
        write_bytes(path, text.encode())
        outcome = "is the same as before" if is_same[path] else "has CHANGED"
        print(f"{path.relative_to(_ROOT)} {outcome}.", flush=True)
    record = replace(
        record,
        tags={**record.tags, "files_unchanged": str(all(is_same.values())).lower()},
        artifacts={path.relative_to(_ROOT).as_posix(): text for path, text in texts.items()},
        datasets=_inputs(dataset_names),
    )
    if run_id := log_run(record, Tracking(experiment=EXPERIMENT), Console()):
        print(f'MLflow run {run_id} in the experiment "{EXPERIMENT}" records this.', flush=True)
