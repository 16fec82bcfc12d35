"""Publishes small files of our own as a data set, on a server that listens on loopback."""

import csv
import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import numpy as np
import pandas as pd

import cellgauge
from cellgauge.datasets import sources

REPOSITORY = "a-lab/its-cells"
COMMIT = "0123456789abcdef0123456789abcdef01234567"


def lg_csv(time_s, voltage_v, current_a, temperature_c):
    """Return a file in the format of the LG cell's, whose cycler counts a discharge as negative."""
    drawn_ah = np.concatenate([[0], np.cumsum(np.diff(time_s) * current_a[1:])]) / 3600
    columns = {
        "Time [s]": time_s,
        "Voltage [V]": voltage_v,
        "Current [A]": -current_a,
        "Temperature [degC]": temperature_c,
        "Capacity [Ah]": -drawn_ah,
    }
    return pd.DataFrame(columns).to_csv(index=False).encode()


def steady_discharge(current_a, duration_s=3600):
    time_s = np.arange(duration_s + 1.0)
    return lg_csv(time_s, 4.1 - 1e-4 * current_a * time_s, np.full(len(time_s), current_a), 25.0)


def register(dataset, logs):
    """Write a set's table into the registry, and return the content of each of its files by its place.

    Each log is a tuple of its name, its split, its pack, its file's content, and perhaps its part of that file.
    """
    contents = {}
    with (sources.REGISTRY / f"{dataset}.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["log", "split", "pack", "repository", "commit", "path", "part", "size_bytes", "sha256"])
        for name, split, pack, content, *part in logs:
            digest = hashlib.sha256(content).hexdigest()
            path = f"25 degC/run #{digest[:6]}.csv"  # The real paths have characters that an address must escape.
            table.writerow([name, split, pack, REPOSITORY, COMMIT, path, "".join(part), len(content), digest])
            contents[f"{REPOSITORY}/{COMMIT}/{path}"] = content
    return contents


def _simulated_cycle(temperature_c, seed):
    cell = cellgauge.Pack(chemistry="nmc", cells=1, capacity_ah=3.0, temperature_c=temperature_c)
    log = cellgauge.simulate_flight(cell, rate_hz=1, hover_c=2, final_soc=0.25, seed=seed).log
    return lg_csv(log.time_s, log.voltage_v, log.current_a, log.temperature_c)


def register_simulated_lg():
    """Register a few simulated discharges under the names of the LG cell's logs, and return their files."""
    training = [(f"{celsius}C_Mixed1", "train", "cell", _simulated_cycle(celsius, celsius)) for celsius in (0, 10, 25)]
    contents = register("lg", [*training, ("25C_US06", "test", "cell", _simulated_cycle(25, 1))])
    return contents | register("lg_frost", [("n10C_US06", "test", "cell", _simulated_cycle(-10, 2))])


def lay_out(contents, folder):
    for place, content in contents.items():
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        (folder / place).write_bytes(content)
    return folder


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        place = unquote(self.path.lstrip("/"))
        self.server.requested.append(place)
        if place not in self.server.contents:
            self.send_error(404)
            return
        content = self.server.contents[place]
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        is_cut_off = place in self.server.cuts_off
        if is_cut_off:
            self.server.cuts_off.remove(place)
        self.wfile.write(content[: len(content) // 2] if is_cut_off else content)

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    """Yield a server of its `contents`. It breaks the connection once for each mention of a place in `cuts_off`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.contents = {}
        server.requested = []
        server.cuts_off = []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
