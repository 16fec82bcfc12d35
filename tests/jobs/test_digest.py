from cellgauge.jobs.digest import Digest


def told(*rows):
    digest = Digest()
    for name, warnings, risk in rows:
        digest.add(name, warnings)
        digest.add_risk(name, risk, "sagged" * (risk > 1))
    return list(digest.lines("summary.csv"))


def test_a_few_warnings_are_told_whole():
    assert told(("a", ["cut off", "a gap"], 0), ("b", [], 0)) == ["a: cut off", "a: a gap"]


def test_of_many_only_those_that_need_action_are_told_and_each_once():
    usual = [(f"log{n}", ["a gap", f"took {n + 1} Ah. Give --capacity-ah if you know it"], n % 7) for n in range(20)]
    odd = ("odd", ["could be lipo or nmc. Name the chemistry", "its scores took the place of those of x"], 9)
    assert told(*usual, odd) == [
        "log0: took 1 Ah. Give --capacity-ah if you know it (20 logs are alike)",
        "odd: could be lipo or nmc. Name the chemistry",
        "odd: its scores took the place of those of x",
        "odd: sagged (the worst of 15 logs with a risk)",
        "42 warnings in all; see summary.csv",
    ]
