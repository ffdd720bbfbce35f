"""The figures on real loans that docs/pricing.md, docs/premiums.md and docs/validation.md give.

Run ``python -m benchmarks.real_loans --data FOLDER [curves] [premiums] [scenarios] [validation]``. The data
may not be redistributed, so it is not part of the project. The folder is the one that the tests read.
"""

import argparse
import os
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import loanhazard as lh

FORMULA = "call + put + fico_band + {} + unemployment + log(original_balance)"
SIMULATION = {"severity": 0.25, "paths": 500, "seed": 1}
BEST_FICO, LOWEST_LTV = "720+", "<=70"


@dataclass
class Inputs:
    """Freddie Mac's loans of 2006, their market, and the two models."""

    folder: Path

    @cached_property
    def market(self):
        return lh.datasets.read_market(
            mortgage_rate=self.folder / "market/MORTGAGE30US.csv",
            house_prices=self.folder / "market/hpi_at_state.csv",
            unemployment=self.folder / "market/ststdsadata.xlsx",
        )

    @cached_property
    def panel(self):
        loans = lh.datasets.read_loans(self.folder / "loans/freddie_2006/loans.csv")
        return lh.features.add_bands(
            lh.features.add_market_features(loans, self.market),
            fico={"edges": [620, 680, 720], "closed": "left", "reference": 700},
            ltv={"edges": [70, 80, 90], "closed": "right", "reference": 80},
        )

    @cached_property
    def economy(self):
        return lh.simulation.calibrate_economy(self.market)

    @cached_property
    def band(self):
        return lh.hazards.CompetingRisks(FORMULA.format("ltv_band"), baseline="spline").fit(self.panel)

    @cached_property
    def equity(self):
        return lh.hazards.CompetingRisks(FORMULA.format("current_ltv"), baseline="spline").fit(self.panel)

    def supervisory(self, table, name):
        path, history = (next(self.folder.glob(f"scenarios/*_{one}_*")) for one in (table, "1A"))
        return lh.simulation.read_fed_scenario(path, history=history, name=name)


def show(title, table, decimals=2):
    print(f"\n{title}\n{table.to_string(float_format=f'{{:,.{decimals}f}}'.format)}", flush=True)


def curves(data):
    gaps = lh.pricing.predicted_curves(data.band, data.panel, data.market, last_age=120).gaps()
    table = gaps.pivot(index="years", columns="cause", values=["observed", "predicted"])
    show(f"Cumulative exits of {data.band.n_loans:,} loans, in percent", 100 * table)


def without_ltv_bands(fit):
    kept = [not term.startswith("ltv_band") for _, term in fit.hazards.labels]
    return replace(fit, hazards=replace(fit.hazards, parameters=fit.hazards.parameters * kept))


def with_default_baseline_held(fit, age):
    prepay, default = fit.hazards.models
    held = replace(default, baseline=replace(default.baseline, held_from=age, last_age=age))
    return replace(fit, hazards=replace(fit.hazards, models=(prepay, held)))


def _with_best_fico(partition):
    return partition.select_loans((partition.loans["fico_band"] == BEST_FICO).to_numpy())


def premiums(data):
    band, economy = data.band, data.economy
    print(f"\nPaths start in {economy.start}, with a drift of {economy.values['house_price_drift']:.1%}")
    for name, fit in [("Band", band), ("Equity", data.equity)]:
        matrix = lh.pricing.premium_matrix(fit, data.panel, economy, **SIMULATION)
        error = 100 * matrix.table["premium_std_error"].max()
        show(f"{name} model: premiums in percent, with errors of up to {error:.3f}", 100 * matrix.grid())

    falling = lh.simulation.shock_scenario(mortgage_rate=-2.5, months=60, hold=120)
    cases = {
        "As fitted": (band, economy),
        "History replayed from 2006-06": (band, lh.simulation.historical_scenario("2006-06").paths(economy)),
        "No drift": (band, economy.replace(house_price_drift=0)),
        "No ltv_band coefficients": (without_ltv_bands(band), economy),
        "Default baseline held from age 60": (with_default_baseline_held(band, 60), economy),
        "No shock": (band, lh.simulation.shock_scenario().paths(economy)),
        "Rates fall": (band, falling.paths(economy)),
    }
    best, rows = data.panel.transform(_with_best_fico), {}
    for name, (fit, future) in cases.items():
        matrix = lh.pricing.premium_matrix(fit, best, future, **SIMULATION)
        default = matrix.grid("default_probability").loc[BEST_FICO, LOWEST_LTV]
        rows[name] = {**matrix.grid().loc[BEST_FICO], f"default at {LOWEST_LTV}": default}
    cells = matrix.table.set_index("ltv_band")
    show(f"Band model at FICO {BEST_FICO}, in percent", 100 * pd.DataFrame(rows).T)
    show("Those loans that did default, in percent", 100 * cells["defaults"] / cells["loans"], 1)
    show("Band model", band.coefficients[["estimate", "std_error", "multiplier"]], 3)
    early, late = band.hazards.log_baseline("default", [24, 150])[0]
    print(f"\nThe default baseline at age 150 is {np.exp(late - early):.0f} times that at age 24")


def scenarios(data):
    baseline, adverse = data.supervisory("2A", "baseline"), data.supervisory("3A", "adverse")
    rates = baseline.table["mortgage_rate"]
    mixed = replace(
        adverse, name="adverse, baseline's rates", table=adverse.table.assign(mortgage_rate=rates)
    )
    for name, fit in [("Equity", data.equity), ("Band", data.band)]:
        result = lh.pricing.expected_credit_loss(fit, data.panel, data.economy, [baseline, adverse, mixed])
        table = result.segments.set_index("scenario")[["loans", "balance", "loss_12_month", "loss_lifetime"]]
        exits = 100 * result.curves.groupby("scenario")[["prepay", "default"]].last()
        show(f"{name} model: expected loss, and exits in percent", table.join(exits).drop("weighted"), 0)
    loans = lh.pricing.price_loans(data.band, data.panel, baseline.paths(data.economy)).loans
    show("These loans at the start", loans[["age", "current_ltv"]].quantile([0, 0.5, 1]), 0)
    lowest = adverse.paths(data.economy).batch(0, 1, 60).mortgage_rate(360).min()
    print(f"\nThe last age fitted is {data.band.last_age}. The adverse mortgage rate falls to {lowest:.1f}%")


def validation(data):
    result = lh.validation.validate(data.band, data.panel, data.market, sections=["challenger", "backtest"])
    ranking = result.tables["discrimination"].set_index(["cause", "horizon", "market", "model"])
    show(result.notes["holdout"], ranking[["events", "auc", "ks", "brier"]], 4)
    show("Held out", result.tables["holdout"].set_index(["model", "cause"])["ratio"])
    backtests = result.tables["backtest"].set_index(["origin", "cause"])
    show("Backtests", backtests[["ratio", "extrapolated_share"]].unstack())
    print(f"\n{result}")


def main():
    parts = {part.__name__: part for part in (curves, premiums, scenarios, validation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, default=os.environ.get("LOANHAZARD_TEST_DATA"))
    arguments = parser.parse_args()
    if arguments.data is None or not arguments.data.is_dir():
        parser.error("give the folder of real data as --data, or in LOANHAZARD_TEST_DATA")
    if set(arguments.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    warnings.simplefilter("ignore", lh.LoanHazardWarning)
    data = Inputs(arguments.data)
    for name in arguments.parts or parts:
        parts[name](data)


if __name__ == "__main__":
    main()
