"""Kubios's reports, which list the intervals below the results and beside the spectra."""

import re
from dataclasses import replace

import numpy as np

from sweep import limits
from sweep.errors import InputError
from sweep.recordings.formats.delimited import columns_of_text
from sweep.recordings.model import Options, Recording
from sweep.recordings.source import Source
from sweep.recordings.tables.intervals import read_intervals

_RESULT = re.compile(r"^\s*Mean RR\s*\(ms\):\s*[,;\t]", re.MULTILINE)
_DATA_HEADER = re.compile(r"^.*\bTime\s*[,;\t]\s*RR interval\b.*$", re.MULTILINE)
# Its times and intervals are rounded apart, and a corrected beat keeps its time.
_SHORTEST_GAP_MS = 2000


def claims(source: Source) -> bool:
    start = source.text[:100_000]
    return bool(_RESULT.search(start) and re.search("Kubios|RR Data|Spectrum results", start))


def read(source: Source, options: Options) -> Recording:
    text = source.text
    if (header := _DATA_HEADER.search(text)) is None:
        raise InputError(
            "it is a Kubios results report without its RR data. List the file that Kubios read."
        )
    body = "\n" * text.count("\n", 0, header.start()) + text[header.start() :]
    columns = columns_of_text(body, limits.SERIES_LENGTH)
    samples = [i for i, column in enumerate(columns) if column.name.startswith("RR interval")]
    wanted = options.column or ("1" if len(samples) == 1 else "")
    if not wanted.isdecimal() or not 1 <= int(wanted) <= len(samples):
        raise InputError(
            f"this Kubios results report has {len(samples)} samples. Set `column` to the number "
            "of one, from 1."
        )
    position = samples[int(wanted) - 1]
    recording = read_intervals(columns[position - 1 : position + 1], replace(options, column=None))
    if (skipped := recording.skipped) is not None:
        skipped = np.where(skipped > _SHORTEST_GAP_MS, skipped, 0)
        recording = replace(recording, skipped=skipped if skipped.any() else None)
    return replace(recording, read_as=f"Kubios report: {recording.read_as}")
