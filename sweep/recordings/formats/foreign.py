"""Formats that can be recognised but not read, each with the way out."""

import re
from typing import NoReturn

from sweep.errors import InputError
from sweep.recordings.model import Options
from sweep.recordings.source import Source

_AS_TEXT = "Export its intervals as text or CSV."
_AS_EDF = "Export its ECG as EDF or WFDB."
# By how a file starts.
_KNOWN = {
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file. Save it as "
    ".xlsx or .csv.",
    rb"PK\x03\x04.{26}[^\x00]{1,99}\.npy": "a NumPy .npz archive. Save the intervals as .npy.",
    rb"PK\x03\x04|7z\xbc\xaf|Rar!\x1a|.{257}ustar": "an archive. Unpack it, and list its files.",
    rb"%PDF-": f"a PDF document. {_AS_TEXT}",
    rb"\{\\rtf": "rich text. Save it as plain text.",
    rb"\x89PNG|\xff\xd8\xff": "a picture.",
    rb"\x89HDF\r\n": f"an HDF5 file. {_AS_TEXT}",
    rb"PAR1|ARROW1": f"a Parquet or Arrow table. {_AS_TEXT}",
    rb"SQLite format 3": f"an SQLite database. {_AS_TEXT}",
    rb"\$FL[23]": f"an SPSS file. {_AS_TEXT}",
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": f"an R data file. {_AS_TEXT}",
    rb"\x80[\x04\x05]\x95": f"a Python pickle, which could run code. {_AS_TEXT}",
    rb"\x93NUMPY": "a NumPy array. Give it the extension .npy.",
    rb"ISHNE1\.0|ANN  1\.0": f"an ISHNE Holter file. {_AS_EDF}",
    rb".{128}DICM": f"a DICOM file. {_AS_EDF}",
    rb".{16}SCPECG": f"an SCP-ECG file. {_AS_EDF}",
    rb"\xffBIOSEMI": "a BioSemi BDF file. Give it the extension .bdf.",
    rb"0 {7}.{160}\d\d\.\d\d\.\d\d\d\d\.\d\d\.\d\d": "an EDF file. Give it the extension .edf.",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|html)": f"XML or HTML (as TCX and GPX are). {_AS_TEXT}",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': f"a JSON document. {_AS_TEXT}",
}


def name_of(content: bytes) -> str | None:
    """What it is and what to do, if that is known."""
    start = content[:512]
    return next((what for mark, what in _KNOWN.items() if re.match(mark, start, re.DOTALL)), None)


def claims(source: Source) -> bool:
    return name_of(source.content) is not None


def read(source: Source, options: Options) -> NoReturn:
    raise InputError(f"it is {name_of(source.content)}")
