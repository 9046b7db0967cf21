"""Every built-in method, by name."""

from importlib import import_module

from sweep.methods.core.base import Method

_NAMES = """rqa growth symbolic variability hrv poincare entropy dfa higuchi false_neighbours
    mutual_information nvaev recurrence_times recurrence_network"""
METHODS: dict[str, Method] = {
    name: import_module(f"sweep.methods.{name}").METHOD for name in _NAMES.split()
}
