"""Garmin's FIT files, recorded with HRV logging on."""

import io
from dataclasses import replace
from datetime import datetime

import numpy as np

from sweep.errors import InputError
from sweep.recordings.model import Options, Recording
from sweep.recordings.source import Source
from sweep.recordings.tables.clock import Clock, follow_clock
from sweep.recordings.tables.columns import Column
from sweep.recordings.tables.intervals import read_intervals

_WAY_OUT = "Record with HRV logging on, or export the intervals as text."


def claims(source: Source) -> bool:
    return source.content[8:12] == b".FIT"


def read(source: Source, options: Options) -> Recording:
    import fitdecode

    seconds: list[float] = []
    # Intervals carry no time of their own. The next message that has one bounds theirs.
    stamps: list[float] = []
    try:
        with fitdecode.FitReader(
            io.BytesIO(source.content),
            check_crc=fitdecode.CrcCheck.RAISE,
            error_handling=fitdecode.ErrorHandling.IGNORE,
        ) as frames:
            for frame in (f for f in frames if f.frame_type == fitdecode.FIT_FRAME_DATA):
                if frame.name == "hrv":
                    times = frame.get_value("time", fallback=None)
                    seconds.extend(t for t in (times if isinstance(times, tuple) else [times]) if t)
                elif frame.name in ("record", "event"):
                    stamp = frame.get_value("timestamp", fallback=None)
                    if isinstance(stamp, datetime):
                        stamps.extend(_ends(seconds[len(stamps) :], stamp.timestamp()))
    except Exception as error:  # a damaged file raises more than FitError
        raise InputError(f"this Garmin FIT file cannot be read ({error}). {_WAY_OUT}") from None
    if not seconds:
        raise InputError(f"this Garmin FIT file holds no RR intervals. {_WAY_OUT}")
    column = Column("rr", np.array(seconds), range(1, len(seconds) + 1), "interval")
    recording = replace(read_intervals([column], Options(unit="s")), read_as="Garmin FIT intervals")
    if len(stamps) < 2:
        return recording
    last = stamps[-1] + np.cumsum(seconds[len(stamps) :])
    return follow_clock(recording, Clock("its time stamps", np.append(stamps, last), False, 1))


def _ends(intervals: list[float], stamp: float) -> list[float]:
    """Counted back from the stamp. While the timer is stopped, minutes of beats share one."""
    return [stamp - later for later in np.sum(intervals) - np.cumsum(intervals)]
