"""MATLAB's .mat files: each vector, or column of a matrix, is a column."""

import io
from collections.abc import Iterator, Mapping
from math import prod
from typing import Any

import numpy as np

from sweep import limits
from sweep.errors import InputError
from sweep.recordings.model import Options, Recording, Signal
from sweep.recordings.signals import reading
from sweep.recordings.source import Source
from sweep.recordings.tables.columns import Column, columns_of_array
from sweep.recordings.tables.read import read_table


def claims(source: Source) -> bool:
    return source.path.suffix.lower() == ".mat" or source.content.startswith(b"MATLAB ")


def read(source: Source, options: Options) -> Recording | Signal:
    from scipy.io import loadmat, whosmat

    if source.content.startswith(b"MATLAB 7.3"):
        raise InputError("it is a MATLAB 7.3 file. Save it with save(..., '-v7').")
    with reading("the MATLAB file"):
        count = sum(prod(shape) for _, shape, _ in whosmat(io.BytesIO(source.content)))
        if count > 2 * limits.ECG_SAMPLES:
            raise InputError(f"it has {count:,} values; the limit is {2 * limits.ECG_SAMPLES:,}.")
        columns = list(_columns(loadmat(io.BytesIO(source.content), simplify_cells=True), ""))
    if not columns:
        raise InputError("this MATLAB file holds no vector of numbers. Save the intervals as one.")
    return read_table(columns, options)


def _columns(variables: Mapping[str, Any], prefix: str) -> Iterator[Column]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _columns(value, f"{prefix}{name}.")
        elif name.startswith("__") or not isinstance(value, np.ndarray):
            continue
        elif value.dtype.kind in "iuf" and value.size > 1 and value.ndim <= 2:
            parts = columns_of_array(value)
            # A matrix's name says nothing about any one of its columns.
            column_name = prefix + name if len(parts) == 1 else ""
            yield from (Column(column_name, part.cells, part.lines, "element") for part in parts)
