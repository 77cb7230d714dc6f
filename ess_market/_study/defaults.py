"""The study's parts and default settings, light enough for `--help` to import."""

from ess_market._limits import MAX_LEVELS

# Each part, and a file that shows that it has been run.
MARKS = {
    "signal": "tables/energy-by-level.csv",
    "risk": "tables/table-2.csv",
    "levels": "tables/levels.csv",
    "merit-order": "tables/merit-order.csv",
    "units": "tables/units.csv",
    "ties": "tables/ties.csv",
    "market-power": "tables/market-power.csv",
}
PARTS = tuple(MARKS)
SCENARIOS = (10, 50)
LEVEL_COUNTS = (1, 3, 5, 10)
MAX_COUNT = MAX_LEVELS
TICK = 0.01
TIME_LIMIT = 300.0
