import numpy as np
import pandas as pd
import pytest

import ess_market as ess

ZONE = "Europe/Amsterdam"


@pytest.fixture(scope="session")
def prices():
    """Made-up hourly prices, some of them negative, around the clock change of October 2024."""
    index = pd.date_range("2024-10-10", "2024-11-01", freq="h", tz=ZONE, inclusive="left")
    noise = np.random.default_rng(0).normal(0, 20, len(index))
    return pd.Series(50 - 60 * np.cos(np.pi * (index.hour - 1) / 6) + noise, index).round(2)


@pytest.fixture(scope="session")
def activation():
    return ess.synthetic_activation(days=110, start="2024-07-15", tz=ZONE)


@pytest.fixture(scope="session")
def battery():
    unit = ess.Unit(
        charge_mw=20,
        discharge_mw=20,
        energy_mwh=40,
        charge_efficiency=0.95,
        discharge_efficiency=0.95,
    )
    reserve, paid = ess.Reserve(levels=2), ess.Prices(up=10, down=8)
    return ess.Case(timezone=ZONE, unit=unit, reserve=reserve, prices=paid)
