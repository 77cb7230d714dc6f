"""Backtest a 20 MW battery on eight weeks of Dutch prices and activation, spread over 2024.

    python benchmarks/price_backtest.py DATA_FOLDER [--store DIR]

The folder holds SMARD's day-ahead prices of 2024 and TenneT's activation of 2023 and 2024.
"""

import argparse
import datetime as dt
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd

import ess_market as ess

MONDAYS = [dt.date(2024, 1, 8) + dt.timedelta(weeks=6 * k) for k in range(8)]
CASE = ess.Case(
    timezone="Europe/Amsterdam",
    unit=ess.Unit(
        name="20 MW battery",
        charge_mw=20,
        discharge_mw=20,
        energy_mwh=40,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
        simultaneous=False,
    ),
    prices=ess.Prices(up=10, down=10),  # an assumption: the data has no prices of reserve
    trading=ess.Trading(lot_mw=0.1),
)
RUNS = {  # the scenarios, and whether bids may be limit orders
    "perfect foresight": ("perfect", False),
    "one scenario": (1, False),
    "five scenarios": (5, False),
    "five scenarios, limit orders": (5, True),
    "last week's plan": ("last-week", False),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--store", type=Path, help="keeps the solves, so that a run resumes")
    parser.add_argument("--weeks", type=int, default=len(MONDAYS))
    args = parser.parse_args()
    prices = ess.read_prices(args.data / "smard_day_ahead_prices_2024.csv.gz", zone="NL")
    files = [args.data / f"tennet_nl_1min_{year}.csv.gz" for year in (2023, 2024)]
    activation = ess.read_activation(files)

    rows = {}
    for name, (scenarios, limit_orders) in RUNS.items():
        case = replace(CASE, trading=replace(CASE.trading, limit_orders=limit_orders))
        started, weeks = time.process_time(), []
        for monday in MONDAYS[: args.weeks]:
            result = ess.backtest(
                case,
                activation,
                first=monday,
                last=monday + dt.timedelta(6),
                prices=prices,
                scenarios=scenarios,
                store=args.store,
                workers=1,
                threads=1,
                gap=0.01,
            )
            weeks.append(result.days)
        days = pd.concat(weeks)
        means = ["expected_profit", "profit", "penalty", "reliable", "energy_not_delivered"]
        rows[name] = {"days": len(days), **days[means].mean()}
        rows[name]["proven"] = (days["verified"] & (days["status"] == "optimal")).sum()
        rows[name]["cpu_seconds"] = time.process_time() - started
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
