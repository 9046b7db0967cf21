"""Where kernels run.

Start at `protocol`, the contract that the CPU's and the GPU's kernels both meet. `choice` picks
one, `probe` finds a machine's GPUs, and `self_check` proves that one computes what the CPU does.
"""
