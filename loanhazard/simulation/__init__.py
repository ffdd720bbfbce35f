"""Paths of the economy, and synthetic loan books."""

from loanhazard.simulation.economy.backtest import FanBacktest, fan_backtest
from loanhazard.simulation.economy.calibration import calibrate_economy
from loanhazard.simulation.economy.model import Economy
from loanhazard.simulation.economy.paths import Paths, given_paths
from loanhazard.simulation.scenarios.federal_reserve import read_fed_scenario
from loanhazard.simulation.scenarios.stated import Scenario, historical_scenario, shock_scenario
from loanhazard.simulation.synthetic.agency_files import write_agency_files
from loanhazard.simulation.synthetic.book import SyntheticBook, synthetic_book
from loanhazard.simulation.synthetic.truth import Truth

__all__ = [
    "Economy",
    "FanBacktest",
    "Paths",
    "Scenario",
    "SyntheticBook",
    "Truth",
    "calibrate_economy",
    "fan_backtest",
    "given_paths",
    "historical_scenario",
    "read_fed_scenario",
    "shock_scenario",
    "synthetic_book",
    "write_agency_files",
]
