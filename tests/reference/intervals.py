import math
import statistics
from collections import Counter
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy.signal import periodogram

NAN = math.nan


def exact(value):
    return Fraction(str(value))


def words_of(symbols, length):
    return ["".join(symbols[i : i + length]) for i in range(len(symbols) - length + 1)]


def four_symbol_words(x, threshold, word_length):
    values, a = [exact(value) for value in x], exact(threshold)
    mean = sum(values) / max(len(values), 1)
    symbols = [
        "1" if v > (1 + a) * mean else "0" if v > mean else "2" if v > (1 - a) * mean else "3"
        for v in values
    ]
    return words_of(symbols, word_length)


def symbolic(x, threshold=0.05, word_length=3):
    words = four_symbol_words(x, threshold, word_length)
    if not words:
        return {}
    shares = [count / len(words) for count in Counter(words).values()]
    return {
        "fwshannon": -sum(p * math.log(p) for p in shares),
        "forbword": 4**word_length - len(shares),
        "fwrenyi025": math.log(sum(p**0.25 for p in shares)) / (1 - 0.25),
        "fwrenyi4": math.log(sum(p**4 for p in shares)) / (1 - 4),
        "wpsum02": sum(set(word) <= set("02") for word in words) / len(words),
        "wpsum13": sum(set(word) <= set("13") for word in words) / len(words),
    }


def variability(x, limit=10, word_length=6):
    symbols = ["1" if abs(exact(b) - exact(a)) >= exact(limit) else "0" for a, b in pairwise(x)]
    words = words_of(symbols, word_length)
    if not words:
        return {}
    return {
        "plvar": words.count("0" * word_length) / len(words),
        "phvar": words.count("1" * word_length) / len(words),
    }


def hrv(x):
    if len(x) < 2:
        return {"mean_nn": x[0]} if len(x) else {}
    differences = [exact(b) - exact(a) for a, b in pairwise(x)]
    ends = np.cumsum(x)
    even = np.interp(np.arange(ends[0], ends[-1] + 1e-6, 500), ends, np.asarray(x) - x[0])
    frequencies, density = periodogram(even, 2, "blackmanharris", detrend="constant")

    def power(low, high):
        inside = [
            exact(low) <= Fraction(2 * k, len(even)) < exact(high) for k in range(len(density))
        ]
        return (
            density[inside].sum() * frequencies[1]
            if sum(x) / 1000 >= 1 / low and any(inside)
            else NAN
        )

    vlf, lf, hf = power(0.0033, 0.04), power(0.04, 0.15), power(0.15, 0.4)
    total = vlf + lf + hf
    return {
        "mean_nn": statistics.fmean(x),
        "sdnn": statistics.stdev(map(float, x)),
        "rmssd": math.sqrt(sum(d * d for d in differences) / len(differences)),
        "pnn50": sum(abs(d) > 50 for d in differences) / len(differences),
        "vlf": vlf,
        "lf": lf,
        "hf": hf,
        "total_power": total,
        "vlf_p": vlf / total if total else NAN,
        "hf_p": hf / total if total else NAN,
        "lf_hf": lf / hf if hf else NAN,
        "lf_n": lf / (lf + hf) if lf + hf else NAN,
    }


def scales(x, band):
    if "-" in band:
        first, last = map(int, band.split("-"))
    else:
        mean = sum(map(exact, x)) / len(x) / 1000
        n15, n04 = (
            min(64, max(3, math.floor(1 / (exact(f) * mean) + Fraction(1, 2))))
            for f in (0.15, 0.04)
        )
        first, last = {"hf": (3, n15), "lf": (n15, n04), "vlf": (n04, 64)}[band]
    return list(range(first, last + 1))


def fluctuation(x, n):
    if len(x) < n:
        return NAN
    boxes = np.cumsum(x - np.mean(x))[: len(x) // n * n].reshape(-1, n).T
    slope, intercept = np.polyfit(np.arange(n), boxes, 1)
    return math.sqrt(np.mean((boxes - np.outer(np.arange(n), slope) - intercept) ** 2))


def curve_length(x, k):
    if len(x) < 2 * k:
        return NAN
    curves = [x[m::k] for m in range(k)]
    return np.mean(
        [np.abs(np.diff(c)).sum() * (len(x) - 1) / ((len(c) - 1) * k * k) for c in curves]
    )


def line(x, band, height):
    sizes = scales(x, band) if len(x) else []
    heights = [height(np.asarray(x, float), size) for size in sizes]
    if len(sizes) < 3 or not all(h > 1e-9 for h in heights):
        return NAN, NAN
    fit = np.polyfit(np.log10(sizes), np.log10(heights), 1)
    return fit[0], np.mean((np.polyval(fit, np.log10(sizes)) - np.log10(heights)) ** 2)


def dfa(x, band):
    return dict(zip(("alpha", "residual"), line(x, band, fluctuation), strict=True))


def higuchi(x, band):
    slope, residual = line(x, band, curve_length)
    return {"fractal_dimension": -slope, "residual": residual}


def adaptive_statistics(x):
    """The smoothed series, its running mean and its running standard deviation."""
    padded = [x[0]] * 3 + list(x) + [x[-1]] * 3
    t = [np.dot(padded[i : i + 7], (1, 6, 15, 20, 15, 6, 1)) / 64 for i in range(len(x))]
    mu, variance = [np.mean(t[:7])], [np.var(t[:7])]
    for previous in t[:-1]:
        d = previous - mu[-1]
        mu.append(mu[-1] + 0.05 * d)
        variance.append(0.95 * (variance[-1] + 0.05 * d * d))
    return np.array(t), np.array(mu), np.sqrt(variance)


def adaptive_filter(x, uniform, resolution):
    """The filtered series and which intervals were replaced; `uniform` holds a draw for each."""
    _, mu, sigma = adaptive_statistics(x)
    s = sigma.mean()
    before = last_normal = statistics.median(x[:15])
    result, replaced = np.array(x, float), np.zeros(len(x), bool)
    for i, value in enumerate(x):
        differs = [
            abs(value - ref) > (0.1 * ref + 3 * s) * (1 + 1e-9) for ref in (before, last_normal)
        ]
        if not 200 <= value <= 2000 or all(differs):
            result[i], replaced[i] = mu[i] + (uniform[i] - 0.5) * sigma[i], True
        else:
            last_normal = value
        before = value
    t, mu, sigma = adaptive_statistics(result)
    outlying = np.abs(result - mu) > (3 * sigma + 20) * (1 + 1e-9)
    result[outlying] = t[outlying]
    replaced |= outlying
    result[replaced] = np.floor(result[replaced] / resolution + 0.5) * resolution
    return result, replaced
