import pytest

from cellgauge.datasets import cache
from tests.datasets.publishing import register, serving, steady_discharge


@pytest.fixture
def server(own_registry, monkeypatch):
    """The mirror, with a set "lg" of three steady discharges. A failed request is not repeated."""
    logs = [("one", "train", "cell", 1.0), ("two", "train", "cell", 2.0), ("three", "test", "cell", 3.0)]
    with serving() as running:
        running.contents.update(register("lg", [(*names, steady_discharge(amperes)) for *names, amperes in logs]))
        monkeypatch.setenv("CELLGAUGE_DATA_MIRROR", running.url)
        monkeypatch.setattr(cache, "_RETRIES", 0)
        yield running
