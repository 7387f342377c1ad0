"""The stated limits. Input past one is refused before anything is allocated for it."""

MAX_UPLOAD_BYTES = 200 * 2**20
MAX_UNPACKED_BYTES = 2 * 2**30
MAX_ROWS = 5_000_000
MAX_CELLS = 20_000
MAX_FACTORS = 6
MAX_PIXELS = 40_000_000
MAX_ARCHIVE_FILES = 50_000
MAX_PROFILES = 2_000
