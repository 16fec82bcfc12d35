"""Sends logs to a served model, whole or in pieces, without MLflow's own layer."""

import numpy as np
import pandas as pd

import cellgauge
from cellgauge.serving.mlflow_model.served import ServedModel

CHANNELS = ["time_s", "voltage_v", "current_a", "temperature_c", "speed_mps"]


def short_flight(**settings):
    """Return a flight of about four minutes to the cut-off as a table, and its true SoC at each sample."""
    settings = {"rate_hz": 2, "initial_soc": 0.32, "final_soc": 0.02, "seed": 5} | settings
    log, soc = cellgauge.simulate_flight(cellgauge.Pack(), **settings)
    return pd.DataFrame({name: getattr(log, name) for name in CHANNELS}), np.asarray(soc)


def ask(model, table, **params):
    """Answer one request with a server of its own, so that nothing but the state can carry over."""
    return ServedModel(model).predict(table, {"state": ""} | params)


def in_pieces(model, table, cuts, **params):
    """Return the rows of all the responses to a table that is cut before each of these positions."""
    responses, state = [], params.pop("state", "")
    for start, stop in zip([0, *cuts], [*cuts, len(table)], strict=True):
        responses.append(ask(model, table.iloc[start:stop], state=state, **params))
        state = responses[-1].state.iloc[-1]
    return pd.concat(responses, ignore_index=True)


def assert_holds_the_whole(pieces, whole):
    """Every row of the whole must be among the pieces' rows. The SoC may differ by 0.001 points."""
    matched = pieces.drop_duplicates("time_s").set_index("time_s").loc[whole.time_s]
    tolerances = dict.fromkeys(("soc", "soc_std", "usable_soc", "learned_soc", "soh", "soh_std"), 1e-5)
    tolerances |= dict.fromkeys(("remaining_s", "empty_s", "safe_s", "full_s", "available_w"), 0.1)
    tolerances |= {"fault": 0, "out_of_range": 0}
    for name, tolerance in tolerances.items():
        np.testing.assert_allclose(matched[name].astype(float), whole[name].astype(float), atol=tolerance, err_msg=name)
