"""Describes each public data set: its cell, its authors, its licence, and how its files become logs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cellgauge.data.log import Log
from cellgauge.datasets.converters import cyclers, flights, kollmeyer
from cellgauge.datasets.run_outs import collapse_s, cycler_limit_s
from cellgauge.errors import CellgaugeError

_CC_BY = "CC BY 4.0"
_CC_BY_AT_SECOND_HAND = "CC BY 4.0, according to third parties"  # It was not read on the publisher's own page.
_LG_CREDIT = "Kollmeyer, Vidal, Naguib and Skells: LG 18650HG2 Li-ion Battery Data, doi:10.17632/cp3473x7xv.3"
_AMOVFLY_CREDIT = "Lee, Han, Liu, Ran and Li: AMOVFLY, github.com/YujiaoHu/AMOVFLY-Dataset"


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One data set of the catalogue. `Dataset` explains the fields that it shares with this class."""

    description: str
    credit: str
    licence: str | None
    chemistry: str
    cells: int = 1
    capacity_ah: float
    cutoff_v: float
    initial_soc: float | None = 1.0
    measured_capacity_ah: float | None = None
    convert: Callable[[Path, str], Log]
    # This returns the time at which a log reached the cut-off, given the pack's voltage at the cut-off.
    find_run_out: Callable[[Log, float], float] | None = None


