from dataclasses import replace

import numpy as np
import pytest

from cellgauge import CellgaugeError, Log, Pack, read_log, simulate_flight
from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.findings.training import BrokenCount
from cellgauge.training.labels import Labeller
from tests.support import REAL_FILES, needs_real_files

LIPO = Labeller(CHEMISTRIES["lipo"], 4, 2.2)


def test_a_part_used_pack_is_anchored_on_its_rested_voltage(flight):
    np.testing.assert_allclose(LIPO.label(flight[0]).soc, flight[1], atol=0.005)


def test_a_log_that_starts_under_load_is_never_taken_as_full(flight):
    with pytest.raises(CellgaugeError, match="no rest"):
        LIPO.label(flight[0].select(slice(1000, None)))


def test_a_rest_on_the_lfp_plateau_is_no_anchor():
    log = simulate_flight(Pack(chemistry="lfp"), initial_soc=0.55, final_soc=0.4, rate_hz=1).log
    with pytest.raises(CellgaugeError, match="no rest at a voltage that tells"):
        Labeller(CHEMISTRIES["lfp"], 4, 2.2).label(log)


def test_the_loggers_counter_outranks_the_sampled_current():
    log, soc = simulate_flight(rate_hz=1)
    labelled = replace(LIPO, initial_soc=1.0).label(replace(log, current_a=1.03 * log.current_a))
    np.testing.assert_allclose(labelled.soc, soc, atol=1e-9)


def test_with_both_socs_each_log_has_its_own_capacity():
    log, soc = simulate_flight(Pack(soh=0.8), rate_hz=1)
    assert replace(LIPO, initial_soc=1.0, final_soc=soc[-1]).label(log).capacity_ah == pytest.approx(1.76)


def test_a_count_that_leaves_the_pack_is_refused(flight):
    with pytest.raises(CellgaugeError, match="Check the capacity"):
        replace(LIPO, capacity_ah=1.0).label(flight[0])


def test_cycles_with_charging_follow_the_charge():
    cycle = np.repeat([0, 2.2, 0, -2.2], [700, 2000, 700, 1700])
    log, soc = Pack().run(1, current_a=np.tile(cycle, 3), soc=0.9)
    np.testing.assert_allclose(LIPO.label(replace(log, discharged_ah=None)).soc, soc, atol=0.005)


@needs_real_files
def test_each_full_charge_of_a_real_cycler_log_ends_at_one():
    log = read_log(REAL_FILES / "logs/cycler/CS2_35_9_8_10.xlsx")
    soc = Labeller(CHEMISTRIES["nmc"], 1, 1.1).label(log).soc
    starts = np.flatnonzero(np.diff((log.current_a > 1).astype(int)) == 1)
    assert len(starts) == 7 and soc[starts] == pytest.approx(1, abs=0.01)
    assert soc.min() == pytest.approx(1 - 1.03 / 1.1, abs=0.03)


def test_a_gap_that_may_hide_charge_is_a_finding_and_ends_the_count():
    time_s = np.r_[np.arange(300.0), 900 + np.arange(100.0)]
    log = Log(time_s, np.full(400, 15.5), np.repeat([1.0, 9.0], [300, 100]))
    labelled = replace(LIPO, initial_soc=1.0).label(log)
    assert labelled.log.findings == (BrokenCount(used_from_s=0.0, used_until_s=299.0),)
    assert labelled.log.warnings == ("a gap breaks the count; only one side of it is used",)
