"""Whatever happens to the logs and to the runs, a pack's memory is that of scoring each distinct flight once."""

import itertools
import os
import shutil
import tempfile
import warnings
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

import cellgauge
from cellgauge.serving.logbook.store import Logbook
from tests.flights import flown, memories, packs, remember
from tests.support import write_dated

SHARES = (None, 0.97, None, 0.8, 0.7, 0.66)
FLIGHTS = st.sampled_from([(pack, day) for pack in "pq" for day in range(len(SHARES))])
NAMES = st.sampled_from(["log1.csv", "log2.csv", "log10.csv", "a.csv"])  # few, so that they return
PICKS = st.integers(0, 99)


@cache
def content(pack, day):
    with tempfile.TemporaryDirectory() as folder:
        log = flown(SHARES[day], day + 10 * (pack == "q")).select(slice(None, None, 2))
        return write_dated(log, Path(folder, "log.csv"), f"2026-05-{day + 1:02} 10:00").read_bytes()


@cache
def scored_once(pack, days):
    """By the Python API, which knows no logbook."""
    if not days:
        return None
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "log.csv")).write_bytes(content(pack, days[-1]))
        model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
        return cellgauge.score(model, cellgauge.read_log(path), memory=scored_once(pack, days[:-1])).memory


def killed(work, after):
    """Runs it in a process that dies, with no cleaning up, at that statement or change of a file."""
    with warnings.catch_warnings(action="ignore"):  # of forking beside threads
        child = os.fork()
    if child:
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) in (0, 9)
        return
    steps = itertools.count()

    def dying(original):
        return lambda *arguments: os._exit(9) if next(steps) == after else original(*arguments)

    Logbook.sql, Logbook.commit, os.replace = map(dying, (Logbook.sql, Logbook.commit, os.replace))
    try:
        os._exit(work())
    finally:
        os._exit(1)


class Pilot(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root, self.moves = Path(tempfile.mkdtemp(dir=".")), itertools.count()
        self.card, self.out = self.root / "card", self.root / "out"
        self.files, self.entered, self.perhaps = {}, set(), set()  # a killed run may or may not have entered its logs

    def pick(self, number):
        return sorted(self.files)[number % len(self.files)]

    @initialize(flights=st.lists(st.tuples(FLIGHTS, NAMES), min_size=3, max_size=6))
    def start(self, flights):
        for flight, name in flights:
            self.add(flight, name)

    @rule(flight=FLIGHTS, name=NAMES)
    def add(self, flight, name):
        (self.card / flight[0]).mkdir(parents=True, exist_ok=True)
        (self.card / flight[0] / name).write_bytes(content(*flight))
        self.files[f"{flight[0]}/{name}"] = flight

    @precondition(lambda self: self.files)
    @rule(number=PICKS, name=NAMES, keep=st.booleans())
    def copy_or_rename(self, number, name, keep):
        flight = self.files[self.pick(number)]
        if not keep:
            self.delete(number)
        self.add(flight, name)

    @precondition(lambda self: self.files)
    @rule(number=PICKS)
    def delete(self, number):
        (self.card / (file := self.pick(number))).unlink()
        del self.files[file]

    @rule(with_hidden=st.booleans())
    def move_folders(self, with_hidden):
        self.card = self.card.rename(self.root / f"card{next(self.moves)}")
        if self.out.exists():
            self.out = self.out.rename(self.root / f"out{next(self.moves)}")
            if not with_hidden:
                shutil.rmtree(self.out / ".cellgauge", ignore_errors=True)

    @precondition(lambda self: self.files)
    @rule(numbers=st.lists(PICKS, min_size=1, max_size=4), after=st.integers(0, 160))
    def kill_a_run(self, numbers, after):
        files = list(map(self.pick, numbers))
        killed(lambda: remember(*(self.card / file for file in files), out=self.out), after)
        self.perhaps.add(frozenset(self.files[file] for file in files))

    @precondition(lambda self: self.files)
    @rule(numbers=st.lists(PICKS, min_size=1, max_size=4))
    def score(self, numbers):
        files = list(map(self.pick, numbers))
        assert remember(*(self.card / file for file in files), out=self.out) == 0
        self.entered |= {self.files[file] for file in files}
        runs = (it for count in range(len(self.perhaps) + 1) for it in itertools.combinations(self.perhaps, count))
        found = memories(self.out)
        (flights,) = {flights for it in runs if found == self.expected(flights := frozenset(self.entered.union(*it)))}
        self.entered, self.perhaps = set(flights), set()
        assert {pack: row[1] for pack, row in packs(self.out).items()} == {p: it.flights for p, it in found.items()}

    @staticmethod
    def expected(flights):
        days = {pack: tuple(sorted(day for own, day in flights if own == pack)) for pack, _ in flights}
        return {pack: scored_once(pack, own) for pack, own in days.items()}

    def teardown(self):
        if self.files:
            self.score([0])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_memory_is_that_of_each_distinct_flight_once():
    examples = int(os.environ.get("CELLGAUGE_EXAMPLES", 20))
    run_state_machine_as_test(Pilot, settings=settings(max_examples=examples, stateful_step_count=16))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_run_may_die_at_any_point():
    Path("p").mkdir()
    for day in (0, 4):
        Path(f"p/{day}.csv").write_bytes(content("p", day))
    remember("p/4.csv", out="start")
    for after in range(0, 100, 3):
        shutil.copytree("start", out := f"out{after}")
        killed(lambda out=out: remember("p/0.csv", out=out), after)
        assert memories(out)["p"] in (scored_once("p", (4,)), scored_once("p", (0, 4)))
        assert remember("p/0.csv", out=out) == 0 and memories(out) == {"p": scored_once("p", (0, 4))}
