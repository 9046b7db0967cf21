"""Time hrv-sweep beside its peers, and check in the same run that their values agree."""

import argparse
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POCL_MAX_PTHREAD_COUNT"), "1"
)
# Read when the libraries load.
os.environ.update(ONE_THREAD)

import numpy as np  # noqa: E402

import sweep  # noqa: E402
from benchmarks import rqa_peers  # noqa: E402
from benchmarks.timing import AVX2, DATA, command, mvtdb_series, race, row  # noqa: E402
from sweep.backends.choice import choose_backend  # noqa: E402
from sweep.execution.trial import GRIDS  # noqa: E402
from sweep.methods.registry import METHODS  # noqa: E402
from sweep.series.batch import SeriesBatch  # noqa: E402
from sweep.series.lattice import Series  # noqa: E402
from sweep_jit.emitting import HAS_AVX512  # noqa: E402

DIMENSIONS, RADII = list(GRIDS["rqa"]["dimension"]), list(GRIDS["rqa"]["radius"])
PEERS = rqa_peers.installed_peers()


def in_a_sweep(method, batch, backend, **table):
    """As a task computes it: many series in one call, and no Dataset."""
    grid, kernels = METHODS[method].read_grid(table, []), choose_backend(backend).backend
    return lambda: METHODS[method].compute(SeriesBatch.of([*map(Series, batch)]), grid, kernels)


def check_rqa(peer, x, dimensions, radii, backend):
    nudged = np.add(radii, rqa_peers.NUDGE)
    ours = sweep.rqa(x, dimension=dimensions, radius=nudged, backend=backend, **peer.convention)
    ours = np.stack([ours[name] for name in peer.measures], axis=-1)
    # AccRQA is timed in single precision, which off a lattice moves some pairs across a radius.
    theirs = peer.compute(x, dimensions, radii, **{"dtype": np.float64} if (x % 1).any() else {})
    # Where we say undefined, peers say 0 or NaN. Some work in single precision.
    np.testing.assert_allclose(theirs[~np.isnan(ours)], ours[~np.isnan(ours)], 1e-4, 1e-5)


def race_rqa(label, names, batch, dimensions, radii, backend, rounds=3):
    def ours():
        return [sweep.rqa(x, dimension=dimensions, radius=radii, backend=backend) for x in batch]

    times = {}
    for name in names:
        check_rqa(PEERS[name], batch[0], dimensions, radii, backend)
        ours()
        both = race(
            ours,
            lambda name=name: [PEERS[name].compute(x, dimensions, radii) for x in batch],
            rounds,
        )
        times[name] = [seconds / len(batch) for seconds in both]
    fastest = min(times, key=lambda name: times[name][1])
    row(label, fastest, *times[fastest])
    return fastest


def grid(options):
    batch = mvtdb_series(options.mvtdb, 8)
    race_rqa(
        "RQA, 15 dimensions × 10 radii",
        ["AccRQA"],
        batch,
        DIMENSIONS,
        RADII,
        options.backend,
        rounds=5,
    )


def resolutions(options):
    """mvtdb's 10 ms ticks, and the same with seeded noise that fills the ticks in."""
    batch, random = mvtdb_series(options.mvtdb, 8), np.random.default_rng(0)
    return {
        "10 ms data": batch,
        "1 ms data": [x + random.integers(-5, 5, len(x)) for x in batch],
        "off a lattice": [x + random.uniform(-5, 5, len(x)) for x in batch],
    }


def finer(options):
    for name, batch in list(resolutions(options).items())[1:]:
        race_rqa(f"the same, {name}", ["AccRQA"], batch, DIMENSIONS, RADII, options.backend)


def rates(options):
    def analyse(batch, **radii):
        return [sweep.rqa(x, dimension=DIMENSIONS, backend=options.backend, **radii) for x in batch]

    for name, batch in resolutions(options).items():
        at_rates = partial(analyse, batch, scaling="rate", radius=np.arange(1, 11) / 100)
        assert (at_rates()[0].recurrence_rate >= np.arange(1, 11) / 100 - 1e-9).all()
        times = race(partial(analyse, batch, radius=RADII), at_rates, rounds=9)
        row(f"ten absolute radii, {name}", "itself at rates of 1–10 %", *(t / 8 for t in times))


def other_peers(options):
    batch = mvtdb_series(options.mvtdb, 4)[1:3]
    for name in PEERS:
        if name != "AccRQA":
            few = batch[:1] if name == "PyRQA" else batch
            race_rqa("the same", [name], few, DIMENSIONS, RADII, options.backend, rounds=1)


