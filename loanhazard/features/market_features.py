"""Joining market history to loans: the option features and regional series, period by period."""

from dataclasses import dataclass, replace

import numpy as np

from loanhazard.arrays import Bools, Floats, Ints
from loanhazard.datasets.market.history import Market
from loanhazard.datasets.partition import Partition
from loanhazard.features import options
from loanhazard.features.contract import Terms, consecutive, numbers, origination_periods, terms_by_row
from loanhazard.features.regions import Chain, Matched, match_rates, match_regions, month_of
from loanhazard.features.variance import Variance, variance_of_loans
from loanhazard.finance import annuity_factor


@dataclass(frozen=True, eq=False)
class MarketJoin:
    """A market, and the settings with which its features are made."""

    market: Market
    periods_per_year: int = 12
    variance: Variance = options.DEFAULT_VARIANCE
    fallback_region: str | None = None

    @property
    def regional_series(self) -> dict[str, Chain]:
        """The series that become columns as they are."""
        unemployment = {"unemployment": self.market.unemployment} if self.market.unemployment else {}
        return {**unemployment, **self.market.series}

    @property
    def columns(self) -> list[str]:
        """The features that this market can give."""
        rates, prices = bool(self.market.mortgage_rates), bool(self.market.house_prices)
        given = {
            "call": rates,
            "put": rates and prices,
            "current_ltv": prices,
            "burnout": rates,
            "market_rate": rates,
        }
        return [name for name, possible in given.items() if possible] + list(self.regional_series)

    def month(self, partition: Partition, loan: Ints, age: Ints | int) -> Ints:
        """The month in which each of these loans has this age."""
        return month_of(origination_periods(partition.loans)[loan] + age, self.periods_per_year)

    def origination_months(self, partition: Partition) -> Ints:
        """The month of each loan's age 0."""
        return month_of(origination_periods(partition.loans), self.periods_per_year)

    def rates(self, partition: Partition) -> Matched:
        """Each loan's mortgage rate."""
        months = numbers(partition.loans, "term") * 12 / self.periods_per_year
        return match_rates(months, self.market.mortgage_rates)

    def prices(self, partition: Partition) -> Matched:
        """Each loan's house-price growth."""
        chain = self.market.house_prices
        return match_regions(partition.loans, chain, growth=True, fallback_region=self.fallback_region)

    def regional(self, partition: Partition, name: str) -> Matched:
        """Each loan's unemployment, or series of the user's own."""
        return match_regions(
            partition.loans, self.regional_series[name], fallback_region=self.fallback_region
        )

    def has_index(self, partition: Partition) -> Bools:
        """Whether a house-price index follows each loan from its origination."""
        if not self.market.house_prices:
            return np.ones(len(partition.loans), dtype=bool)
        return self.prices(partition).known_by(self.origination_months(partition) + 1)


def _market_rate(partition: Partition, join: MarketJoin, loan: Ints, age: Ints) -> Floats:
    rates, month = join.rates(partition), join.month(partition, loan, age - 1)
    values = rates.at(loan, month)
    rates.require(values, loan, month, month, partition.loans["loan_id"])
    return values


def _unseen_burnout(partition: Partition, join: MarketJoin, terms: Terms) -> Floats:
    """For each row, the burnout of the ages just before it that have no row: a late entry, or a gap."""
    loan, age = partition.loan_of_row(), partition.periods["age"].to_numpy()
    is_first = np.diff(loan, prepend=-1) > 0
    previous_age = np.where(is_first, 0, np.roll(age, 1))
    skipped = age - previous_age - 1
    after_gap = np.flatnonzero(skipped)
    row = np.repeat(after_gap, skipped[after_gap])
    unseen_age = consecutive(previous_age[after_gap] + 1, skipped[after_gap])

    # Before entry the original contract holds, and in a gap the last one seen.
    loans = partition.loans
    first_rate = numbers(loans, "rate")[loan[row]] if "rate" in loans else terms.rate[row]
    rate = np.where(is_first[row], first_rate, terms.rate[row - 1])
    last_age = np.where(
        is_first[row], numbers(loans, "term")[loan[row]], terms.payments_left[row - 1] + age[row - 1] - 1
    )
    left = np.maximum(last_age - unseen_age + 1, 1)
    market_rate = _market_rate(partition, join, loan[row], unseen_age)
    call = options.call_option(
        annuity_factor(rate, left, join.periods_per_year),
        annuity_factor(market_rate, left, join.periods_per_year),
    )
    return np.bincount(row, options.burnout_step(call), minlength=len(age)).astype(float)


