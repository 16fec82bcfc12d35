-- The tables that version 2 of the format adds to those in schema.sql. `live` and a batch may both add them.

-- What the user has said of each pack. The class PackMark in pack_marks.py describes the columns.
CREATE TABLE IF NOT EXISTS pack_marks (
    pack TEXT NOT NULL, kind TEXT NOT NULL, date TEXT NOT NULL, note TEXT NOT NULL, run INTEGER NOT NULL,
    PRIMARY KEY (pack, run)
);

-- A cache of all the charge that each entry's samples drew, not counting any that they returned.
CREATE TABLE IF NOT EXISTS discharged (entry TEXT PRIMARY KEY, ah REAL NOT NULL) WITHOUT ROWID;
