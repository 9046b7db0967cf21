"""The steps from an ECG to its beats, which `recordings.beats` runs block by block."""
