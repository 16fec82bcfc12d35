"""Flies simulated packs to their cut-off, each with one known defect, and checks that the right cause is named."""

from dataclasses import replace

import pytest

from cellgauge import Fault, Pack, simulate_flight
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.identify import PackOptions
from tests.support import delivered_ah

RATED_AH = 2.2


def assessed(log, cutoff_v=3.3, has_cells=False, has_thermometer=False):
    log = replace(
        log,
        discharged_ah=None,
        cell_voltages_v=log.cell_voltages_v if has_cells else None,
        temperature_c=log.temperature_c if has_thermometer else None,
    )
    return assess("lipo", log, ScoreOptions(pack=PackOptions(capacity_ah=RATED_AH, cells=4, cutoff_v=cutoff_v)))


def spent(cutoff_v=3.3, initial_soc=1.0, hover_c=4.5, **pack):
    flown = Pack(diffusion_s=20, **pack)
    return simulate_flight(
        flown, rate_hz=2, initial_soc=initial_soc, final_soc=0, hover_c=hover_c, cutoff_v=cutoff_v
    ).log


@pytest.mark.parametrize(
    ("cause", "flight", "sensors"),
    [
        ("part_charge", {"initial_soc": 0.6}, {}),
        ("capacity", {"soh": 0.7, "cell_shares": (1, 1, 0.99, 1)}, {"has_cells": True}),
        ("weak_cell", {"cell_shares": (1, 1, 0.7, 1)}, {"has_cells": True}),
        ("capacity_or_cell", {"cell_shares": (1, 1, 0.7, 1)}, {}),
        ("resistance", {"resistance_scale": 2.4, "cutoff_v": 3.4}, {"has_thermometer": True}),
        ("cold", {"temperature_c": -3, "cutoff_v": 3.4}, {"has_thermometer": True}),
        ("cold_or_resistance", {"temperature_c": -3, "cutoff_v": 3.4}, {}),
        ("load", {"hover_c": 14}, {"has_thermometer": True}),
    ],
)
def test_an_early_run_out_names_its_cause(cause, flight, sensors):
    found = assessed(spent(**flight), flight.get("cutoff_v", 3.3), **sensors)
    assert found.figures().causes.split()[0] == cause
    assert "because of" in str(found.risks()[0].finding)


def test_a_sound_pack_that_is_flown_to_its_cut_off_has_no_cause():
    log = spent()
    ending = assessed(log).ending
    assert ending.ran_out and not ending.causes
    assert ending.drawn_ah == pytest.approx(delivered_ah(log), rel=0.01)


def test_a_part_charge_does_not_hide_a_worn_pack():
    from_full_ah = delivered_ah(spent(soh=0.7))
    ending = assessed(spent(soh=0.7, initial_soc=0.6)).ending
    assert ending.delivered_ah == pytest.approx(from_full_ah, rel=0.1)
    assert set(ending.causes) == {"part_charge", "capacity_or_cell"}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("share", [0.5, 0.6, 0.7])
def test_a_collapse_that_was_flown_through_is_not_blamed_on_a_connector(share, seed):
    pack = Pack(diffusion_s=20, cell_shares=(1, 1, share, 1))
    found = assessed(simulate_flight(pack, rate_hz=2, final_soc=0.83 - share, hover_c=4.5, seed=seed).log)
    assert not found.diagnosis.spoils_health and found.ending.causes[0] == "capacity_or_cell"
    assert found.ending.delivered_ah == pytest.approx(share * RATED_AH, rel=0.05)


@pytest.mark.parametrize("ohm", [0.2, 0.3])
def test_a_connector_that_causes_the_cut_off_is_still_named(ohm):
    log = simulate_flight(rate_hz=2, final_soc=0.3).log
    found = assessed(replace(log, voltage_v=log.voltage_v - (log.time_s > 350) * ohm * log.current_a))
    assert found.diagnosis.fault == Fault.RESISTANCE and found.ending.causes == ("resistance",)
