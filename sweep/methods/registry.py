"""Every method, by name."""

from sweep.methods import growth, rqa, symbolic, variability
from sweep.methods.base import Method

METHODS: dict[str, Method] = {
    module.METHOD.name: module.METHOD for module in (rqa, growth, symbolic, variability)
}
