"""Files that are not read, told by their first bytes, each with the way to one that is."""

import re

from cellgauge.errors import CellgaugeError

NEWARE = "a Neware data file. In BTSDA, export its records as CSV or Excel"
_DJI = "a DJI flight record, which is encrypted. Export it as CSV with Airdata or DroneDeploy"
_KNOWN = {
    # The records' offset, the length of the details, and the format's version.
    rb".{4}\0{4}[\x90\xb4]\x01[\x01-\x14]": _DJI,
    rb".{16}BUILD|DJI_LOG_V|LOGH": "a DJI aircraft's DAT file. Export the app's flight record as CSV with Airdata",
    rb"NEWARE": NEWARE,
    rb"BIO-LOGIC MODULAR FILE": "a BioLogic .mpr file. In EC-Lab, export it as text (.mpt)",
    rb"\0\x01\0\0Standard (?:Jet|ACE) DB": "an Access database, such as Arbin's .res. Export it as CSV or Excel",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file. Save it as .xlsx or CSV",
    rb"#ROSBAG": "a ROS bag. Export its battery topic with `rostopic echo -p`",
    rb"\x89MCAP": "an MCAP recording. Export its battery topic as CSV or JSON Lines",
    rb"SQLite format 3\0": "an SQLite database. Export its table as CSV",
    rb"\x89HDF\r\n": "an HDF5 file. Export it as CSV or Parquet",
    rb"TDSm": "a LabVIEW TDMS file. Export it as CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh[1-9]1AY|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": (
        "an archive that is neither zip nor gzip. Unpack it"
    ),
}
SUFFIXES = (".nda", ".ndax", ".mpr", ".res", ".xls", ".ods")  # those that a folder is not searched for anyway


def refuse_known_binary(head: bytes) -> None:
    for pattern, advice in _KNOWN.items():
        if re.match(pattern, head, re.DOTALL):
            raise CellgaugeError(f"this is {advice}.")
