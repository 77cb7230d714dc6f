"""The example on a MATPOWER case, against a clearing that SciPy does alone."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog


def clearing_prices(example, tables, asked, level):
    buses, units, lines = tables
    at = np.eye(len(buses))[:, buses.index.get_indexer(units.bus)]
    ends = [np.eye(len(buses))[buses.index.get_indexer(lines[end])] for end in ("F_BUS", "T_BUS")]
    flows = lines.mw_per_rad.to_numpy()[:, None] * (ends[0] - ends[1])
    load, blank = level * buses.PD.to_numpy(), np.zeros((len(lines), len(units) + len(buses)))
    found = linprog(
        np.concatenate([asked, np.full(len(buses), example["LOST_LOAD"]), 0 * load]),
        np.block([[blank, flows], [blank, -flows]]),
        np.tile(lines.RATE_A, 2),
        np.hstack([at, np.eye(len(buses)), (ends[1] - ends[0]).T @ flows]),
        load,
        [*((0, mw) for mw in [*units.mw, *load]), *[(None, None)] * len(buses)],
    )
    return found.eqlin.marginals


def test_the_prices_are_those_of_the_offers(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(Path(__file__).parents[1] / "examples" / "network_offers.py")
    case = shared / "markets" / "data" / "pglib_opf_case24_ieee_rts.m"
    result, table, prices = example["study"](case, [13, 23])
    assert result.status == "optimal"
    assert (tmp_path / "nodal_prices.png").stat().st_size > 10_000

    tables, profit = example["read"](case), 0.0
    for level, share in example["LEVELS"].items():
        asked = table[f"{level} offer"].combine_first(tables[1].cost)
        duals = clearing_prices(example, tables, asked, share)
        assert prices[level].to_numpy() == pytest.approx(duals, abs=1e-5)
        profit += (prices[level][table.bus].to_numpy() - table.cost) @ table[f"{level} MW"]
    assert profit == pytest.approx(result.objective)
