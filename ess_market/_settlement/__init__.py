"""Ex-post settlement: a schedule run minute by minute against real activation (Section III)."""
