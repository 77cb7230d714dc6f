"""One module for each part: `jobs(context)` lists its solves, and `section` reports on them."""