def constant(options):
    race_rqa(
        "the same, a constant series",
        ["AccRQA"],
        [np.full(900, 800.0)],
        DIMENSIONS,
        RADII,
        options.backend,
    )


def one_cell(options):
    quick = [name for name in PEERS if name != "PyRQA"]
    batch = mvtdb_series(options.mvtdb, 16, beats=1000)
    fastest = race_rqa("one RQA cell, 1,000 beats", quick, batch, [3], [30], options.backend)
    times = race(
        in_a_sweep("rqa", batch, options.backend, dimension=3, radius=30),
        lambda: [PEERS[fastest].compute(x, [3], [30]) for x in batch],
    )
    row("the same, within a sweep", fastest, *(seconds / len(batch) for seconds in times))
    joined = [np.concatenate(batch)[:10_000]]
    race_rqa("one RQA cell, 10,000 beats", quick, joined, [3], [30], options.backend, rounds=1)


def growth(options):
    from scipy.spatial import cKDTree

    settings = GRIDS["growth"]

    def query(x, dimension, delay):
        """Enough neighbours that five are left outside the window, for every evolution time."""
        window = (dimension - 1) * delay
        points = np.lib.stride_tricks.sliding_window_view(x, window + 1)[:-1, ::delay]
        return cKDTree(points).query(points, k=5 + 2 + 2 * window + 1)

    batch = mvtdb_series(options.mvtdb, 8)
    distances, indices = query(batch[0], 6, 2)
    outside = np.abs(indices - np.arange(len(indices))[:, None]) > 10
    theirs = np.mean([found[kept][:5] for found, kept in zip(distances, outside, strict=True)])
    ours = sweep.growth(batch[0], backend=options.backend, **settings)
    np.testing.assert_allclose(
        ours.neighbour_distance.sel(dimension=6, delay=2, evolution=1, neighbours=5), theirs
    )
    times = race(
        lambda: [sweep.growth(x, backend=options.backend, **settings) for x in batch],
        lambda: [query(x, m, delay) for x in batch for m in range(3, 10) for delay in (1, 2, 3)],
        rounds=11,
    )
    row("growth rates, 189 cells", "`cKDTree`, queries only", *(t / len(batch) for t in times))


def scaling(options):
    import antropy

    from sweep.methods.core.scaling import fit_lines
    from sweep.methods.dfa import fluctuations

    batch = mvtdb_series(options.mvtdb, 32)
    # antropy's scales are spaced by a factor, which no band expresses; so call what a band calls.
    scales = np.unique((4 * 1.2 ** np.arange(18)).astype(np.int64))
    parts = np.tile([0, len(scales) - 1], (len(batch), 1, 1))

    def dfa():
        series = SeriesBatch.of([*map(Series, batch)])
        return fit_lines(scales, fluctuations(series.values, series.bounds, scales), parts)[0][:, 0]

    races = {
        "DFA, antropy's scales": (dfa, lambda: [antropy.detrended_fluctuation(x) for x in batch])
    }
    for most in (10, 64):
        compute = in_a_sweep("higuchi", batch, "cpu", band=f"1-{most}")
        races[f"Higuchi, scales 1–{most}, within a sweep"] = (
            lambda compute=compute: compute().values["fractal_dimension"][:, 0],
            lambda most=most: [antropy.higuchi_fd(x, most) for x in batch],
        )
    for label, (ours, theirs) in races.items():
        np.testing.assert_allclose(ours(), theirs(), rtol=1e-6)
        row(label, "antropy", *(seconds / len(batch) for seconds in race(ours, theirs)))


