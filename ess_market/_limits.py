"""The largest inputs accepted. Each is well above real use, and is checked before the work."""

MAX_BYTES = 2 * 2**30  # of one file, unpacked; 20 years of Elia's minute export is about 1.4 GB
MAX_DOCUMENT_BYTES = 2**29  # of a workbook, a JSON file or a pipe
MAX_ROWS = 30_000_000  # of one file; 20 years of minutes is 10.5 million
MAX_COLUMNS = 2_000
MAX_CELL_LENGTH = 200
MAX_YEARS = 60  # from the first time stamp to the last
MAX_PERIODS = 2_400
MAX_LEVELS = 100
MAX_GENERATORS = 10_000
MAX_SCENARIOS = 100
