"""NumPy's .npy files."""

from typing import Any

import numpy as np

from sweep import limits
from sweep.arrays import Floats
from sweep.errors import InputError
from sweep.recordings.model import Options, Recording, Signal
from sweep.recordings.source import Source
from sweep.recordings.tables.columns import columns_of_array
from sweep.recordings.tables.read import read_table
from sweep.recordings.text import check_file
from sweep.series.values import as_values


def claims(source: Source) -> bool:
    return source.path.suffix.lower() == ".npy"


def read(source: Source, options: Options) -> Recording | Signal:
    check_file(source.path)
    array, rate = _mapped(source), options.sampling_rate
    if array.dtype.names:
        import pandas as pd

        return read_table(columns_of_array(pd.DataFrame(np.array(array))), options)
    if rate and array.ndim == 1 and len(array) > limits.SERIES_LENGTH:

        def samples(start: int, stop: int) -> Floats:
            return as_values(np.array(_mapped(source)[start:stop]), stop - start)

        return Signal(len(array), rate, samples, f"ECG samples at {rate:g} Hz")
    return read_table(columns_of_array(np.array(array)), options)


def _mapped(source: Source) -> Any:
    try:
        return np.load(source.path, mmap_mode="r", allow_pickle=False).view()
    except (ValueError, OSError, EOFError, AttributeError) as error:
        raise InputError(f"it is not a .npy file of numbers ({error}).") from None
