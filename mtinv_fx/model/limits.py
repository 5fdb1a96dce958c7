"""Sizes past which input is refused at once. All are well above what laboratories bring."""

MAX_CHANNELS = 1024
MAX_SAMPLES = 20_000_000  # per channel of one record
MAX_RECORD_SAMPLES = 200_000_000  # all channels of one record
MAX_RECORDS = 1_000_000
MAX_FILE_BYTES = 2 * 1024**3  # a file that has to be read whole; containers are read lazily
MAX_CASE_BYTES = 1024**2
MAX_EVENTS = 16  # in one record
MAX_FREQUENCIES = 1024
MAX_GRID_POINTS = 2_000_000
MAX_SUBSETS = 10**12  # in one exact search