def _burnout(partition: Partition, join: MarketJoin, terms: Terms, call: Floats) -> Floats:
    loan = partition.loan_of_row()
    earlier = np.where(np.diff(loan, prepend=-1) > 0, 0.0, np.roll(options.burnout_step(call), 1))
    steps = earlier + _unseen_burnout(partition, join, terms)
    # Summing within loans, not across the partition, keeps a loan's value the same in any partitioning.
    by_loan = partition.periods[[]].assign(steps=steps).groupby(loan, sort=False)["steps"]
    return by_loan.cumsum(skipna=False).to_numpy()


def _house_values(partition: Partition, join: MarketJoin, loan: Ints, month: Ints) -> Floats:
    loans, prices = partition.loans, join.prices(partition)
    start = join.origination_months(partition)[loan]
    growth = prices.log_growth(loan, start, month)
    prices.require(growth, loan, start + 1, month, loans["loan_id"])
    return options.house_value(
        numbers(loans, "original_balance")[loan], numbers(loans, "ltv")[loan], np.exp(growth)
    )


def _option_features(partition: Partition, join: MarketJoin) -> dict[str, Floats]:
    market, loan, age = join.market, partition.loan_of_row(), partition.periods["age"].to_numpy()
    terms = terms_by_row(partition, join.periods_per_year)
    added = {"balance": terms.balance}
    if market.house_prices:
        house = _house_values(partition, join, loan, join.month(partition, loan, age - 1))
        added["current_ltv"] = options.current_ltv(terms.balance, house)
    if market.mortgage_rates:
        added["market_rate"] = _market_rate(partition, join, loan, age)
        market_annuity = annuity_factor(added["market_rate"], terms.payments_left, join.periods_per_year)
        added["call"] = options.call_option(terms.annuity, market_annuity)
        added["burnout"] = _burnout(partition, join, terms, added["call"])
    if market.house_prices and market.mortgage_rates:
        levels = [series.level for series in market.house_prices]
        linear, quadratic = variance_of_loans(partition.loans, join.variance, levels)
        variance = options.house_price_variance(
            age * (4 / join.periods_per_year), linear[loan], quadratic[loan]
        )
        debt = options.market_value_of_debt(terms.balance, terms.annuity, market_annuity)
        added["put"] = options.negative_equity_probability(debt, house, variance)
    return added


def _regional_values(partition: Partition, join: MarketJoin, name: str) -> Floats:
    matched, loan = join.regional(partition, name), partition.loan_of_row()
    month = join.month(partition, loan, partition.periods["age"].to_numpy() - 1)
    values = matched.at(loan, month)
    if np.isnan(values).any():
        # A region that the series lacks stays missing, for a model that uses the column to drop and count.
        due = matched.covered()[loan]
        matched.require(values[due], loan[due], month[due], month[due], partition.loans["loan_id"])
    return values


def with_market_features(partition: Partition, join: MarketJoin) -> Partition:
    """The loans that have a house-price index, with every feature that the market can give."""
    partition = partition.select_loans(join.has_index(partition))
    has_options = join.market.mortgage_rates or join.market.house_prices
    added = _option_features(partition, join) if has_options else {}
    added |= {name: _regional_values(partition, join, name) for name in join.regional_series}
    in_order = {name: added[name] for name in ["balance", *join.columns] if name in added}
    return replace(partition, periods=partition.periods.assign(**in_order))
