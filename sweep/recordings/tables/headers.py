"""What a column's name says that it holds."""

import re

from sweep.series.units import UNIT_WORDS, words_of

_INTERVAL_WORDS = {"rr", "rrs", "rri", "rrms", "ibi", "nn", "nni", "pp", "ppi"}
_LOOSE_INTERVAL_WORDS = set(
    "interval intervals intervall intervalle intervalo rrinterval rrintervals".split()
)
_RATE_WORDS = {"hr", "bpm", "pulse", "puls", "heartrate", "herzfrequenz", "hf", "fc", "spm"}
_DERIVED_WORDS = {"error", "quality", "count", "index", "sd", "std", "mean", "avg", "diff", "flag"}
_CLOCK_WORDS = {"t", "time", "times", "timestamp", "datetime", "zeit", "elapsed", "temps", "tiempo"}
_PEAK_WORDS = {"peak", "peaks", "rpeak", "rpeaks", "locs"}
_SAMPLE_WORDS = {"sample", "samples", "idx", "index", "indices", "indexes", "ticks"}
_WAVEFORM_WORDS = set("ecg ekg ppg pleth bvp eeg emg eda gsr resp abp mv uv μv adc lead".split())
_OTHER_MEASURES = set(
    "qt qtc qrs pq pr jt st tpe ptt pat pep lvet sbp dbp bp mmhg spo breath".split()
)
_SUMMARY = re.compile(
    r"sd(nn|ann|sd|rr|1|2)|rmssd|p?nn[25]0|avnn|(mean|avg|median|min|max)(rr|nn|ibi)|lfhf|(v?lf|hf)(power|nu)"
)


def _words(name: str) -> set[str]:
    return set(words_of(name))


def is_summary(name: str) -> bool:
    return _SUMMARY.search(re.sub(r"[\W_]", "", name.lower())) is not None


def is_derived(name: str) -> bool:
    """As "RR quality" or "ECG status" is."""
    return bool(_words(name) & (_DERIVED_WORDS | {"status"}))


def names_intervals(name: str, loosely: bool = False) -> bool:
    """As RR or IBI does; `loosely`, as "interval" does."""
    words = _words(name)
    if is_summary(name) or words & _DERIVED_WORDS:
        return False
    if loosely:
        return bool(words & _LOOSE_INTERVAL_WORDS) and not words & _OTHER_MEASURES
    return bool(words & _INTERVAL_WORDS)


def is_rate(name: str) -> bool:
    words = _words(name)
    if "bpm" in words:
        return True
    says_rate = words & _RATE_WORDS or {"heart", "rate"} <= words or {"beats", "min"} <= words
    says_interval = words & (_INTERVAL_WORDS | _LOOSE_INTERVAL_WORDS | {"variability"})
    return bool(says_rate) and not says_interval


def is_clock(name: str) -> bool:
    return bool(_words(name) & _CLOCK_WORDS) and not names_intervals(name)


def is_peaks(name: str) -> bool:
    return bool(_words(name) & _PEAK_WORDS) and not names_intervals(name)


def counts_samples(name: str) -> bool:
    """In a longer text, such as the title "Sample 3 at rest", the word means something else."""
    words = words_of(name)
    return (
        bool(words)
        and len(words) <= 4
        and words[-1] in _SAMPLE_WORDS | {"number", "no"}
        and (bool(set(words) & _SAMPLE_WORDS))
    )


def is_waveform(name: str) -> bool:
    words = _words(name)
    says_beats = _INTERVAL_WORDS | _LOOSE_INTERVAL_WORDS | _PEAK_WORDS | _CLOCK_WORDS | {"beats"}
    says_wave = words & _WAVEFORM_WORDS or {"pulse", "wave"} <= words
    return bool(says_wave) and not words & says_beats and unit_in_name(name) is None


def is_other_measure(name: str) -> bool:
    words = _words(name)
    return bool(words & _OTHER_MEASURES) and not words & (_INTERVAL_WORDS | _CLOCK_WORDS)


def rate_in_name(name: str) -> float | None:
    """The ticks a second of a unit such as [s/256] or (1/1024 s)."""
    found = re.search(r"\bs(?:ec)? ?/ ?([1-9]\d+)\b|\b1 ?/ ?([1-9]\d+) ?s", name.lower())
    return float(found[1] or found[2]) if found else None


def unit_in_name(name: str) -> str | None:
    """The unit that a header states, as in "RR (ms)", "rr_s" or "RR in seconds"."""
    bracketed = [words_of(text) for text in re.findall(r"[\[(]([^\])]*)", name)]
    words = next((w for w in bracketed if len(w) == 1 and w[0] in UNIT_WORDS), words_of(name))
    unit = UNIT_WORDS.get(words[-1]) if words and not name.lower().endswith("'s") else None
    return unit if unit != "samples" and rate_in_name(name) is None else None
