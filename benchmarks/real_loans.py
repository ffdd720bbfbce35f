"""The figures on one vintage of real loans that docs/case_study.md gives.

Run ``python -m benchmarks.real_loans --data FOLDER [curves] [validation]``. The data
may not be redistributed, so it is not part of the project. The folder is the one that the tests read.
"""

import argparse
import os
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import loanhazard as lh

FORMULA = "call + put + fico_band + ltv_band + unemployment + log(original_balance)"


@dataclass
class Inputs:
    """Freddie Mac's loans of 2006, their market, and a model with bands."""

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
        return lh.hazards.CompetingRisks(FORMULA, baseline="spline").fit(self.panel)

    def supervisory(self, table, name):
        path, history = (next(self.folder.glob(f"scenarios/*_{one}_*")) for one in (table, "1A"))
        return lh.simulation.read_fed_scenario(path, history=history, name=name)


def show(title, table, decimals=2):
    print(f"\n{title}\n{table.to_string(float_format=f'{{:,.{decimals}f}}'.format)}", flush=True)


def curves(data):
    gaps = lh.pricing.predicted_curves(data.band, data.panel, data.market, last_age=120).gaps()
    table = gaps.pivot(index="years", columns="cause", values=["observed", "predicted"])
    show(f"Cumulative exits of {data.band.n_loans:,} loans, in percent", 100 * table)


def validation(data):
    result = lh.validation.validate(data.band, data.panel, data.market, sections=["challenger", "backtest"])
    ranking = result.tables["discrimination"].set_index(["cause", "horizon", "market", "model"])
    show(result.notes["holdout"], ranking[["events", "auc", "ks", "brier"]], 4)
    show("Held out", result.tables["holdout"].set_index(["model", "cause"])["ratio"])
    backtests = result.tables["backtest"].set_index(["origin", "cause"])
    show("Backtests", backtests[["ratio", "extrapolated_share"]].unstack())
    print(f"\n{result}")


def run_parts(description, inputs, functions):
    """Call those of `functions` that the command line names, each with `inputs` of the folder of data."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, default=os.environ.get("LOANHAZARD_TEST_DATA"))
    arguments = parser.parse_args()
    if arguments.data is None or not arguments.data.is_dir():
        parser.error("give the folder of real data as --data, or in LOANHAZARD_TEST_DATA")
    if set(arguments.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    warnings.simplefilter("ignore", lh.LoanHazardWarning)
    data = inputs(arguments.data)
    for name in arguments.parts or parts:
        parts[name](data)


if __name__ == "__main__":
    run_parts(__doc__, Inputs, (curves, validation))
