from dataclasses import replace

import pytest

from ess_market import Case, Day, Generator, Reserve, Risk, Unit, synthetic_activation


@pytest.fixture(scope="session")
def signal():
    """200 synthetic days from 1 January 2021."""
    return synthetic_activation(days=200, start="2021-01-01")


@pytest.fixture(scope="session")
def make_case():
    """A small market, with a store that its reserve can empty."""

    def make(hours=3, epsilon=0.2, guarantee="paper", **changes):
        load = [900 + 300 * (8 <= hour < 20) for hour in range(hours)]
        case = Case(
            unit=Unit(charge_mw=60, discharge_mw=60, energy_mwh=100 if hours < 23 else 600),
            reserve=Reserve(up_mw=60, down_mw=60, levels=1),
            risk=Risk(epsilon=epsilon, guarantee=guarantee),
            day=Day(load_mw=load, wind_mw=[0] * hours),
            generators=(
                Generator(name="base", capacity_mw=1100, cost=20, up_cost=30, down_cost=5),
                Generator(name="peak", capacity_mw=900, cost=70, up_cost=40, down_cost=9),
            ),
            wind_farms=(),
        )
        return replace(case, **changes)

    return make
