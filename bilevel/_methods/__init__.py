"""The ways to solve a `Program`, one module or package each."""
