"""Every method, by name."""

from sweep.methods import dfa, growth, higuchi, hrv, nvaev, rqa, symbolic, variability
from sweep.methods.base import Method

_MODULES = (rqa, growth, symbolic, variability, hrv, dfa, higuchi, nvaev)
METHODS: dict[str, Method] = {module.METHOD.name: module.METHOD for module in _MODULES}