CATALOGUE = {
    "lg": Entry(
        description="Drive cycles of an LG 18650HG2 cell at 0, 10 and 25 °C, thinned to 1 Hz",
        credit=_LG_CREDIT,
        licence=_CC_BY_AT_SECOND_HAND,
        chemistry="nmc",
        capacity_ah=3.0,
        cutoff_v=2.8,
        convert=kollmeyer.subsampled_drive_cycle,
    ),
    "lg_frost": Entry(
        description="The same LG cell at -10 and -20 °C, to test a model that was trained on lg",
        credit=_LG_CREDIT,
        licence=_CC_BY_AT_SECOND_HAND,
        chemistry="nmc",
        capacity_ah=3.0,
        cutoff_v=2.8,
        convert=kollmeyer.subsampled_drive_cycle,
    ),
    "panasonic": Entry(
        description="Drive cycles of a Panasonic 18650PF cell at 0, 10 and 25 °C, at 10 Hz",
        credit="Kollmeyer: Panasonic 18650PF Li-ion Battery Data, doi:10.17632/wykht8y7tg.1",
        licence=_CC_BY_AT_SECOND_HAND,
        chemistry="nmc",
        capacity_ah=2.9,
        cutoff_v=2.5,
        convert=kollmeyer.drive_cycle,
    ),
    "lfp": Entry(
        description="Drive cycles of two A123 26650 LFP cells, tested at a temperature that the training logs lack",
        credit="Kawakita de Souza: A123 26650 data set, doi:10.17632/p8kf893yv3.1",
        licence=_CC_BY,
        chemistry="lfp",
        capacity_ah=2.5,
        cutoff_v=1.9,
        convert=cyclers.a123,
    ),
    "drone": Entry(
        description="Flights of one of AMOVFLY's quadcopters. The capacity and the full start are assumed",
        credit=_AMOVFLY_CREDIT,
        licence=None,
        chemistry="lipo",
        cells=4,
        capacity_ah=3.5,
        cutoff_v=3.3,
        convert=flights.amovfly_with_count,
    ),
    "amovfly": Entry(
        description="Flights of AMOVFLY's three quadcopters. The pack ran out in 21. The capacity is assumed",
        credit=_AMOVFLY_CREDIT,
        licence=None,
        chemistry="lipo",
        cells=4,
        capacity_ah=3.5,
        cutoff_v=3.3,
        initial_soc=None,
        convert=flights.amovfly,
        find_run_out=collapse_s,
    ),
    "turnigy": Entry(
        description="Pulse tests and drive cycles of a Turnigy Graphene hobby LiPo, from -10 to 40 °C",
        credit="Kollmeyer and Skells: Turnigy Graphene, doi:10.17632/4fx8cjprxm.1",
        licence=_CC_BY_AT_SECOND_HAND,
        chemistry="lipo",
        capacity_ah=5.0,
        cutoff_v=2.8,
        measured_capacity_ah=4.73,
        convert=kollmeyer.characterisation,
    ),
    "maxamps": Entry(
        description="Discharges of a MaxAmps hobby LiPo from about 85 % to empty, at 1 to 4 C",
        credit="Sapra et al., doi:10.5281/zenodo.7553043",
        licence="Apache-2.0",
        chemistry="lipo",
        capacity_ah=5.45,
        cutoff_v=3.01,
        initial_soc=None,
        convert=cyclers.maxamps,
    ),
    "melasta": Entry(
        description="Discharges of a Melasta LiHV cell, from C/10 to 9 C",
        credit="Clark, Guldahl and Tolchard, doi:10.5281/zenodo.15077312",
        licence=_CC_BY_AT_SECOND_HAND,
        chemistry="lihv",
        capacity_ah=6.55,
        cutoff_v=3.0,
        measured_capacity_ah=7.28,
        convert=cyclers.melasta,
    ),
    "matrice100": Entry(
        description="Short flights of a DJI Matrice 100. A rule has guessed the packs from the voltage",
        credit="Rodrigues et al., doi:10.1184/R1/12683453",
        licence=_CC_BY_AT_SECOND_HAND,
        chemistry="lihv",
        cells=6,
        capacity_ah=4.5,
        cutoff_v=3.3,
        initial_soc=None,
        convert=flights.matrice100,
    ),
    "samsung_30t": Entry(
        description="Slow discharges and drive cycles of a Samsung INR21700-30T cell, from -20 to 40 °C",
        credit="Kollmeyer and Skells: Samsung INR21700 30T, doi:10.17632/9xyvy2njj3",
        licence=_CC_BY_AT_SECOND_HAND,
        chemistry="nmc",
        capacity_ah=3.0,
        cutoff_v=2.5,
        measured_capacity_ah=3.05,
        convert=kollmeyer.characterisation,
    ),
    "dmegc": Entry(
        description="Random steps of current down to the cut-off, on four DMEGC cells, with a sample every 10 s",
        credit="Wang et al. 2025, github.com/Silencefrog9305/Digital-Twins-for-Battery-Using-CTA-MTL",
        licence="MIT",
        chemistry="nmc",
        capacity_ah=2.6,
        cutoff_v=2.5,
        convert=cyclers.dmegc,
        find_run_out=cycler_limit_s,
    ),
    "lg_m50": Entry(
        description="Steady discharges of an LG M50 cell, from 0 to 45 °C. The cold ones may not start full",
        credit="Widanage, by way of PyBOP, github.com/pybop-team/PyBOP",
        licence="BSD-3-Clause",
        chemistry="nmc",
        capacity_ah=5.0,
        cutoff_v=2.5,
        measured_capacity_ah=4.97,
        convert=cyclers.lg_m50,
    ),
    "leaf": Entry(
        description="Pulse tests of a Nissan Leaf's manganese cell, whose curve is unlike that of NMC",
        credit="Wiggins, Allu and Wang, doi:10.5281/zenodo.2580327",
        licence="MIT",
        chemistry="nmc",
        capacity_ah=33.1,
        cutoff_v=3.0,
        measured_capacity_ah=30.7,
        convert=cyclers.leaf,
    ),
}


def entry_of(name: str) -> Entry:
    """Return the entry of a data set. Raise `CellgaugeError` if there is none of that name."""
    if name not in CATALOGUE:
        raise CellgaugeError(f"there is no data set named {name!r}. Choose among {', '.join(CATALOGUE)}.")
    return CATALOGUE[name]


def licence_sentence(licence: str | None) -> str:
    """Return what a user is told about a data set's licence."""
    if licence is None:
        return "No licence was found for it, so ask its authors before you share it or a model trained on it."
    return f"Its licence is {licence}."
