"""The paper's case study (Section III), rerun on any case and data."""
