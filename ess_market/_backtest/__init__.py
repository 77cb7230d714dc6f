"""Day-by-day backtests, and the guarantee that is calibrated on past days."""
