"""The `ess-market` command."""

from ess_market._cli.app import main

__all__ = ["main"]
