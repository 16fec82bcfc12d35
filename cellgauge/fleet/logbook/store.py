"""Opens and queries the logbook's file, which is an SQLite database that is synced to disk at each commit."""

import hashlib
import json
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, fields
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple, cast

from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.identify import PackOptions, Source
from cellgauge.data.chemistry import Chemistry
from cellgauge.errors import CellgaugeError
from cellgauge.fleet.logbook.entry import COUNTED, Entry
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.store import manifest_of, model_from
from cellgauge.serving.batches.packs import file_name

LOGBOOK = "logbook.sqlite"
FORMAT_VERSION = 2
_FIXED_PACK = "fixed_pack"  # the key of the setting for a built-in pack
SAMPLES_MARK = "samples "  # This starts the mark that holds the checksum of an entry's samples.
_APPLICATION_ID = int.from_bytes(b"CGLB", "big")
_SQLITE_MAGIC = b"SQLite format 3\0"  # Every SQLite file starts with these bytes.
_APPLICATION_ID_OFFSET = 68  # in SQLite's header
_LOCK_TIMEOUT_S = 60.0  # This is how long a run waits for another process to commit.
_COMMIT_EVERY_S = 1.0  # A sync takes longer than scoring a flight, so the flights of one second share a commit.
ENTRY_FIELDS = [field.name for field in fields(Entry)]


class DamagedLogbookError(CellgaugeError):
    """The logbook's file cannot be read, or does not hold what was written to it."""


class Pack(NamedTuple):
    """One row of the table `packs`."""

    name: str
    family: str  # the name before a size was added to it
    file: str  # the name of the memory file, without its suffix
    is_stale: bool  # The memory file and the summary may lag behind the pack's entries.
    written: str | None  # the text that the logbook last wrote to the memory file, or imported from it
    deleted: str | None  # the text that the memory file held when the user deleted it
    summary: str | None  # the pack's `PackRow` with its `StoredRecord`, as JSON


def is_logbook(path: Path) -> bool:
    """Return whether a file is a logbook, even if a power cut has cut its start short or left it blank."""
    with path.open("rb") as file:
        head = file.read(_APPLICATION_ID_OFFSET + 4)
    is_blank = not head.strip(b"\0\xff")
    is_sqlite = _SQLITE_MAGIC.startswith(head[: len(_SQLITE_MAGIC)])
    application_id = head[_APPLICATION_ID_OFFSET:]
    return is_blank or (is_sqlite and application_id in (b"", _APPLICATION_ID.to_bytes(4, "big")))


def digest(*values: Any) -> str:
    """Return a hash of the `repr` of some values. Digests are stored, so the values' types and order must stay."""
    return hashlib.blake2b(repr(values).encode(errors="backslashreplace"), digest_size=16).hexdigest()


def samples_mark(parquet: bytes) -> str:
    """Return the mark that holds the checksum of an entry's samples."""
    return SAMPLES_MARK + hashlib.blake2b(parquet, digest_size=8).hexdigest()


def _settings_row(source: Source, options: ScoreOptions) -> tuple[str, str | None, str | None]:
    """Return the columns of the table `settings`: the options, and either a chemistry or a model's id."""
    # The row's id is a digest of this text, which must therefore stay as it was for a pack that is not built in.
    options_json = json.dumps(asdict(options.pack) | ({_FIXED_PACK: True} if options.fixed_pack else {}))
    if isinstance(source, GaugeModel):
        manifest, _ = manifest_of(source)
        return options_json, None, digest(manifest)
    chemistry = source if isinstance(source, str) else asdict(source)
    return options_json, json.dumps(chemistry), None


def _options_from(text: str) -> ScoreOptions:
    """Decode stored options."""
    stored = json.loads(text)
    is_fixed = bool(stored.pop(_FIXED_PACK, False))
    return ScoreOptions(pack=PackOptions(**stored), fixed_pack=is_fixed)


def _chemistry_from(text: str) -> Source:
    """Decode a stored chemistry, which is either a name or the fields of a `Chemistry`."""
    stored = json.loads(text)
    if isinstance(stored, dict):
        stored["curve_v"] = tuple(stored["curve_v"])
        return Chemistry(**stored)
    name: str = stored
    return name


def settings_id(source: Source, options: ScoreOptions) -> str:
    """Return the id under which the logbook stores a model or chemistry together with the options for the pack."""
    return digest(*_settings_row(source, options))


