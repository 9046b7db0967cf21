"""A cluster's nodes differ in the width of their vectors, and in fused multiply-add."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import sweep
from tests.support import intervals

PLOTS = {"dimension": [2, 3], "radius": [20, 40]}
TABLES = {
    **dict.fromkeys(["rqa", "recurrence_times", "recurrence_network"], PLOTS),
    **{name: {"dimension": [2, 3]} for name in ("growth", "false_neighbours")},
    **{name: {"band": "4-16"} for name in ("dfa", "higuchi")},
    **{name: {} for name in ("symbolic", "variability", "poincare")},
    "mutual_information": {"delay": [1, 2]},
    "hrv": {"spectrum": ["lomb", "welch"]},
    "entropy": {"radius": [0.1, 0.2, 0.3, 0.4, 0.5], "scale": [1, 2]},
}


def run(store):
    cohort = {str(seed): intervals(420, seed, [None, 10.0][seed % 2]) for seed in range(20)}
    prepare = {"filter": ["none", "adaptive", "lipponen"], "detrend": ["none", 500]}
    study = sweep.Study(cohort, prepare | {"surrogates": 3}, **TABLES)
    return sweep.run(study, store, backend="cpu", progress=False)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names that family's features")
def test_a_study_is_the_same_to_the_bit_on_the_plainest_processor(tmp_path):
    optional = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    plainest = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": tmp_path / "cache",
        "NPY_DISABLE_CPU_FEATURES": " ".join(optional),
        "OPENBLAS_CORETYPE": "Prescott",
    }
    program = f"import sys; from {__name__} import run; run(sys.argv[1])"
    subprocess.check_call(
        [sys.executable, "-c", program, tmp_path / "there"], env=os.environ | plainest
    )
    there = sweep.open(tmp_path / "there")
    for name, cells in run(tmp_path / "here").items():
        for measure in cells:
            np.testing.assert_array_equal(cells[measure], there[name][measure], measure)
