"""A battery's curves in MW, MWh and EUR, for the model and the settlement alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ess_market._case.unit import Battery, Unit


@dataclass(frozen=True)
class Curves:
    """A battery's break points in the unit's own units."""

    energy_mwh: list[float]  # A.1
    charge_mw: list[float]
    wear_eur: list[float]  # the capital cost times rho, which keeps the rows well scaled

    @classmethod
    def of(cls, unit: Unit, battery: Battery) -> Curves:
        span = unit.energy_mwh - unit.min_energy_mwh
        capital = battery.capital_cost * 1000 * unit.energy_mwh
        return cls(
            [unit.min_energy_mwh + span * share for share in battery.state_of_charge],
            [unit.charge_mw * share for share in battery.charge_limit],
            [capital * share for share in battery.wear],
        )

    def wear(self, stored_mwh: np.ndarray) -> np.ndarray:
        """A.8 summed along the last axis of a path of stored energy."""
        worn = np.interp(stored_mwh, self.energy_mwh, self.wear_eur)
        return np.maximum(np.diff(worn), 0).sum(axis=-1)
