"""Sizes past which input is refused before memory is taken. All lie well above real use."""

FILE_BYTES = 512 * 2**20
STUDY_FILE_BYTES = 2**20
SERIES_LENGTH = 2_000_000  # intervals: two weeks of beats
VALUE_SIZE = 1e100  # whose squares cannot overflow
ECG_SAMPLES = 50_000_000  # 24 hours at 500 Hz
EPISODES = 1_000_000
AXIS_LENGTH = 10_000
CELLS_PER_EPISODE = 10_000_000  # in one analysis
CELLS = 10_000_000_000  # in one study
PERMUTATIONS = 1_000_000
RELABELLED_VALUES = 100_000_000  # permutations × observations
MATRIX_POINTS = 30_000  # the side of a recurrence matrix that is held whole
