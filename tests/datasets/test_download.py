"""Downloads small files of our own from a server on loopback, and from a folder."""

import io
import socket
import sys
import traceback
from pathlib import Path

import pytest

from cellgauge import CellgaugeError, datasets
from cellgauge.datasets import cache, sources
from tests.datasets.publishing import lay_out


def cached_files():
    return sorted(path for path in Path("cache").absolute().rglob("*") if path.is_file())


def failure_of(**options):
    with pytest.raises(CellgaugeError) as failure:
        datasets.load("lg", **options)
    return str(failure.value)


def test_the_first_use_downloads_each_file_once_and_the_second_none(server, capsys):
    datasets.load("lg")
    assert server.requested == list(server.contents)
    assert {path.read_bytes() for path in cached_files()} == set(server.contents.values())
    capsys.readouterr()

    assert len(datasets.load("lg")) == 3
    assert server.requested == list(server.contents) and capsys.readouterr().err == ""


def test_the_size_and_the_licence_are_said_before_the_first_request(server, capsys):
    size_mb = sum(map(len, server.contents.values())) / 1e6
    server.contents.clear()
    failure_of()
    said = capsys.readouterr()
    assert f"3 files of {size_mb:.1f} MB" in said.err and "CC BY 4.0" in said.err and "Kollmeyer" in said.err
    assert said.out == ""


def test_a_set_without_a_licence_says_so(server, capsys):
    with pytest.raises(CellgaugeError):
        datasets.load("amovfly")
    assert "No licence was found" in capsys.readouterr().err


@pytest.mark.parametrize(("progress", "is_drawn"), [(True, True), (False, False)])
def test_a_terminal_gets_a_progress_bar_that_ends_full(server, monkeypatch, progress, is_drawn):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    datasets.load("lg", progress=progress)
    assert ("100%" in terminal.getvalue()) == is_drawn


def test_an_interrupted_download_keeps_the_whole_files_and_goes_on_from_there(server):
    first, second, third = server.contents
    server.cuts_off.append(second)
    assert "the connection broke" in failure_of()
    assert [path.read_bytes() for path in cached_files()] == [server.contents[first]]

    assert len(datasets.load("lg")) == 3
    assert server.requested == [first, second, second, third]


def test_ctrl_c_leaves_no_half_of_a_file(server, monkeypatch):
    def interrupt(self, chunk):
        raise KeyboardInterrupt

    monkeypatch.setattr(cache._MeteredFile, "write", interrupt)
    with pytest.raises(KeyboardInterrupt):
        datasets.load("lg")
    assert cached_files() == []


def test_a_passing_failure_is_tried_again(server, monkeypatch):
    monkeypatch.setattr(cache, "_RETRIES", 1)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    server.cuts_off.append(next(iter(server.contents)))
    assert len(datasets.load("lg")) == 3


@pytest.mark.parametrize("change", [lambda it: it[::-1], lambda it: it[:-1], lambda it: 100 * it, lambda it: b""])
def test_a_wrong_file_on_the_server_never_enters_the_cache(server, change):
    first = next(iter(server.contents))
    server.contents[first] = change(server.contents[first])
    message = failure_of()
    assert "wrong checksum" in message and str(Path("cache", first).absolute()) in message
    assert cached_files() == []


def test_without_a_network_following_the_error_by_hand_loads_the_set(server):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # Nothing listens on this port, and nothing else can take it.
        mirror = f"http://127.0.0.1:{closed.getsockname()[1]}"
        for place, content in server.contents.items():
            message = failure_of(mirror=mirror)
            url, path = (line.strip() for line in message.splitlines() if line.startswith("  "))
            assert "could not be reached" in message
            assert url == "https://raw.githubusercontent.com/" + place.replace(" ", "%20").replace("#", "%23")
            Path(path).write_bytes(content)
        assert len(datasets.load("lg", mirror=mirror)) == 3


def test_a_file_that_the_server_lacks_is_named_with_the_answer(server):
    server.contents.popitem()
    assert "the server answered 404" in failure_of()


def test_a_damaged_file_in_the_cache_is_fetched_again(server):
    voltages_v = [log.voltage_v.tolist() for log in datasets.load("lg")]
    damaged = cached_files()[0]
    damaged.write_bytes(damaged.read_bytes().replace(b"4.1", b"3.1"))
    assert "which has the wrong checksum" in failure_of(download_if_missing=False)
    assert [log.voltage_v.tolist() for log in datasets.load("lg")] == voltages_v
    assert len(server.requested) == 4


def test_with_downloads_off_nothing_is_requested(server):
    assert "downloads are off" in failure_of(download_if_missing=False)
    assert server.requested == []


@pytest.mark.parametrize("spelling", [str, lambda folder: folder.absolute().as_uri()], ids=["path", "file URL"])
def test_the_mirror_may_be_a_folder_which_is_left_as_it_was(server, monkeypatch, spelling):
    stick = lay_out(server.contents, Path("a stick"))
    monkeypatch.setenv("CELLGAUGE_DATA_MIRROR", spelling(stick))
    assert len(datasets.load("lg")) == 3 and server.requested == []
    assert {path.read_bytes() for path in stick.rglob("*.csv")} == set(server.contents.values())


def test_a_cached_file_is_as_readable_as_any_other_new_file(server):
    datasets.load("lg")
    Path("other").touch()
    assert {path.stat().st_mode for path in cached_files()} == {Path("other").stat().st_mode}


def test_one_cache_is_a_mirror_for_another(server):
    datasets.load("lg", data_home="first")
    assert len(datasets.load("lg", data_home="second", mirror="first")) == 3
    assert len(server.requested) == 3 and cached_files() == []


def test_a_folder_that_lacks_the_file_is_named(server):
    assert "is not a folder" in failure_of(mirror="empty")
    Path("empty").mkdir()
    message = failure_of(mirror="empty")
    assert str(Path("empty").absolute()) in message and "No such file" in message


def test_without_a_mirror_the_files_come_from_their_origin(server, monkeypatch):
    monkeypatch.setattr(sources, "ORIGIN", server.url)
    monkeypatch.delenv("CELLGAUGE_DATA_MIRROR")
    assert len(datasets.load("lg")) == 3 and len(server.requested) == 3


def test_a_mirrors_password_is_never_shown(server, capsys):
    server.contents.clear()
    mirror = server.url.replace("://", "://ada:s3cr@t@")
    with pytest.raises(CellgaugeError, match="404") as failure:
        datasets.load("lg", mirror=mirror)
    shown = "".join(traceback.format_exception(failure.value)) + capsys.readouterr().err
    assert "s3cr" not in shown and "t@" not in shown


def test_a_cache_that_cannot_be_written_is_named(server):
    Path("cache").write_text("my own file")
    assert failure_of().startswith(f"{Path('cache').absolute()}: the cache cannot be written")
    assert Path("cache").read_text() == "my own file"


@pytest.mark.skipif(sys.platform != "linux", reason="the place of the user's cache is Linux's")
def test_the_default_cache_is_the_users(server, monkeypatch):
    monkeypatch.delenv("CELLGAUGE_DATA_HOME")
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("xdg").absolute()))
    datasets.load("lg")
    assert len(list(Path("xdg/cellgauge/datasets").rglob("*.csv"))) == 3


def test_the_list_of_files_says_which_are_cached(server):
    first = next(iter(server.contents))
    lay_out({first: server.contents[first]}, Path("cache"))
    assert datasets.files("lg")["is_cached"].tolist() == [True, False, False] and server.requested == []
