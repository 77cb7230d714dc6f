"""Speed against the textbook reformulations. Run `python -m benchmarks --help`."""
