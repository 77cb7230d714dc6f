"""The published optima for the reference day, on Dutch data."""

import csv
from pathlib import Path

import pytest

import ess_market as ess
from ess_market._activation.paths import cut_days

ZONE = "Etc/GMT-1"
ROWS = list(csv.DictReader(Path(__file__).with_name("reference.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def dutch(shared):
    def days(*years):
        paths = [shared / "data" / f"tennet_nl_1min_{year}.csv.gz" for year in years]
        return cut_days(ess.read_activation(paths), ess.Case(timezone=ZONE))

    return days(2015, 2016, 2017), days(2018)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:3]))
def test_reference_row(row, dutch):
    worst = row["epsilon"] == "worst"
    case = ess.Case(
        timezone=ZONE,
        unit=ess.Unit.from_paper(int(row["unit"])),
        reserve=ess.Reserve(levels=int(row["levels"])),
        risk=ess.Risk(worst_case=True) if worst else ess.Risk(epsilon=float(row["epsilon"])),
    )
    schedule = ess.schedule(case, dutch[0])
    found, bound = float(row["found_eur"]), float(row["bound_eur"])
    assert (schedule.status, schedule.verified) == ("optimal", True)
    assert 0.999 * found - 1 <= schedule.expected_profit <= bound + 1
    assert schedule.bound >= found - 1
    assert sum(schedule.profit.values()) == pytest.approx(schedule.expected_profit, abs=0.01)
    assert schedule.training_days == 1095

    settlement = ess.settle(schedule, dutch[1])
    assert len(settlement.days) == 365
    assert settlement.reliability == pytest.approx(float(row["reliability_2018"]), abs=0.05)
    if worst:
        assert settlement.reliability == 1
