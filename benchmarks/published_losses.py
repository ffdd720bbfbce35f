"""Our severities, lifetime losses and fees, beside those that Fannie Mae and FHFA publish.

Run ``python -m benchmarks.published_losses --data FOLDER [severity] [vintages] [fees]``. The folder is the
one that the tests read. These are comparisons and not targets: the loans are Freddie Mac's, and about a
quarter of their defaults are not credit events.
"""

import argparse
import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

import loanhazard as lh
from benchmarks import real_loans
from benchmarks.real_loans import show
from loanhazard.hazards.losses.defaults import default_rows

SEVERITY = lh.hazards.CollateralSeverity()
# Each edge is one of the agencies' own.
BANDS = {
    "fico": {"edges": [640, 680, 720, 760], "closed": "left"},
    "ltv": {"edges": [60, 70, 80, 90], "closed": "right"},
}
LEVY = 0.001


@dataclass
class Inputs(real_loans.Inputs):
    """A `sample` of Freddie Mac's thirty-year loans of 2006-2022, without HARP refinances."""

    sample: float
    paths: int

    def published(self, name):
        return pd.read_csv(self.folder / f"published/{name}.csv", dtype={"vintage": str})

    @cached_property
    def table(self):
        return pd.read_parquet(self.folder / "loans/freddie_vintages/loans.parquet").query("harp == 0")

    def panel_of(self, loans):
        panel = lh.features.add_market_features(lh.datasets.read_loans(loans), self.market)
        return lh.features.add_bands(panel, **BANDS)

    @cached_property
    def defaults(self):
        """Every default, with the built-in severity's loss in the month of its exit."""
        rows = default_rows(self.panel_of(self.table.query("outcome == 'default'")))
        rows = rows.assign(vintage=rows["origination"].dt.year.astype(str))
        return rows.assign(loss=SEVERITY.predict(rows) * rows["balance"]).dropna(subset="loss")

    @cached_property
    def panel(self):
        return self.panel_of(self.table.sample(frac=self.sample, random_state=0))

    @cached_property
    def fit(self):
        return lh.hazards.recommended_model(self.panel).fit(self.panel)


def severity(data):
    defaults = data.defaults[data.defaults["period"].dt.year <= 2020]
    band = pd.cut(defaults["ltv"], [60, 80, 97], labels=[80, 97]).astype(float).rename("ltv_up_to")
    sums = defaults.groupby([band, "vintage"]).agg(
        defaults=("loss", "size"), loss=("loss", "sum"), balance=("balance", "sum")
    )
    table = sums[["defaults"]].assign(ours=100 * sums["loss"] / sums["balance"])
    theirs = data.published("fannie_severity_by_original_ltv").set_index(["ltv_up_to", "vintage"])
    table = table.join(theirs["severity_pct"].rename("Fannie Mae"), how="inner")
    show("Severity in percent of the defaulted balance, for exits to 2020", table, 1)

    roles = {"loan_id": "id", "period": "time", "origination": "orig_time", "outcome": "status_time"}
    roles |= {"current_ltv": "LTV_time", "severity": "lgd_time", "balance": "balance_time"}
    outcomes = {"active": [0], "default": [1], "prepay": [2]}
    path = data.folder / "loans/dcr/dcr.csv"
    panel = lh.datasets.read_loans(path, columns=roles, outcomes=outcomes, periods_per_year=4)
    rows = default_rows(panel).dropna(subset=["severity", "current_ltv"])
    fitted = SEVERITY.fit(panel)
    built_in = lh.hazards.CollateralSeverity(periods_per_year=4)
    losses = pd.DataFrame(
        {"actual": rows["severity"], "built in": built_in.predict(rows), "fitted": fitted.predict(rows)}
    ).mul(rows["balance"], axis=0)
    bands = pd.cut(rows["current_ltv"], [0, 80, 100, 120, 200])
    table = losses.groupby(bands).sum().div(rows["balance"].groupby(bands).sum(), axis=0)
    table.loc["all"] = losses.sum() / rows["balance"].sum()
    title = f"Severity of {len(rows):,} securitised loans (fitted discount {fitted.sale_discount:.2f})"
    show(title, 100 * table, 1)


