"""``loanhazard structural MODEL``: solve one structural model and print it."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from loanhazard.cli import structural_io as io
from loanhazard.cli.structural_lattice import AsJson, Plot, lattice, modify
from loanhazard.errors import LoanHazardError

app = typer.Typer(
    help="Solve one structural model. Rates, volatilities and shares are fractions: 0.07, not 7.",
    no_args_is_help=True,
)

Coupon = Annotated[float | None, Option(help="The payment a year. The house costs 25 by default.")]
LoanSize = Annotated[float | None, Option(help="The loan, for which the lowest coupon is found.")]
DiscountRate = Annotated[float, Option(help="A year, continuous.")]
Drift = Annotated[float, Option(help="The house's expected growth a year.")]
Volatility = Annotated[float, Option(help="The house's volatility a year.")]
BorrowerCost = Annotated[float, Option(help="What default costs the borrower, in the loan's units.")]
LenderCost = Annotated[float, Option(help="What default costs the lender, in the loan's units.")]
TreeHouse = Annotated[float, Option(help="The house's value today.")]
TreeStep = Annotated[float, Option(help="What the house gains or loses each period.")]
TreeUp = Annotated[float, Option(help="The probability of a gain.")]
TreePeriods = Annotated[int, Option(help="The loan's term.")]
TreeLoan = Annotated[float, Option(help="The loan, repaid at the end.")]
TreeCoupon = Annotated[float, Option(help="The payment a period.")]
TreeDiscount = Annotated[float, Option(help="A period.")]


def _solve(model: str, options: dict[str, Any], *skipped: str) -> Any:
    """Call a model with the command's options of the same names, and save its plot."""
    from loanhazard import structural

    left_out = ("as_json", "plot", *skipped)
    result = getattr(structural, model)(**{k: v for k, v in options.items() if k not in left_out})
    io.save_plot(result, options["plot"])
    return result


