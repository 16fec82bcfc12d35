"""What a user can choose about training."""

from dataclasses import dataclass

from cellgauge._checks import check_count, check_positive
from cellgauge.data.chemistry import AUTO, Chemistry, check_cutoff, get_chemistry
from cellgauge.errors import CellgaugeError
from cellgauge.gauge.pack import DEFAULT_LANDING_S

OPTIONAL_PARTS = ("impedance", "phasors", "learned")


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    """The pack, its labels, and the model. A feature setting left as None suits itself to the logs."""

    capacity_ah: float
    cells: int
    chemistry: str | Chemistry  # a name, "auto", or what `read_curve` returns
    initial_soc: float | None = None
    final_soc: float | None = None
    model: str = "auto"
    rules: int = 16
    degree: int = 3
    epochs: int = 8
    folds: int = 4
    rows: int = 48_000  # drawn from the altered copies of all logs
    tuning_rounds: int = 30
    seed: int = 0
    without: tuple[str, ...] = ()
    rate_hz: float | None = None
    block_s: float | None = None
    settle_s: float | None = None
    bins_hz: tuple[float, ...] | None = None
    coherence_gate: float | None = None
    phasor_hz: float | None = None
    cutoff_v: float | None = None  # of one cell; None: the chemistry's
    # These two only set how the warnings are judged.
    landing_s: float = DEFAULT_LANDING_S
    failsafe_v: float | None = None

    @property
    def finds_chemistry(self) -> bool:
        return isinstance(self.chemistry, str) and self.chemistry.lower() == AUTO

    def __post_init__(self) -> None:
        if not self.finds_chemistry:
            check_cutoff(self.cutoff_v, get_chemistry(self.chemistry))
        limits = {
            "capacity_ah": (1e-4, 1e5),
            "cells": (1, 400),
            "rules": (1, 64),
            "degree": (1, 5),
            "epochs": (0, 200),
            "folds": (2, 20),
            "rows": (500, 500_000),
            "tuning_rounds": (0, 500),
            "seed": (0, 2**32 - 1),
            "rate_hz": (0.01, 20_000),
            "block_s": (1e-3, 1e4),
            "settle_s": (1e-3, 1e5),
            "phasor_hz": (1e-4, 1e4),
            "landing_s": (1, 1e6),
            "failsafe_v": (1, 5),
            "coherence_gate": (0, 1),
            "initial_soc": (0, 1),
            "final_soc": (0, 1),
        }
        for name, (least, most) in limits.items():
            if getattr(self, name) is not None and not least <= getattr(self, name) <= most:
                raise CellgaugeError(f"{name} must lie between {least:g} and {most:g}, not {getattr(self, name)}.")
        for name in ("cells", "rules", "degree", "epochs", "folds", "rows", "tuning_rounds", "seed"):
            check_count(name, getattr(self, name), least=0)
        for frequency_hz in () if self.bins_hz is None else self.bins_hz:
            check_positive("each of bins_hz", frequency_hz)
        if self.model not in ("auto", "poly", "anfis"):
            raise CellgaugeError(f"model must be auto, poly or anfis, not {self.model!r}.")
        if not set(self.without) <= set(OPTIONAL_PARTS):
            raise CellgaugeError(f"without takes any of {', '.join(OPTIONAL_PARTS)}.")
