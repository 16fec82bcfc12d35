"""The logbook, which keeps every flight of every pack. Each pack's memory and verdict are computed from it.

A pack's *memory* is what the gauge has learned about it, such as its capacity and resistance. Each flight updates the
memory, so the result depends on the order of the flights, and a flight must not count twice. Users, however, score
their logs in any order, score them again, and keep copies. The logbook therefore stores the flights themselves, in
`packs/logbook.sqlite`, and derives everything else from them.

Terms
-----
Entry
    One recording of a flight, with its samples and the model and flags that it is scored with. A memory that comes
    from elsewhere is an entry too, without samples. An entry is never deleted, but its status can change.
Flight
    One discharge of a pack. It may have several entries: **duplicates* cover the same stretch of the flight, as an
    onboard log and its telemetry do, and *parts* follow one another. Which entries form a flight is worked out
    whenever it is needed.
Charge
    A log that only charged the pack. It takes its place among the flights and teaches the memory, but is no flight.
Dead cell
    A log that was refused for a dead cell is an entry without samples. It takes its place among the flights, but is no
    flight. It grounds the pack until something clears it, as `dead_cells` decides.
Size
    A pack's cell count and rated capacity.
Pack
    A name with its entries. If packs of different sizes are given one name, the pack that came first keeps it. Each
    later pack has its size appended to the name, as in "spare_4S_2200mAh". The name without a size is their *family*.
    A pack is *stale* while its files may lag behind its entries.
Home
    The pack name that a log's path gave when the log was first entered. The entry may since have gone to another pack.
Series
    A number shared by logs whose file names count up together. Each new folder starts a series, and so does a logger's
    card that was erased and has restarted its numbering. A later series has a higher number.
Sort name
    A log's file name, rewritten so that numbers sort by their value. It orders the logs within a series.
Rank
    A flight's position in its pack's history. Flights are ordered by series and sort name, and then those that have a
    date, in their log or in its name, trade places until their dates are in order.
Mark
    A short, indexed text by which an entry is found again, such as a hash of a few of its samples or the checksum of
    its file. Marks spare a new log the comparison with every entry.
Pack mark
    What the user has said of a pack, such as that it is retired. It has nothing to do with an entry's marks.
Record
    All that stands beside a pack's verdict: its cycles and hours, its charges and its pack marks.
Replay
    Scoring a flight again from its stored samples, starting from the memory that the flight before it left. The
    result is stored with a digest of its inputs, so only the flights after a change are replayed.
Stand-in
    An entry that cannot be replayed, because it is a memory or has lost its samples. Stored results are used instead.
Flight list
    A file for each pack with all that the logbook knows of it, except for samples and models. A logbook that is lost
    or damaged is rebuilt from these lists.

The steps of a run
------------------
The module `remembering` leads `score --remember` through these steps. Each name in code font below is a module of this
package.

1. `updating` opens the logbook (`store`). It checks the file (`integrity`), and rebuilds it if necessary
   (`flight_lists`, `salvage`, `migration`). It then imports what happened since the last run (`memory_files`,
   `live_flights`).
2. `recordings` turns each log into an `entry`. `sightings` adds it to the logbook, unless it is known. `placement`
   chooses its pack and its rank, and `duplicate_search` links it to its `duplicates`.
3. `history` orders each pack's entries into `flights`, and uses `replay` on those whose inputs have changed.
4. `memory_files` writes each pack's flight list and memory, and `updating` writes the summary of all packs, each
   with its `pack_record`. That is made of its `usage` and its `pack_marks`.

`cellgauge report` takes steps 1, 3 and 4, and then `drawing` replays each flight for its charts.
"""