def _script(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _upgrade_script() -> str:
    """Return the SQL that turns the tables of version 1 into those of the present format."""
    return f"{_script('schema_2.sql')} PRAGMA user_version = {FORMAT_VERSION};"


class Logbook:
    """An open logbook, with the queries that several modules share. `open_logbook` creates it."""

    def __init__(self, folder: Path, connection: sqlite3.Connection) -> None:
        self.folder = folder
        self._connection = connection
        self._committed_s = time.monotonic()
        self._settings: dict[str, tuple[Source, ScoreOptions]] = {}  # those already decoded, by their id

    def sql(self, statement: str, *values: Any) -> sqlite3.Cursor:
        """Run an SQL statement, with `values` in place of its question marks."""
        return self._connection.execute(statement, values)

    def value(self, statement: str, *values: Any) -> Any:
        """Run a query. Return the first value of its first row, or None if it finds no row."""
        row = self.sql(statement, *values).fetchone()
        return row[0] if row else None

    def commit(self) -> None:
        """Commit all changes, and sync them to disk."""
        self._connection.commit()
        self._committed_s = time.monotonic()

    def commit_soon(self) -> None:
        """Commit, unless the last commit was very recent. The caller must call `commit` at the end."""
        if time.monotonic() - self._committed_s > _COMMIT_EVERY_S:
            self.commit()

    def is_upgraded(self) -> bool:
        """Return whether the file has the tables of the present format."""
        return bool(self.value("SELECT 1 FROM sqlite_master WHERE name = 'pack_marks'"))

    def upgrade(self) -> None:
        """Bring a file of an earlier format to the present one. Call this before anything is written to it."""
        if not self.is_upgraded():
            self._connection.executescript(f"BEGIN IMMEDIATE; {_upgrade_script()} COMMIT;")

    def entries(self, condition: str, *values: Any) -> list[Entry]:
        """Return the entries that meet an SQL condition, which may end in ORDER BY and LIMIT."""
        statement = f"SELECT {', '.join(ENTRY_FIELDS)} FROM entries WHERE {condition}"
        return [Entry(*row) for row in self.sql(statement, *values)]

    def entry(self, entry_id: str) -> Entry | None:
        """Return the entry with this id, or None."""
        return next(iter(self.entries("id = ?", entry_id)), None)

    def entries_of(self, pack: str) -> list[Entry]:
        """Return the entries that count in a pack's history."""
        return self.entries("pack = ? AND status = ?", pack, COUNTED)

    def marked(self, mark: str, most: int) -> list[Entry]:
        """Return up to `most` entries that have this mark, whatever their status."""
        return self.entries("id IN (SELECT entry FROM marks WHERE mark = ? LIMIT ?)", mark, most)

    def put(self, entry: Entry, marks: Iterable[str] = ()) -> None:
        """Add or change an entry, and give it these marks. The packs that it leaves and joins become stale."""
        self.sql(
            "UPDATE packs SET is_stale = 1 WHERE name IN (?, (SELECT pack FROM entries WHERE id = ?))",
            entry.pack,
            entry.id,
        )
        statement = f"REPLACE INTO entries ({', '.join(ENTRY_FIELDS)}) VALUES ({', '.join('?' * len(ENTRY_FIELDS))})"
        self.sql(statement, *(getattr(entry, name) for name in ENTRY_FIELDS))
        self.put_marks(entry.id, marks)

    def put_marks(self, entry_id: str, marks: Iterable[str]) -> None:
        """Give an entry these marks, in addition to those that it has."""
        for mark in marks:
            self.sql("INSERT OR IGNORE INTO marks VALUES (?, ?)", mark, entry_id)

    def put_samples(self, entry_id: str, parquet: bytes) -> None:
        """Store an entry's samples, and their checksum as a mark."""
        self.sql("REPLACE INTO samples VALUES (?, ?)", entry_id, parquet)
        self.put_marks(entry_id, [samples_mark(parquet)])

    def has_inputs(self, entry: Entry) -> bool:
        """Return whether the logbook holds both the samples and the settings that a replay of this entry needs."""
        statement = "SELECT 1 FROM samples, settings WHERE samples.id = ? AND settings.id = ?"
        return bool(self.value(statement, entry.id, entry.settings))

    def is_stand_in(self, entry: Entry) -> bool:
        """Return whether an entry has only stored results, because it is a memory or a rebuild lost its samples."""
        return not entry.has_samples or (entry.result is not None and not self.has_inputs(entry))

    def samples(self, entry_id: str) -> bytes:
        """Return an entry's samples, as the bytes of a Parquet file."""
        return bytes(self.value("SELECT parquet FROM samples WHERE id = ?", entry_id))

    def duplicates_in(self, pack: str, status: str = COUNTED) -> list[tuple[str, str]]:
        """Return the ids of each pair of duplicates whose first entry has this pack and this status."""
        statement = "SELECT entry, other FROM entries JOIN duplicates ON id = entry WHERE pack = ? AND status = ?"
        return self.sql(statement, pack, status).fetchall()

    def new_run(self) -> int:
        """Advance the counter of runs, and return its value, which is above all earlier ones."""
        return self.sql("INSERT INTO runs (date_s) VALUES (?)", time.time()).lastrowid or 0

    def packs(self, condition: str = "1", *values: Any) -> list[Pack]:
        """Return the packs that meet an SQL condition, in the order in which they were added."""
        statement = f"SELECT {', '.join(Pack._fields)} FROM packs WHERE {condition} ORDER BY rowid"
        return [Pack(*row) for row in self.sql(statement, *values)]

    def pack(self, name: str) -> Pack | None:
        """Return the pack with this name, or None."""
        return next(iter(self.packs("name = ?", name)), None)

    def add_pack(self, name: str, family: str, file: str | None = None) -> Pack:
        """Return the pack with this name, after adding it if it is new. `file` names its memory file."""
        if known := self.pack(name):
            return known
        file = file or file_name(name)
        # This comparison ignores letter case, as some file systems do.
        if self.packs("file = ?", file):
            file += f"_{digest(name)[:8]}"
        self.sql("INSERT INTO packs (name, family, file) VALUES (?, ?, ?)", name, family, file)
        return self.packs("name = ?", name)[0]

    def memory_path(self, pack: Pack) -> Path:
        """Return the path of a pack's memory file."""
        return self.folder / f"{pack.file}.json"

    def put_settings(self, source: Source, options: ScoreOptions) -> str:
        """Store a model or chemistry with the options for the pack, and return their id.

        A model is stored whole, so that its flights can be replayed after its folder is gone.
        """
        row = _settings_row(source, options)
        if isinstance(source, GaugeModel):
            self.sql("INSERT OR IGNORE INTO models VALUES (?, ?, ?)", row[-1], *manifest_of(source))
        row_id = digest(*row)
        self.put_settings_row(row_id, *row)
        self._settings[row_id] = (source, options.without_mission())
        return row_id

    def put_settings_row(self, row_id: str, options: str, chemistry: str | None, model: str | None) -> None:
        """Add a row to the table `settings`, unless it is there."""
        self.sql("INSERT OR IGNORE INTO settings VALUES (?, ?, ?, ?)", row_id, options, chemistry, model)

    def settings(self, settings_id: str) -> tuple[Source, ScoreOptions]:
        """Return the model or chemistry, and the options for the pack, that are stored under this id."""
        if settings_id not in self._settings:
            statement = "SELECT options, chemistry, manifest, graph FROM settings LEFT JOIN models ON model = models.id"
            options, chemistry, manifest, graph = self.sql(f"{statement} WHERE settings.id = ?", settings_id).fetchone()
            source: Source
            if chemistry:
                source = _chemistry_from(chemistry)
            else:
                source = cast(GaugeModel, model_from(manifest.encode(), graph, self.folder / LOGBOOK))
            self._settings[settings_id] = (source, _options_from(options))
        return self._settings[settings_id]


def primary_result_code(error: Exception) -> int:
    """Return SQLite's code for an error, without the detail in its upper bytes. Return 0 for any other error."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _prepare(path: Path, connection: sqlite3.Connection) -> None:
    """Make commits durable, and create the tables of a new file. Refuse a file that this release cannot read."""
    connection.execute("PRAGMA synchronous = EXTRA")
    connection.execute("PRAGMA fullfsync = ON")  # On macOS, a plain sync leaves the data in the drive's own cache.
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        schema = f"{_script('schema.sql')} {_upgrade_script()}"
        connection.executescript(f"BEGIN; {schema} PRAGMA application_id = {_APPLICATION_ID}; COMMIT;")
    elif application != _APPLICATION_ID:
        raise CellgaugeError(f"{path}: this is another program's database, not a logbook.")
    elif version > FORMAT_VERSION:
        raise CellgaugeError(f"{path}: format version {version} is newer than this cellgauge reads. Upgrade cellgauge.")


@contextmanager
def open_logbook(folder: Path, wait_s: float = _LOCK_TIMEOUT_S) -> Iterator[Logbook]:
    """Open the logbook of a `packs` folder, or create one. The changes are committed if the block succeeds."""
    path = folder / LOGBOOK
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=wait_s, isolation_level="IMMEDIATE")) as connection:
            try:
                _prepare(path, connection)
            except UnicodeDecodeError as error:  # SQLite's error message quotes the garbled schema.
                raise DamagedLogbookError(f"{path}: the logbook is damaged (its schema is garbled).") from error
            yield Logbook(folder, connection)
            connection.commit()
    except sqlite3.DatabaseError as error:
        if primary_result_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise DamagedLogbookError(f"{path}: the logbook is damaged ({error}).") from error
        raise CellgaugeError(f"{path}: cannot be used ({error}).") from error
