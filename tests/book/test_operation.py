"""The year of operation on RTS-GMLC, against its constraints and an independent dispatch."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from cases import data_file
from scipy.optimize import linprog

from booktools import STORE, operation, rated

GRID = rated.case(operation.CASE)
START, END = GRID.lines.T
RATINGS = GRID.base * GRID.ratings[START, END]  # MW
LINE = GRID.lines.tolist().index([GRID.labels.index(303), GRID.labels.index(309)])
WINDY = slice(26 * 24, 27 * 24)  # 27 January, the windiest day
ROUNDING = 0.2  # MW; of a flow or an injection, from keeping tenths


def flows(injections):
    """The linear flows in MW, as (hour, line), by another way than the dispatch's."""
    angle = np.asarray(injections) @ np.linalg.pinv(GRID.laplacian(0 * GRID.power).toarray())
    return GRID.coupling[START, END] * (angle[:, START] - angle[:, END])


def overload(injections, usable=1.0):
    return np.max(np.abs(flows(injections)) - usable * RATINGS)


def windy_day(usable=1.0):
    return operation.dispatch(usable, WINDY.start, WINDY.stop)


def independent(name):
    path = data_file(f"wind/rts_gmlc_{name}.csv.gz")
    return pd.read_csv(path, index_col="time", parse_dates=True).rename(columns=int)


def cost_of(injections):
    """Each hour's cost in $, if every bus makes its part with its cheapest plants."""
    offers, available = operation._offers()
    left = injections + operation._loads()
    cost = 0
    for offer in offers.sort_values("price").itertuples():
        output = left[offer.bus].clip(0, available[:, offer.Index])
        left[offer.bus] -= output
        cost += offer.price * output
    return cost.to_numpy()


@pytest.fixture(scope="module")
def year():
    return operation.year()


def test_the_tables_cover_2020(year):
    planned, deviations = year
    assert planned.index.equals(pd.date_range("2020", periods=366 * 24, freq="h"))
    assert deviations.index.equals(pd.date_range("2020", periods=366 * 288, freq="5min"))
    assert list(planned) == list(GRID.labels)
    assert list(deviations) == [122, 303, 309, 317]
    assert np.isfinite(deviations.to_numpy()).all()


def test_every_hour_balances(year):
    assert np.abs(year[0].to_numpy().sum(axis=1)).max() < 1e-9


def test_flows_keep_within_the_ratings(year):
    assert abs(overload(year[0])) < ROUNDING


@pytest.mark.parametrize("usable", [0.7, np.where(np.arange(len(RATINGS)) == LINE, 0.5, 1)])
def test_a_margin_is_kept_and_costs_money(year, usable):
    run = windy_day(usable)
    assert overload(year[0][WINDY], usable) > 10
    assert overload(run["tenths"] / 10, usable) < ROUNDING
    assert run["cost"].sum() > STORE(operation.dispatch)["cost"][WINDY].sum()


def test_a_load_that_cannot_be_served_is_refused():
    with pytest.raises(ValueError, match="no dispatch for 2020-01-27 00:00"):
        windy_day(0.01)


def test_another_algorithm_breaks_the_ties_alike(year, monkeypatch):
    monkeypatch.setattr(operation, "linprog", partial(linprog, method="highs-ipm"))
    assert np.abs(windy_day()["tenths"] / 10 - year[0][WINDY].to_numpy()).max() < ROUNDING


def test_breaking_the_ties_costs_nothing(monkeypatch):
    stored = STORE(operation.dispatch)["cost"][WINDY]
    monkeypatch.setattr(operation, "_SURCHARGE", 0)
    assert windy_day()["cost"] == pytest.approx(stored, abs=0.01)


def test_the_cost_is_that_of_the_independent_dispatch():
    """Its rounding by 0.005 MW, at 30 buses with prices near 25 $/MWh, is worth up to 4 $."""
    cost = STORE(operation.dispatch)["cost"]
    assert cost == pytest.approx(cost_of(independent("dispatch")), abs=4)
    assert cost.sum() == pytest.approx(394.8e6, abs=0.05e6)


def test_line_303_309_is_loaded_as_in_the_independent_dispatch(year):
    """In an hour that burns no fuel, least cost leaves the flows open, so those are left out.

    Otherwise only plants of equal price trade places. They are far from the line, and move its
    loading by about 0.01.
    """
    misfit = np.abs(flows(year[0] - independent("dispatch"))[:, LINE])
    burns_fuel = STORE(operation.dispatch)["cost"] > 1
    assert burns_fuel.mean() > 0.95
    assert misfit[burns_fuel].max() < 0.02 * RATINGS[LINE]
    assert np.mean(misfit < ROUNDING) > 0.95


def test_the_deviations_are_the_independent_ones(year):
    """Those are rounded to 0.1 MW, and differ around the 5 % of hours that have ties."""
    theirs = independent("deviations")
    ours = year[1].loc[theirs.index]
    assert ((ours - theirs).abs() < 0.1).mean().min() > 0.9
    assert ours.std().to_numpy() == pytest.approx(theirs.std().to_numpy(), rel=0.02)


def test_a_dispatch_that_ignores_the_ratings_is_noticed(year):
    run = windy_day(100)
    planned = run["tenths"] / 10
    assert overload(planned) > 10
    assert run["cost"] != pytest.approx(STORE(operation.dispatch)["cost"][WINDY], abs=4)
    assert np.abs(flows(planned - year[0][WINDY])[:, LINE]).max() > 0.02 * RATINGS[LINE]
