"""Public data sets of real cells and flights, downloaded on first use and returned as logs.

`available` lists the sets, and `load` returns one as a `Dataset`. `files` names the files behind a set. These four
names are the package's whole public API.

The package holds no data. `sources` names each public file, `cache` and `download` fetch it, and `converters` turn it
into logs. To add a set, give it an entry in `catalogue` and a table in the folder `registry`.
"""

from cellgauge.datasets.dataset import Dataset
from cellgauge.datasets.loading import available, files, load

__all__ = ["Dataset", "available", "files", "load"]