@app.command()
def perpetual(
    coupon: Coupon = None,
    loan_size: LoanSize = None,
    discount_rate: DiscountRate = 0.07,
    drift: Drift = 0.03,
    volatility: Volatility = 0.15,
    borrower_cost: BorrowerCost = 0.0,
    lender_cost: LenderCost = 0.0,
    prepayment_penalty: Annotated[float | None, Option(help="Allow prepayment, at this cost.")] = None,
    horizons: Annotated[str, Option(help="Years for the probability of default.")] = "1,3,5,10,30",
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """A perpetual mortgage with optimal default and prepayment."""
    mortgage = _solve("perpetual_mortgage", dict(locals()), "horizons")
    import pandas as pd

    years = io.numbers("--horizons", horizons)
    table = pd.DataFrame({"years": years, "probability": mortgage.default_probability(years)})
    io.show(mortgage, {"default_probability": table}, as_json, largest_loan=mortgage.largest_loan)


@app.command()
def implied_cost(
    ltv: Annotated[float, Option(help="At origination, as a fraction.")],
    book_equity: Annotated[float | None, Option(help="At default, over the house then: -0.62.")] = None,
    shape: Annotated[float | None, Option(help="Of a gamma distribution of negative equity.")] = None,
    scale: Annotated[float | None, Option(help="Of that distribution, as a fraction: 0.45.")] = None,
    discount_rate: DiscountRate = 0.07,
    drift: Drift = 0.03,
    volatility: Volatility = 0.15,
    lender_cost: LenderCost = 0.0,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """The borrower's default cost that an observed threshold implies."""
    cost = _solve("implied_borrower_cost", dict(locals()))
    io.show(cost, {"quantiles": cost.quantiles.reset_index()}, as_json)


def _show_dated(mortgage: Any, as_json: bool) -> None:
    boundary = mortgage.default_boundary.reset_index()
    if not as_json:
        boundary = boundary.iloc[[round(part * (len(boundary) - 1) / 8) for part in range(9)]]
    io.show(mortgage, {"default_boundary": boundary}, as_json)


@app.command()
def reset(
    initial_coupon: Annotated[float, Option(help="The payment a year until the reset.")],
    reset_coupon: Annotated[float | None, Option(help="The payment a year after it.")] = None,
    loan_size: LoanSize = None,
    reset_years: Annotated[float, Option(help="The time to the reset.")] = 2.0,
    discount_rate: DiscountRate = 0.07,
    drift: Drift = 0.03,
    volatility: Volatility = 0.15,
    borrower_cost: BorrowerCost = 0.0,
    lender_cost: LenderCost = 0.0,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """A mortgage whose coupon changes once."""
    _show_dated(_solve("reset_mortgage", dict(locals())), as_json)


@app.command()
def balloon(
    coupon: Coupon = None,
    loan_size: LoanSize = None,
    years: Annotated[float, Option(help="The time to maturity.")] = 7.0,
    discount_rate: DiscountRate = 0.07,
    drift: Drift = 0.03,
    volatility: Volatility = 0.15,
    borrower_cost: BorrowerCost = 0.0,
    lender_cost: LenderCost = 0.0,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """An interest-only mortgage repaid at maturity."""
    _show_dated(_solve("balloon_mortgage", dict(locals())), as_json)


@app.command()
def tranche(
    senior_share: Annotated[float, Option(help="The senior tranche's share of the pool's value.")],
    loan_size: Annotated[float, Option(help="Each mortgage's size. The house costs 25 by default.")] = 20.0,
    borrower_cost: Annotated[str, Option(help="One cost for each type of mortgage: 0 or 0,4.")] = "0",
    shares: Annotated[str | None, Option(help="Each type's share of the pool. Equal by default.")] = None,
    lender_cost: LenderCost = 0.0,
    discount_rate: DiscountRate = 0.07,
    drift: Drift = 0.03,
    volatility: Volatility = 0.15,
    again: Annotated[
        list[str] | None, Option(help="Tranche a tranche, as residual:0.8 or senior:0.8. May be repeated.")
    ] = None,
    house_prices: Annotated[Path | None, Option(help="A house-price file to follow, by month.")] = None,
    column: Annotated[str | None, Option(help="Its column or region, if it has several.")] = None,
    start: Annotated[str | None, Option(help="The month of issue on that path, as 2006-07.")] = None,
    end: Annotated[str | None, Option(help="The last month to follow.")] = None,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Senior and residual tranches, second liens, CMO-squared and their swaps."""
    from loanhazard import structural

    if house_prices is None and (column or start or end):
        raise LoanHazardError("--column, --start and --end select from a path. Give --house-prices too.")
    setting = {"discount_rate": discount_rate, "drift": drift, "volatility": volatility}
    mortgages = [
        structural.perpetual_mortgage(
            loan_size=loan_size, borrower_cost=cost, lender_cost=lender_cost, **setting
        )
        for cost in io.numbers("--borrower-cost", borrower_cost) or ()
    ]
    cut = structural.tranche(
        mortgages=mortgages, shares=io.numbers("--shares", shares), senior_share=senior_share
    )
    for step in again or ():
        name, _, text = step.partition(":")
        share = io.numbers("--again", text) if name in ("senior", "residual") and text else None
        if share is None or len(share) != 1:
            raise LoanHazardError(f'--again takes senior:SHARE or residual:SHARE, not "{step}".')
        cut = structural.tranche(mortgages=getattr(cut, name), senior_share=share[0])
    tables = {"bonds": cut.table.reset_index() if as_json else cut.table.T.reset_index(names="")}
    path = None if house_prices is None else io.read_house_prices(house_prices, column, start, end)
    if path is not None:
        tables["path"] = cut.along(path).reset_index()
    io.save_plot(cut, plot, house_prices=path)
    io.show(cut, tables, as_json, thresholds=cut.thresholds)


@app.command()
def ruthless_tree(
    house_value: TreeHouse = 100.0,
    step: TreeStep = 10.0,
    up_probability: TreeUp = 0.5,
    periods: TreePeriods = 3,
    loan_size: TreeLoan = 95.0,
    coupon: TreeCoupon = 5.0,
    discount_rate: TreeDiscount = 0.0,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Default as a frictionless put, on a binomial tree."""
    tree = _solve("ruthless_tree", dict(locals()))
    io.show(tree, {"nodes": tree.nodes}, as_json)


@app.command()
def trigger_tree(
    house_value: TreeHouse = 100.0,
    step: TreeStep = 10.0,
    up_probability: TreeUp = 0.5,
    periods: TreePeriods = 3,
    loan_size: TreeLoan = 95.0,
    coupon: TreeCoupon = 5.0,
    discount_rate: TreeDiscount = 0.0,
    trigger_probability: Annotated[float, Option(help="Of default, while equity is negative.")] = 0.25,
    selling_cost: Annotated[float, Option(help="The lender's loss beyond the negative equity.")] = 10.0,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Default by negative equity and a trigger event, on a binomial tree."""
    tree = _solve("trigger_tree", dict(locals()))
    io.show(tree, {"nodes": tree.nodes}, as_json)


app.command()(lattice)
app.command()(modify)
