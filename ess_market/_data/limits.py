"""The largest inputs accepted. Each is well above real use, and is checked before the work."""

MAX_BYTES = 4 * 2**30  # of one file, unpacked; 20 years of Elia's widest minute export is 1.5 GB
MAX_SHEET_BYTES = 2**30  # of a workbook or a JSON file, unpacked: both parse far more slowly
MAX_ROWS = 64_000_000  # 20 years at 12 seconds is 53 million
MAX_COLUMNS = 2_000
MAX_YEARS = 50
MAX_PERIODS = 2_400
MAX_LEVELS = 100
MAX_GENERATORS = 10_000
