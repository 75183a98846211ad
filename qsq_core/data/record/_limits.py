"""Limits on what the readers accept. Each is far above real use, and is checked before memory is spent."""

MAX_TEXT_BYTES = 256 * 2**20
MAX_CHECKPOINT_BYTES = 4 * 2**30
MAX_HEADER_BYTES = 64 * 2**20
MAX_LINE_CHARACTERS = 2**20
MAX_RECORDS = 5 * 10**6
# Lines are counted at once, whereas records are known only after they have been parsed.
MAX_TEXT_LINES = MAX_RECORDS
# Rows of counts, or blocks of single shots, in another program's file. Each takes about 1 kB of memory.
MAX_IMPORTED_BLOCKS = 10**6
MAX_RESULTS = 1000
MAX_STORED_SHOTS = 2 * 10**8
MAX_PHOTONS = 2**31 - 1

# Unix seconds that every platform can turn into a date: up to the year 3000.
MAX_TIME = 32_503_680_000
