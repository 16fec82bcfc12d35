"""The state that a caller carries is checked, and what MLflow has stored keeps working."""

import json

import mlflow
import numpy as np
import pandas as pd
import pytest
from mlflow.exceptions import MlflowException
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

import cellgauge
from cellgauge.serving.mlflow_model.saving import save_mlflow_model
from cellgauge.serving.pieces import state_text
from tests.serving.streaming import ask, assert_holds_the_whole, in_pieces, short_flight
from tests.support import FIXTURES, ROOT

FLIGHT, _ = short_flight()
LIPO = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)


@pytest.fixture(scope="module")
def state(model):
    return ask(model, FLIGHT[:100]).state.iloc[-1]


def refusal(model, state, **params):
    with pytest.raises(MlflowException) as refused:
        ask(model, FLIGHT[100:102], state=state, **params)
    assert refused.value.get_http_status_code() == 400
    return refused.value.message


def test_only_the_last_row_has_the_state_which_is_short_and_plain(model, state):
    assert ask(model, FLIGHT[:100]).state[:-1].eq("").all()
    assert len(state) < 15_000 and json.dumps(state) == f'"{state}"'


def test_any_change_of_a_character_and_any_cut_is_refused(model, state):
    for at in [
        *range(12),
        *np.random.default_rng(0).integers(len(state), size=100),
        *range(len(state) - 5, len(state)),
    ]:
        other = "A" if state[at] != "A" else "B"
        for damaged in (state[:at] + other + state[at + 1 :], state[: at or 1], state[:at] + "\u00e9" + state[at:]):
            assert "damaged" in refusal(model, damaged)


def test_a_state_that_is_newer_too_long_or_incomplete_is_refused(model, state):
    assert "Upgrade the server" in refusal(model, state.replace("cgs1.", "cgs2."))
    assert "limit of 1,048,576" in refusal(model, state + "A" * 2**20)
    content, gauge = state_text.decode(state)
    for name in content:
        assert "damaged" in refusal(
            model, state_text.encode({key: content[key] for key in content.keys() - {name}}, gauge)
        )


def test_another_models_state_is_refused(model, state):
    for other in (LIPO, cellgauge.load_model(FIXTURES / "v1/poly"), model.for_pack(capacity_ah=5)):
        assert "another model" in refusal(other, state)


@pytest.mark.parametrize(("name", "value"), [("cells", 5), ("capacity_ah", 3), ("soh", 0.8), ("cutoff_v", 3.4)])
def test_a_parameter_that_conflicts_with_the_state_is_refused(model, state, name, value):
    assert f"{name} was" in refusal(model, state, **{name: value})


def test_parameters_that_agree_with_the_state_are_taken(model, state):
    rows = ask(model, FLIGHT[100:102], state=state, cells=4.0, capacity_ah=2.2, soh=1, cutoff_v=model.spent_v)
    pd.testing.assert_frame_equal(rows, ask(model, FLIGHT[100:102], state=state))


def test_the_state_stays_small_while_readings_repeat_on_a_stuck_clock(model):
    stuck = pd.concat([FLIGHT[:100], FLIGHT.loc[[99] * 4900]])
    rows = ask(model, stuck[100:], state=ask(model, stuck[:100]).state.iloc[-1])
    assert len(rows.state.iloc[-1]) < 16_000 and rows.fault.iloc[-1] == cellgauge.Fault.NO_READING


def test_a_state_of_version_1_goes_on(model):
    """It was taken after 200 s of this flight with a reversed sign, while two missing currents were undecided."""
    flight = pd.read_csv(ROOT / "data/flight01.csv", dtype=float)
    rest = flight[400:].assign(current_a=-flight.current_a)
    rows = ask(model, rest, state=(FIXTURES / "stream_state_v1/anfis.txt").read_text().strip())
    assert rows.soc.iloc[-1] == pytest.approx(1 - flight.discharged_ah.iloc[-1] / 2.2, abs=0.02)
    assert rows.time_s[0] == 200 and not rows.fault.any()
    assert "sign was turned" in rows.warnings[0] and "dropped 2 samples lacking" in rows.warnings[0]


def test_an_untrained_state_from_before_the_life_filter_goes_on_and_gains_the_new_columns():
    """It was taken after 200 s of this flight, with a reserve of 0.3. That release's next row is the reference."""
    flight = pd.read_csv(ROOT / "data/flight01.csv", dtype=float)
    state = (FIXTURES / "stream_state_v1/lipo.txt").read_text().strip()
    rows = in_pieces(LIPO, flight[400:], [1, 300], state=state, fixed_pack=False)
    assert (rows.soc[0], rows.remaining_s[0]) == pytest.approx((0.728, 284), rel=0.01)
    assert rows.soc.iloc[-1] == pytest.approx(1 - flight.discharged_ah.iloc[-1] / 2.2, abs=0.04)
    assert not rows.fault.any() and rows[["soh", "soh_std", "available_w"]][1:].notna().all(axis=None)
    assert abs(rows.soh.iloc[-1] - 1) < 2 * rows.soh_std.iloc[-1]


def test_mlflow_passes_the_parameters_and_the_signature_lists_the_columns(model):
    save_mlflow_model(model, "served")
    served = mlflow.pyfunc.load_model("served")
    first = served.predict(FLIGHT[:1], params={"cells": 4, "reserve": 0.1})
    rest = served.predict(FLIGHT[1:], params={"state": first.state.iloc[-1]})
    assert_holds_the_whole(pd.concat([first, rest]), served.predict(FLIGHT, params={"reserve": 0.1}))
    assert list(rest) == served.metadata.get_output_schema().input_names()


def test_a_model_with_an_earlier_signature_returns_numbers_and_refuses_pieces(model):
    inputs = Schema([ColSpec("double", name) for name in FLIGHT])
    params = ParamSchema([ParamSpec("reserve", "double", 0.2), ParamSpec("cutoff_v", "double", 3.3)])
    mlflow.pyfunc.save_model(
        "logged",
        loader_module="cellgauge.serving.pyfunc",
        data_path=str(FIXTURES / "v1/anfis"),
        signature=mlflow.models.ModelSignature(inputs, params=params),
        pip_requirements=[],
    )
    served = mlflow.pyfunc.load_model("logged")
    expected = pd.DataFrame(cellgauge.score(model, FLIGHT).columns())
    pd.testing.assert_frame_equal(served.predict(FLIGHT).astype(float), expected.astype(float))
    with pytest.raises(MlflowException, match="too short to score"):
        served.predict(FLIGHT[:4])
