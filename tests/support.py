"""Series to test on, and the comparison of a Dataset with the reference."""

from itertools import product

import numpy as np


def intervals(length, seed=0, step=10.0, spread=25.0):
    """A wandering RR series in ms with ectopic beats, on a lattice of `step` (None: on none)."""
    random = np.random.default_rng(seed)
    x = 800 + spread * (np.sin(np.arange(length) / 9 + seed) + random.normal(0, 0.5, length))
    x[random.random(length) < 0.03] *= 0.6
    return x if step is None else np.round(x / step) * step


def assert_matches(dataset, reference, x, **settings):
    """Every cell of the dataset equals the reference, and has a reason just if it has a NaN."""
    axes = {key: values for key, values in settings.items() if isinstance(values, list | range)}
    assert set(dataset.dims) == set(axes)
    arrays = {
        name: dataset[name].transpose(*axes).values for name in [*dataset, "undefined_reason"]
    }
    for key, values in axes.items():
        assert dataset[key].values.tolist() == list(values)
    for at in product(*(range(len(values)) for values in axes.values())):
        cell = settings | {key: axes[key][i] for key, i in zip(axes, at, strict=True)}
        expected = reference(x, **cell)
        assert set(expected) <= set(dataset)
        wanted = [expected.get(name, np.nan) for name in dataset]
        found = [arrays[name][at] for name in dataset]
        message = f"{len(x)} values, {cell}, {list(dataset)}"
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12, err_msg=message)
        assert (arrays["undefined_reason"][at] != 0) == np.isnan(wanted).any(), message
