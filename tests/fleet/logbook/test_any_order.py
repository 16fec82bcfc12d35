"""Whatever happens to the logs and to the runs, a pack's memory is that of scoring each distinct flight once."""

import io
import itertools
import os
import shutil
import tempfile
import warnings
from collections import Counter
from contextlib import redirect_stderr
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

import cellgauge
from cellgauge.cli.main import main
from cellgauge.fleet.logbook.history import flight_row, stored_history
from cellgauge.fleet.logbook.store import Logbook, open_logbook
from tests.flights import flown, memories, packs, remember
from tests.support import write_dated

SHARES = (None, 0.97, None, 0.8, 0.7, 0.66)
FLIGHTS = st.sampled_from([(pack, day) for pack in "pq" for day in range(len(SHARES))])
NAMES = st.sampled_from(["log1.csv", "log2.csv", "log10.csv", "a.csv"])  # few, so that they return
PICKS = st.integers(0, 99)
OWN_FILES = ("logbook.sqlite", ".cellgauge/logbook.crc", ".cellgauge/{}.flights", "{}.json", "summary.csv")
HARMS = ("empty", "delete", "truncate", "restore")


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
        self.backups = []  # of each file's content, by its name
        self.lost_samples = set()  # flights whose samples may have gone with a logbook, and have not been scored since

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
        self.lost_samples -= {self.files[file] for file in files}
        runs = (it for count in range(len(self.perhaps) + 1) for it in itertools.combinations(self.perhaps, count))
        possible = {frozenset(self.entered.union(*it)) for it in runs}
        self.entered, self.perhaps = set(self.check_against(possible)), set()
        own = self.out / "packs"
        self.backups.append({path.relative_to(own): path.read_bytes() for path in own.rglob("*") if path.is_file()})

    def check_against(self, possible):
        """Returns the one of these sets of flights that the logbook holds."""
        listed = {(pack, int(it["date"][8:10]) - 1) for pack in packs(self.out) for it in self.flights_of(pack)}
        assert listed in possible
        counts = Counter(pack for pack, _ in listed)
        found, expected = memories(self.out), self.expected(listed)
        assert {pack: row[1] for pack, row in packs(self.out).items()} == counts
        assert {pack: (it.flights, it.cutoffs) for pack, it in found.items()} == {
            pack: (it.flights, it.cutoffs) for pack, it in expected.items()
        }
        # A flight without its samples cannot be scored again after an earlier one, so then only the counts are exact.
        for pack in counts.keys() - {pack for pack, _ in self.lost_samples}:
            assert found[pack] == expected[pack]
        return listed

    def flights_of(self, pack):
        with open_logbook(self.out / "packs") as book:
            return list(map(flight_row, stored_history(book, pack)))

    @precondition(lambda self: self.entered and not self.perhaps)
    @rule(name=st.sampled_from(OWN_FILES), harm=st.sampled_from(HARMS), number=PICKS, share=st.floats(0, 0.999))
    def harm_a_file(self, name, harm, number, share):
        """Every file but a deleted memory, which starts its pack afresh, comes back from the others."""
        pack = sorted(self.entered)[number % len(self.entered)][0]
        path = self.out / "packs" / (name := name.format(pack))
        content, known = path.read_bytes(), memories(self.out)
        older = [it[Path(name)] for it in self.backups if Path(name) in it] or [content]
        harmed = {"empty": b"", "truncate": content[: int(share * len(content))], "restore": older[number % len(older)]}
        path.unlink() if harm == "delete" else path.write_bytes(harmed[harm])
        with redirect_stderr(io.StringIO()) as told:
            assert main(["logbook", str(self.out)]) == 0
        if name == "logbook.sqlite":
            self.lost_samples |= self.entered
        if (name, harm) == (f"{pack}.json", "delete"):
            self.entered, self.backups = {it for it in self.entered if it[0] != pack}, []
            del known[pack]
        elif name.endswith((".sqlite", ".flights", ".json")) and harm != "restore" and harmed.get(harm) != content[:-1]:
            assert "rebuilt" in told.getvalue()
        assert memories(self.out) == known
        self.lost_samples &= self.entered
        self.check_against({frozenset(self.entered)})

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


@pytest.mark.parametrize("name", OWN_FILES)
@pytest.mark.parametrize("harm", HARMS)
def test_each_file_may_come_to_each_harm(name, harm):
    """The random runs above are too few to be sure of every pair."""
    pilot = Pilot()
    pilot.start([(("p", day), f"{day}.csv") for day in (0, 3, 4, 5)])
    for numbers in ([0], [2]):
        pilot.score(numbers)
    pilot.harm_a_file(name, harm, 0, 0.6)
    for numbers in ([1], [3, 0], [2]):
        pilot.score(numbers)
    assert not pilot.lost_samples and packs(pilot.out)["p"][1] == 4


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
