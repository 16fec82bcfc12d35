"""The encoding of text that users saved, from its first bytes."""

import codecs

from cellgauge.errors import CellgaugeError

WESTERN = "cp1252"
_MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
)


def encoding_of(head: bytes, stated: str | None = None) -> str:
    if stated:
        try:
            b"  ".decode(stated, errors="replace")
        except (LookupError, UnicodeError):
            raise CellgaugeError(f"unknown encoding {stated!r}.") from None
        return "utf-8-sig" if (name := codecs.lookup(stated).name) == "utf-8" else name
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset:400:2].count(0) > 0.8 * len(head[offset:400:2]):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return WESTERN
    return "utf-8"
