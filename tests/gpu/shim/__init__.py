"""Runs the CUDA sources on the CPU, under a strict stand-in for CuPy. For tests only."""
