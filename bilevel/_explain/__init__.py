"""Show what a model means and why it came out as it did."""
