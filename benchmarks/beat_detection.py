"""Detected beats against the cardiologists' labels of mitdb, and fibrillation in cudb and vfdb.

A beat counts as found within 150 ms. Ventricular flutter is left out. With --peers, other
detectors are scored instead, on the first lead; those need the `benchmark` extra.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import wfdb
from scipy.signal import resample_poly
from wfdb import processing

from benchmarks.timing import DATA
from sweep.recordings.beats import detect_beats
from sweep.recordings.episode import PASSING_QUALITY, Episode, between, whole
from sweep.recordings.leads import best_lead
from sweep.recordings.model import Options, Signal
from sweep.recordings.read import read_recording
from sweep.recordings.tables.labels import BEATS
from sweep.series.units import GAP_FACTOR

TUNED_ON = ("100", "104", "105", "108", "113", "119", "203", "207", "111", "208")


def signal_of(record, rate=None):
    """With all its leads, resampled if a rate is given."""
    read = wfdb.rdrecord(str(record))
    samples = resample_poly(read.p_signal, rate, read.fs, padtype="line") if rate else read.p_signal
    first, *others = (Signal.of(lead.copy(), rate or read.fs) for lead in samples.T)
    return replace(first, other_leads=tuple(others))


def ours(signal):
    return detect_beats(best_lead(signal))


def seconds_of(recording):
    """Of its beats. A gap at either end of a recording has a beat on one side only."""
    begins, ends = recording.times()
    seconds = np.append(begins[0], ends)
    return seconds[int(recording.unreadable[0]) : len(seconds) - int(recording.unreadable[-1])]


def fibrillation(record):
    """(stretch, 2), in seconds: between brackets, or under a note of that rhythm."""
    marks, header = wfdb.rdann(str(record), "atr"), wfdb.rdheader(str(record))
    has_brackets, stretches, start = "[" in marks.symbol, [], None
    for sample, symbol, note in zip(marks.sample, marks.symbol, marks.aux_note, strict=True):
        opens = symbol == "[" if has_brackets else note.startswith("(VF")
        closes = symbol == "]" if has_brackets else note.startswith("(")
        if opens and start is None:
            start = sample
        elif closes and not opens and start is not None:
            stretches.append((start, sample))
            start = None
    if start is not None:
        stretches.append((start, header.sig_len))
    return np.reshape(stretches, (-1, 2)) / header.fs


def count_beats(record, seconds):
    """Those found, those missed, and the false ones."""
    marks = wfdb.rdann(str(record), "atr")
    for start, end in fibrillation(record):
        seconds = seconds[(seconds < start) | (seconds > end)]
    labelled = marks.sample[np.isin(marks.symbol, list(BEATS))]
    found = np.rint(seconds * marks.fs).astype(int)
    compared = processing.compare_annotations(labelled, found, round(0.15 * marks.fs))
    return np.array([compared.tp, compared.fn, compared.fp])


def windows(recording, starts, seconds):
    spans = between(recording, starts, starts + seconds, GAP_FACTOR)
    return [Episode.of(recording, span) for span in spans]


def rmssd(episode):
    beside_gap = episode.is_gap[1:] | episode.is_gap[:-1]
    return np.sqrt(np.mean(np.diff(episode.values)[~beside_gap] ** 2))


def count_windows(record, recording):
    """Of five minutes: those with an RMSSD within 5 %, those that pass, and all."""
    labelled = read_recording(record.with_suffix(".atr"), Options())
    starts = np.arange(0, labelled.times()[1][-1] - 299, 300)
    pairs = zip(windows(recording, starts, 300), windows(labelled, starts, 300), strict=True)
    errors = [rmssd(a) / rmssd(b) - 1 for a, b in pairs if a.beat_quality >= PASSING_QUALITY]
    return np.array([np.count_nonzero(np.abs(errors) <= 0.05), len(errors), len(starts)])


def rates(counts):
    found, missed, false = counts[:3]
    return f"{100 * found / (found + missed):.2f} | {100 * found / (found + false):.2f}"


def score(records, rate, lead):
    print("| record | sensitivity, % | positive predictivity, % | windows | beat_quality |")
    counts = {}

    def show(name, own, more=""):
        print(f"| {name} | {rates(own)} | {own[3]} right, {own[4]} pass, of {own[5]} | {more}")

    for record in records:
        signal = signal_of(record, rate)
        if lead is not None:
            signal = replace((signal, *signal.other_leads)[lead], other_leads=())
        found = ours(signal)
        own = np.append(count_beats(record, seconds_of(found)), count_windows(record, found))
        counts[record.name] = own
        quality = Episode.of(found, whole(found, GAP_FACTOR)[0]).beat_quality
        show(record.name, own, f"{quality:.2f} |")
    for name, is_tuned in (("tuned on", True), ("others", False)):
        if part := [own for key, own in counts.items() if (key in TUNED_ON) == is_tuned]:
            show(name, sum(part))
    show("all", sum(counts.values()))


def fibrillation_qualities(record):
    """The `beat_quality` of a minute of fibrillation, for one that starts every ten seconds."""
    found = read_recording(record.with_suffix(".dat"), Options())
    starts = [start for a, b in fibrillation(record) for start in np.arange(a, b - 60, 10)]
    return [episode.beat_quality for episode in windows(found, np.array(starts), 60)]


def khamis(samples, rate):
    """Alone, at 300 Hz and in blocks of two minutes with margins: the rate that suits it best."""
    from neurokit2 import ecg_findpeaks

    samples, found = resample_poly(samples, 300, round(rate)), []
    for start in range(0, len(samples) - 1800, 36_000):
        first = max(start - 1800, 0)
        own = (
            first + ecg_findpeaks(samples[first : start + 37_800], 300, "khamis2016")["ECG_R_Peaks"]
        )
        found.extend(own[(own >= start) & (own < start + 36_000)])
    return np.array(found) * rate / 300


def compare_with_peers(records):
    import neurokit2 as nk
    import sleepecg

    peers = {
        "khamis2016 alone": khamis,
        "SleepECG": sleepecg.detect_heartbeats,
        "NeuroKit2's default": lambda x, fs: nk.ecg_findpeaks(nk.ecg_clean(x, fs), fs)[
            "ECG_R_Peaks"
        ],
        "wfdb's XQRS": lambda x, fs: processing.xqrs_detect(x, fs, verbose=False),
    }
    for name, detect in peers.items():
        total = 0
        for record in records:
            signal = signal_of(record)
            found = np.asarray(detect(signal.read(0, signal.length), signal.rate))
            total += count_beats(record, found / signal.rate)
        print(f"| {name} | {rates(total)} |", flush=True)


def compare_speed(records):
    signals = [signal_of(record) for record in records]
    khamis(signals[0].read(0, 9000), signals[0].rate)  # imports
    seconds = np.zeros(2)
    for signal in signals:
        started = time.process_time()
        ours(signal)
        between_them = time.process_time()
        khamis(signal.read(0, signal.length), signal.rate)
        seconds += between_them - started, time.process_time() - between_them
    print(f"{seconds[0]:.1f} s, or {seconds[0] / seconds[1]:.2f} times khamis2016 alone")


def records_in(folder):
    return [file.with_suffix("") for file in sorted(folder.glob("*.dat"))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA / "mitdb")
    parser.add_argument("--rate", type=int, help="resample to this many Hz first")
    parser.add_argument("--lead", type=int, help="only this one, counted from 0")
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--fibrillation", action="store_true", help="of cudb and vfdb beside it")
    options = parser.parse_args()
    if options.peers:
        compare_with_peers(records_in(options.folder))
    elif options.speed:
        compare_speed(records_in(options.folder))
    elif options.fibrillation:
        for name in ("cudb", "vfdb"):
            for record in records_in(options.folder.parent / name):
                if shares := fibrillation_qualities(record):
                    print(f"{record.name}: at most {max(shares):.2f} in {len(shares)} minutes")
    else:
        score(records_in(options.folder), options.rate, options.lead)