def entropy(options):
    import antropy
    import neurokit2

    batch, dimensions = mvtdb_series(options.mvtdb, 4), [1, 2, 3, 4]
    radii, scales = np.linspace(0.1, 0.55, 10), [1, 2, 3, 4, 5]

    def ours(inclusive):
        grid = {"dimension": dimensions, "radius": radii, "scale": scales, "inclusive": inclusive}
        return [sweep.entropy(x, **grid, backend=options.backend).sample_entropy for x in batch]

    def looped(peer):
        values = []
        for x in batch:
            means = [x[: len(x) // s * s].reshape(-1, s).mean(axis=1) for s in scales]
            values += [peer(y, m, r) for m in dimensions for r in radii * x.std() for y in means]
        return values

    peers = {
        "antropy": (False, lambda x, m, r: antropy.sample_entropy(x, m, r)),
        "NeuroKit2": (
            True,
            lambda x, m, r: neurokit2.entropy_sample(x, dimension=m, tolerance=r)[0],
        ),
    }
    for name, (inclusive, peer) in peers.items():
        mine, theirs = np.ravel(ours(inclusive)), np.array(looped(peer))
        np.testing.assert_allclose(theirs[~np.isnan(mine)], mine[~np.isnan(mine)], 1e-9, 1e-12)
        times = race(partial(ours, inclusive), partial(looped, peer))
        row("sample entropy, 200 cells", name, *(t / len(batch) for t in times))


def whole_run(options):
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        study.write_text(
            f"[cohort]\nmanifest = '{options.mvtdb.absolute() / 'cohort.csv'}'\n"
            "[prepare]\nlast_beats = 900\n"
            f"[rqa]\ndimension = {DIMENSIONS}\ndelay = [1, 2, 3]\nradius = {RADII}\n"
        )
        run = (
            "-m",
            "sweep",
            "run",
            study,
            "--out",
            Path(folder, "s"),
            "--overwrite",
            "--backend",
            options.backend,
        )
        sample = (
            "from benchmarks.speed import *\nfrom benchmarks.timing import seconds_of\n"
            f"batch = mvtdb_series(Path({str(options.mvtdb)!r}), 8)[int(sys.argv[1])::2]\n"
            "work = lambda: [rqa_peers.accrqa(x, DIMENSIONS, RADII, [1, 2, 3]) for x in batch]\n"
            "print(seconds_of(work) / len(batch))"
        )

        def timed(cores):
            seconds = command(*run, cores=cores).seconds
            (record,) = sweep.open(Path(folder, "s")).runs
            return seconds, record["seconds"]

        (two, computing_two), (one, computing_one) = np.median(
            [(timed(2), timed(1)) for _ in range(3)], axis=0
        )
        # One process on each core serves AccRQA at least as well as its own threads.
        with ThreadPoolExecutor(2) as pool:
            peer = [
                float(r.output.split()[-1])
                for r in pool.map(lambda half: command("-c", sample, half), (0, 1))
            ]
    row(
        "`sweep run`, that grid × 3 delays × 270 recordings, two cores",
        "AccRQA, scaled from 8",
        two,
        135 * np.mean(peer),
    )
    row("the same", "itself on one core", two, one)
    row("the same, without start-up", "itself on one core", computing_two, computing_one)


def start_up(options):
    with tempfile.TemporaryDirectory() as folder:
        help_seconds = np.median([command("-m", "sweep", "--help").seconds for _ in range(5)])
        first, again = (
            command("-m", "sweep", "demo", Path(folder, name), NUMBA_CACHE_DIR=folder).seconds
            for name in ("first", "again")
        )
    print(
        f"\n`sweep --help` {help_seconds:.2f} s; "
        f"the demo {first:.0f} s when it compiles, and then {again:.0f} s."
    )


PARTS = {
    part.__name__: part
    for part in (
        grid,
        finer,
        rates,
        other_peers,
        constant,
        whole_run,
        one_cell,
        growth,
        scaling,
        entropy,
        start_up,
    )
}


def for_both_targets():
    """The table twice: natively, and with Numba compiling for a processor without AVX-512."""
    again = ("-m", "benchmarks.speed", *sys.argv[1:], "--one-target")
    native = command(*again).output.splitlines()
    with tempfile.TemporaryDirectory() as cache:
        narrow = command(*again, NUMBA_CACHE_DIR=cache, **AVX2).output.splitlines()
    ratios = [line.split("|")[-2] for line in narrow if line.startswith("|")]
    ratios[0] = " ratio with AVX2 alone "
    for line in native:
        print(line + ratios.pop(0) + "|" if line.startswith("|") else line)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--mvtdb", type=Path, default=DATA / "mvtdb", help="its folder")
    parser.add_argument("--backend", default="cpu", choices=("cpu", "gpu"))
    parser.add_argument("--one-target", action="store_true", help="leave out the AVX2 column")
    options = parser.parse_args()
    if "AccRQA" not in PEERS and options.parts != ["entropy"]:
        sys.exit("Install the `benchmark` extra.")
    if HAS_AVX512 and options.backend == "cpu" and not options.one_target:
        for_both_targets()
        return
    print("| work | peer | hrv-sweep | peer's time | ratio |\n|---|---|---|---|---|")
    for name in options.parts or PARTS:
        PARTS[name](options)


if __name__ == "__main__":
    main()