def _modelled(data, loans, vintage):
    """A vintage as new loans of its July, with its own note rates, through the market that followed."""
    start = f"{vintage}-07"
    tape = loans.drop(columns=["first_payment", "last_period", "outcome"]).sample(
        min(len(loans), round(4000 * data.sample)), random_state=0
    )
    months = (pd.Period("2023-06") - pd.Period(start)).n
    economy = lh.simulation.calibrate_economy(data.market, start=start)
    paths = lh.simulation.historical_scenario(start).paths(economy)
    settings = {"severity": SEVERITY, "discount_rate": 0.0, "horizon": months, "unpriceable": "skip"}
    return 100 * lh.pricing.price_loans(data.fit, tape, paths, **settings).premium


def vintages(data):
    theirs = data.published("fannie_performance_by_vintage").set_index("vintage")
    lost = data.published("fannie_severity_by_vintage").set_index("vintage")["net_loss_musd"]
    made = (pd.PeriodIndex(data.table["first_payment"], freq="M") - 1).year.astype(str)
    rows = {}
    for vintage, loans in data.table.groupby(made):
        if len(loans) < 5000:
            continue
        defaults, lent = data.defaults.query("vintage == @vintage"), loans["original_balance"].sum()
        published = theirs.loc[vintage]
        rows[vintage] = {
            "defaulted": 100 * defaults["balance"].sum() / lent,
            "Fannie Mae's": 100 * published["default_upb_musd"] / published["orig_upb_musd"],
            "loss on those": 100 * defaults["loss"].sum() / lent,
            "modelled loss": _modelled(data, loans, vintage),
            "Fannie Mae's loss": 100 * lost[vintage] / published["orig_upb_musd"],
        }
    show("Defaults and losses to 2023, in percent of the original balance", pd.DataFrame(rows).T)


def _upfront_grid(table, loans):
    """The mean published charge of each of our cells' loans, in percent."""
    charge = np.full(len(loans), np.nan)
    bounds = table.fillna({"score_min": 0, "ltv_above": 0, "score_max": np.inf, "ltv_up_to": np.inf})
    for row in bounds.itertuples():
        in_score = loans["fico"].between(row.score_min, row.score_max)
        charge[in_score & loans["ltv"].between(row.ltv_above, row.ltv_up_to, inclusive="right")] = (
            row.llpa_pct
        )
    return loans.assign(charge=charge).groupby(["fico_band", "ltv_band"])["charge"].mean().unstack()


def fees(data):
    recent = data.panel_of(data.table[data.table["first_payment"].astype(str) >= "2019"])
    settings = {"severity": SEVERITY, "levies": LEVY, "paths": data.paths, "seed": 1}
    ours = lh.pricing.guarantee_fees(data.fit, recent, data.market, as_new=True, **settings)
    methods = {name: ours.with_terms(capital=name) for name in ("irb", "standardised", "unexpected_loss")}
    totals = pd.DataFrame({name: each.total for name, each in methods.items()}).drop("balance")
    show("New loans like those of 2019-2022, by the source of capital", totals)
    published = data.published("gfee_by_year").drop_duplicates("year", keep="last").set_index("year")
    show("The agencies' average fees in basis points", published.loc[2019:, ["total_bp", "fixed_30_bp"]], 0)
    by_ltv = data.published("gfee_by_ltv").query("year == 2018").set_index("ltv_up_to")["total_bp"]
    show("The agencies' fees of 2018, by the top of the band of LTV", by_ltv.to_frame(), 0)
    show("Our fee in basis points a year, with IRB capital", ours.grid(), 0)
    upfront = ours.grid("upfront_pct")
    show(
        "Our upfront charge in percent, above that of the best score and lowest LTV",
        upfront - upfront.iloc[-1, 0],
    )
    for name in ("llpa_before_may_2023", "llpa_purchase_current"):
        show(
            f"Fannie Mae's upfront grid ({name}), on the same loans",
            _upfront_grid(data.published(name), recent.loans),
        )


def main():
    parts = {part.__name__: part for part in (severity, vintages, fees)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, default=os.environ.get("LOANHAZARD_TEST_DATA"))
    parser.add_argument("--sample", type=float, default=1.0, help="the share of loans to fit the model to")
    parser.add_argument("--paths", type=int, default=1000)
    arguments = parser.parse_args()
    if arguments.data is None or not arguments.data.is_dir():
        parser.error("give the folder of real data as --data, or in LOANHAZARD_TEST_DATA")
    if set(arguments.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    warnings.simplefilter("ignore", lh.LoanHazardWarning)
    data = Inputs(arguments.data, arguments.sample, arguments.paths)
    for name in arguments.parts or parts:
        parts[name](data)


if __name__ == "__main__":
    main()
