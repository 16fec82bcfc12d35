"""Files without a header: bare rows whose columns are named by number, and an iCharger's card log."""

import time

import numpy as np
import pytest

from cellgauge import CellgaugeError, ReadOptions, read_log, read_logs

START_S = 1_712_180_400
SECONDS = np.arange(0, 600, 15)
VOLTS = np.round(4.18 - SECONDS / 5000, 4)
BANNER = "@Model:308DUO; Fireware:V2.09; Hardware:V2.00; SN:0000000000\0\r\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "log.txt").write_text(text, encoding="utf-8")
        return tmp_path / "log.txt"

    return save


@pytest.mark.parametrize(
    ("preamble", "row", "time_column", "voltage_column"),
    [
        ("", "{date};{unix};{v}", 2, 3),
        ("", "{date};{unix};{v}", 1, 3),
        ("", "{date},ok,{v},3,0", 1, 3),
        ("", "{date} {unix} {v}", 6, 7),
        ("", "{iso}\t{v}V", 1, 2),
        ("", "$1;1;{unix};{v};;0", 3, 4),
        ("Logger started\n# build 12\n\n", "{iso},{v}", 1, 2),
        ("stamp,reading\n", "{iso},{v}", 1, 2),
    ],
)
def test_columns_are_named_by_number(saved, preamble, row, time_column, voltage_column):
    rows = []
    for unix, volts in zip(START_S + SECONDS, VOLTS, strict=True):
        date = time.gmtime(unix)
        rows.append(
            row.format(date=time.asctime(date), iso=time.strftime("%Y-%m-%d %H:%M:%S", date), unix=unix, v=volts)
        )
    options = ReadOptions(columns={"time": str(time_column), "voltage": str(voltage_column)})
    log = read_log(saved(preamble + "\n".join(rows)), options)
    np.testing.assert_allclose(log.time_s - log.time_s[0], SECONDS)
    np.testing.assert_allclose(log.voltage_v, VOLTS)


def test_without_those_numbers_the_error_offers_them(saved):
    with pytest.raises(CellgaugeError, match="no time column among 1, 2, 3"):
        read_log(saved("".join(f"Wed Apr  3 21:40:{second:02} 2024;{second};4.1\n" for second in range(20))))


def card_records(channel=1, centiamperes=-500, inputs=8, cells=3):
    for second in range(0, 200, 2):
        cell_mv = 3900 + second * np.sign(centiamperes)
        slots = ";".join(str(cell_mv + slot if slot < cells else 0) for slot in range(inputs))
        charge_mah = round(centiamperes * second / 360)
        readings = f"{centiamperes};24100;{cells * cell_mv};{charge_mah};350;215;{slots}"
        yield f"${channel};2;{1000 * second};1;0;{readings};17\r\n"


@pytest.mark.parametrize("banner", [BANNER, ""], ids=["banner", "bare"])
@pytest.mark.parametrize(("centiamperes", "inputs"), [(-500, 6), (250, 10)])
def test_an_ichargers_card_log(saved, banner, centiamperes, inputs):
    log = read_log(saved(banner + "".join(card_records(centiamperes=centiamperes, inputs=inputs))))
    assert (log.format, log.cells, log.duration_s, log.warnings) == ("icharger", 3, 198, ())
    assert log.voltage_v[0] == pytest.approx(11.7) and log.temperature_c[0] == 21.5
    assert log.counted_ah()[-1] == pytest.approx(-centiamperes / 100 * 198 / 3600)


def test_records_of_resistance_are_passed_over_and_a_cut_off_one_is_reported(saved):
    records = list(card_records())
    records.insert(9, "$1;128;16000;320;170;28;29;28;0;0;0;0;0;1\r\n")
    log = read_log(saved(BANNER + "".join(records)[:-12]))
    assert len(log) == 99 and [finding.code for finding in log.findings] == ["rows_skipped"]


def test_each_channel_of_a_charger_is_a_battery(saved):
    pairs = zip(card_records(), card_records(channel=2, centiamperes=100, cells=6), strict=True)
    logs = read_logs(saved(BANNER + "".join(first + second for first, second in pairs)))
    assert [(log.cells, log.current_a[0]) for log in logs] == [(3, 5), (6, -1)]
