"""The many solves of a study or a backtest, and the folder that keeps the finished ones."""
