"""Plots of one recording or one series."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from sweep.errors import InputError
from sweep.methods import curves
from sweep.methods.core.scaling import ADAPTIVE_BANDS
from sweep.methods.dfa import dfa
from sweep.methods.false_neighbours import false_neighbours
from sweep.methods.higuchi import higuchi
from sweep.methods.hrv import bands_of
from sweep.methods.mutual_information import mutual_information
from sweep.prepare.steps import cuts_and_replacements
from sweep.recordings.beats import find_beats
from sweep.recordings.leads import best_lead
from sweep.recordings.model import Options, Signal
from sweep.recordings.read import open_recording
from sweep.recordings.signals import first_sample, load_part
from sweep.reporting.canvas import COLOURS, canvas, legend_below
from sweep.statistics.designs.design import check_choice

if TYPE_CHECKING:
    from sweep.results import Results


def tachogram(results: "Results", episode: str, *, ax: Axes | None = None) -> Figure:
    """A recording with its onset, its gaps, and the intervals that the study's filter replaces.

    Args:
        results, episode: A store, and a name among its `episodes`.
        ax: The axes to draw into.

    >>> sweep.plot.tachogram(results, results.episodes.index[0])
    """
    recording = results._cube.episode(episode)
    kept, replaced = cuts_and_replacements(recording, results._cube.preparation)
    figure, ax = canvas(ax, episode)
    values, rate = np.where(recording.is_gap, np.nan, recording.values), recording.sampling_rate
    ax.plot(np.arange(len(values)) / (rate or 1), values, color=COLOURS[1], linewidth=0.7)
    ax.scatter(replaced, values[replaced], 12, COLOURS[3], zorder=3, label="replaced")
    gaps = np.union1d(np.flatnonzero(recording.is_gap), np.flatnonzero(recording.skipped) - 0.5)
    if len(gaps):
        ax.vlines(gaps, 0, 1, "0.6", linewidth=0.6, transform=ax.get_xaxis_transform(), label="gap")
    if kept < len(values):
        ax.axvline(kept - 0.5, color=COLOURS[0], label="onset")
    ax.set(
        xlabel="time (s)" if rate else "beat",
        ylabel="RR interval (ms)" if recording.kind == "rr" else "value",
    )
    if not rate:
        ax.legend(frameon=False)
    return figure


def beats(
    ecg: ArrayLike | str | os.PathLike[str],
    *,
    start_seconds: float = 0,
    stop_seconds: float | None = None,
    sampling_rate: float | None = None,
    channel: str | int | None = None,
    column: str | int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """An ECG, from a file or an array, with the beats that a study would detect in it.

    The keywords are a manifest's. It shows ten seconds unless given `stop_seconds`.

    >>> sweep.plot.beats(ecg, sampling_rate=250)
    """
    given = Path(ecg).expanduser() if isinstance(ecg, str | os.PathLike) else ecg
    named = {k: str(v) for k, v in (("channel", channel), ("column", column)) if v is not None}
    options = Options(sampling_rate=sampling_rate, **named)  # type: ignore[arg-type]
    if not isinstance(signal := open_recording(given, options, wants_waveform=True), Signal):
        raise InputError("this is no ECG, or it needs its sampling_rate.")
    signal = best_lead(signal)
    if stop_seconds is None:
        stop_seconds = min(start_seconds + 10, signal.length / signal.rate)
    trace = load_part(
        signal, Options(start_seconds=start_seconds, stop_seconds=stop_seconds)
    ).values
    first = int(first_sample(start_seconds, signal.rate))
    found = find_beats(signal, first, first + len(trace))
    shown = found.beats[(found.beats >= first) & (found.beats < first + len(trace))]
    figure, ax = canvas(ax, signal.read_as)
    ax.plot((first + np.arange(len(trace))) / signal.rate, trace, color=COLOURS[1], linewidth=0.7)
    ax.scatter(shown / signal.rate, trace[shown - first], 18, COLOURS[0], zorder=3, label="beat")
    for number, (since, until) in enumerate(found.unreadable / signal.rate):
        ax.axvspan(since, until, color="0.85", linewidth=0, label=None if number else "no signal")
    ax.set(xlabel="time (s)", ylabel="ECG", xlim=(start_seconds, stop_seconds))
    legend_below(ax)
    return figure


def recurrence(x: ArrayLike, *, ax: Axes | None = None, **settings: Any) -> Figure:
    """The recurrence plot. Takes the arguments of `curves.recurrence`.

    >>> sweep.plot.recurrence(x, dimension=3, radius=20)
    """
    plot = curves.recurrence(x, **settings)
    figure, ax = canvas(
        ax, f"dimension {plot.dimension.item()}, radius {plot.radius_used.item():g}"
    )
    ax.imshow(plot["matrix"].values, "Greys", vmin=0, vmax=1, origin="lower")
    ax.set(xlabel="beat i", ylabel="beat j")
    return figure


def scaling(
    x: ArrayLike, method: str = "dfa", *, unit: str | None = None, ax: Axes | None = None
) -> Figure:
    """The scaling graph of "dfa" or "higuchi", with the line of each heart-rate-adaptive band.

    Args:
        x, unit: One series, as for `sweep.rqa`.
        ax: The axes to draw into.

    >>> sweep.plot.scaling(x, "higuchi")
    """
    check_choice("method", method, ("dfa", "higuchi"))
    curve, fit = (curves.fluctuation, dfa) if method == "dfa" else (curves.curve_length, higuchi)
    figure, ax = canvas(ax, "")
    for band, colour in zip(ADAPTIVE_BANDS, COLOURS, strict=False):
        part = curve(x, unit=unit, band=band)
        ax.loglog(part["scale"], part, "o", color=colour, markersize=3)
        if not fit(x, unit=unit, band=band).undefined_reason:
            line = np.polyfit(np.log10(part["scale"].values), np.log10(part.values), 1)
            fitted = 10 ** np.polyval(line, np.log10(part["scale"].values))
            ax.loglog(
                part["scale"], fitted, color=colour, label=f"{band.upper()}: slope {line[0]:.2f}"
            )
    scale, height = ("n", "F(n)") if method == "dfa" else ("k", "L(k)")
    ax.set(xlabel=f"{scale} (beats)", ylabel=f"{height} (ms)")
    # Matplotlib labels every minor tick of so short a range, and in a subplot they collide.
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    ax.legend(frameon=False)
    return figure


def spectrum(
    x: ArrayLike, *, unit: str | None = None, ax: Axes | None = None, **settings: Any
) -> Figure:
    """The spectrum, with its three bands. Takes the keys of `sweep.hrv`.

    Args:
        x, unit: One series, as for `sweep.rqa`.
        ax: The axes to draw into.

    >>> sweep.plot.spectrum(x, spectrum="welch")
    """
    density = curves.spectrum(x, unit=unit, **settings)
    bands = bands_of(density["band_edges"].item())
    density = density.sel(frequency=slice(1e-9, 1.25 * bands["hf"][1]))
    figure, ax = canvas(ax, "")
    ax.semilogy(density["frequency"], density, color="0.2", linewidth=0.7)
    for (band, edges), colour in zip(bands.items(), COLOURS, strict=False):
        ax.axvspan(*edges, color=colour, alpha=0.18, linewidth=0, label=band.upper())
    ax.set(xlabel="frequency (Hz)", ylabel="density (ms²/Hz)")
    ax.legend(frameon=False)
    return figure


def embedding(
    x: ArrayLike, *, delay: int = 1, unit: str | None = None, ax: tuple[Axes, Axes] | None = None
) -> Figure:
    """Two aids to choosing an embedding: information against delay, and false neighbours.

    Args:
        x, unit: One series, as for `sweep.rqa`.
        delay: At which the false neighbours are counted.
        ax: Two axes to draw into.

    >>> sweep.plot.embedding(x, delay=2)
    """
    by_delay = mutual_information(x, delay=range(1, 31), unit=unit)
    by_dimension = false_neighbours(x, dimension=range(1, 16), delay=delay, unit=unit)
    if ax is None:
        figure, ax = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
        plt.close(figure)
    left, right = ax
    dots: dict[str, Any] = {"marker": "o", "markersize": 3}
    by_delay["information"].plot(ax=left, color=COLOURS[0], label="information (nat)", **dots)
    by_delay["autocorrelation"].plot(ax=left, color=COLOURS[1], label="autocorrelation", **dots)
    left.axhline(0, color="0.8", linewidth=0.8)
    left.set(xlabel="delay (beats)", ylabel="", title="")
    left.legend(frameon=False)
    by_dimension["false_fraction"].plot(ax=right, color=COLOURS[0], **dots)
    right.set(xlabel=f"dimension, at delay {delay}", ylabel="share of false neighbours")
    right.set(xticks=range(1, 16, 2), title="")
    right.set_ylim(bottom=0)
    return left.figure  # type: ignore[return-value]


def trajectory(x: ArrayLike, *, ax: Axes | None = None, **settings: Any) -> Figure:
    """An ECG's path in the V1-V2 plane. Takes the arguments of `curves.ecg_variability`.

    >>> sweep.plot.trajectory(ecg, sampling_rate=250)
    """
    path = curves.ecg_variability(x, **settings)
    figure, ax = canvas(ax, "")
    figure.colorbar(
        ax.scatter(path["v1"], path["v2"], 3, path["time"], cmap="viridis"), ax=ax, label="time (s)"
    )
    ax.set(xlabel="V1", ylabel="V2")
    return figure
