"""EDF files, and BioSemi's BDF, which is EDF with 24-bit samples."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep import limits
from sweep.arrays import Floats
from sweep.errors import InputError
from sweep.recordings.leads import named_as_ecg, open_leads
from sweep.recordings.model import Notes, Options, Signal
from sweep.recordings.signals import check_rate, pick_channel, reading, with_missing
from sweep.recordings.source import Source
from sweep.recordings.tables.stamps import seconds_of_day
from sweep.recordings.text import check_file

_BDF_MARK = b"\xffBIOSEMI"


def claims(source: Source) -> bool:
    return source.path.suffix.lower() in (".edf", ".bdf")


def read(source: Source, options: Options) -> Signal:
    check_file(source.path, 16 * limits.FILE_BYTES)  # EDF is loaded in parts
    try:
        import edfio
    except ImportError:
        raise InputError("reading EDF or BDF needs the edfio package (the `edf` extra).") from None
    with source.path.open("rb") as stream:
        is_bdf = stream.read(len(_BDF_MARK)) == _BDF_MARK
    if is_bdf:
        check_file(source.path)
    form = "BDF" if is_bdf else "EDF"

    def lazily() -> Any:
        return edfio.read_edf(source.path, lazy_load_data=True, header_encoding="latin-1")

    def open_channel(channel: int) -> Signal:
        rate = float(file.signals[channel].sampling_frequency)

        def samples(start: int, stop: int) -> Floats:
            with reading(f"the {form} file"):
                # Opened anew, or the pages of every part read so far would stay mapped.
                signal = (file if is_bdf else lazily()).signals[channel]
                return np.array(signal.get_data_slice(start / rate, stop / rate), np.float64)

        how = f"{form} channel {labels[channel]} at {rate:g} Hz"
        each = file.signals[channel].samples_per_data_record
        joined = Signal(file.num_data_records * each, rate, samples, how)
        missing = np.diff(np.rint(onsets * rate)).astype(np.int64) - each
        if (missing < -1).any():
            raise InputError("its data records overlap in time.")
        jumps = np.flatnonzero(missing > 1)
        return with_missing(joined, (jumps + 1) * each, missing[jumps])

    with reading(f"the {form} file"):
        file = edfio.read_bdf(source.path, header_encoding="latin-1") if is_bdf else lazily()
        labels = [signal.label for signal in file.signals]
        onsets = np.empty(0)
        if not file.is_continuous:
            onsets = _record_onsets(source.path, file.num_data_records, 3 if is_bdf else 2)
        if options.channel is not None or len(labels) == 1:
            channels = [pick_channel(labels, options)]
        elif not (channels := named_as_ecg(labels)):
            raise InputError(f"set `channel` to the ECG among: {', '.join(labels)}.")
        signal = open_leads(labels, channels, open_channel)
        check_rate(signal.rate, options)
    with suppress(ValueError):  # its header gives no time
        signal = replace(signal, notes=Notes(seconds_of_day(file.starttime)))
    return signal


def _record_onsets(path: Path, count: int, sample_bytes: int) -> Floats:
    """In seconds. Each starts its record's first annotation signal; edfio does not give them."""
    with path.open("rb") as stream:
        signals = int(stream.read(256)[252:])
        fields = stream.read(256 * signals)
        labels = [fields[16 * i : 16 * (i + 1)].strip() for i in range(signals)]
        counts = fields[216 * signals : 224 * signals]
        sizes = [sample_bytes * int(counts[8 * i : 8 * (i + 1)]) for i in range(signals)]
        channel = next(i for i, label in enumerate(labels) if label.endswith(b"DF Annotations"))
        onsets = []
        for record in range(count):
            stream.seek(256 * (signals + 1) + record * sum(sizes) + sum(sizes[:channel]))
            onsets.append(float(re.split(b"[\x14\x15]", stream.read(sizes[channel]))[0]))
    return np.array(onsets)
