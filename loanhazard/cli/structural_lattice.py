"""The two ``loanhazard structural`` commands that use Das's lattice."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from loanhazard.cli import structural_io as io
from loanhazard.errors import LoanHazardError

AsJson = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]
Plot = Annotated[Path | None, Option(help="Save the model's plot to this .png, .svg or .pdf file.")]
Frequency = Annotated[int, Option(help="Payments and lattice steps a year.")]
CommonVolatility = Annotated[float, Option(help="The house's volatility that moves with rates.")]
HouseVolatility = Annotated[float, Option(help="The house's own volatility.")]
ServiceFlow = Annotated[str, Option(help="The house's yield, or steps by year: 0:0.07,5:0.01.")]
ForwardRate = Annotated[str, Option(help="A flat forward rate, or steps by year: 0:0.03,2:0.05.")]
RateVolatility = Annotated[float, Option(help="Of forward rates, a year.")]
Recovery = Annotated[float, Option(help="The fraction of the house that foreclosure recovers.")]
RelocationCost = Annotated[float, Option(help="What default costs the borrower, in money.")]
Exercise = Annotated[str, Option(help='The default rule: "optimal" or "das".')]

_ONE_LOAN = (
    "balance",
    "rate",
    "affordable_payment",
    "years",
    "house_value",
    "capacity_mean",
    "capacity_std",
    "income",
    "dti",
)


def _with_schedules(options: dict[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in options.items() if name not in ("as_json", "plot")}
    for name in ("service_flow", "forward_rate"):
        options[name] = io.schedule(_flag(name), options[name])
    return options


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def lattice(
    balance: Annotated[float, Option(help="What is owed today.")],
    rate: Annotated[float, Option(help="The note rate, as a fraction: 0.06.")],
    years: Annotated[float, Option(help="The remaining term.")] = 25.0,
    house_value: Annotated[float, Option(help="Today.")] = 250_000.0,
    periods_per_year: Frequency = 12,
    common_volatility: CommonVolatility = 0.02,
    house_volatility: HouseVolatility = 0.03,
    service_flow: ServiceFlow = "0.01",
    forward_rate: ForwardRate = "0.05",
    rate_volatility: RateVolatility = 0.005,
    recovery: Recovery = 0.7,
    relocation_cost: RelocationCost = 0.0,
    appreciation_share: Annotated[float, Option(help="The lender's share of the house's gain.")] = 0.0,
    appreciation_strike: Annotated[float | None, Option(help="Where that gain starts from.")] = None,
    exercise: Exercise = "optimal",
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """A level-payment mortgage on a lattice of rates and house prices."""
    options = _with_schedules(dict(locals()))
    from loanhazard.structural import lattice_mortgage

    mortgage = lattice_mortgage(**options)
    io.save_plot(mortgage, plot)
    region = mortgage.exercise_region.reset_index().iloc[:: 1 if as_json else periods_per_year]
    io.show(mortgage, {"exercise_region": region}, as_json)


def modify(
    balance: Annotated[float | None, Option(help="One loan: what is owed today.")] = None,
    rate: Annotated[float | None, Option(help="One loan: the note rate, as a fraction.")] = None,
    affordable_payment: Annotated[float | None, Option(help="One loan: the most to ask a year.")] = None,
    years: Annotated[float | None, Option(help="One loan: the remaining term; 25 by default.")] = None,
    house_value: Annotated[float | None, Option(help="One loan: today; 250,000 by default.")] = None,
    capacity_mean: Annotated[float | None, Option(help="One loan: mean ability to pay, a year.")] = None,
    capacity_std: Annotated[float | None, Option(help="One loan: its standard deviation.")] = None,
    income: Annotated[float | None, Option(help="One loan: income a year, for the re-default logit.")] = None,
    dti: Annotated[float | None, Option(help="One loan: its debt ratio in percent, for that logit.")] = None,
    tape: Annotated[
        Path | None,
        Option(
            help="A CSV, xlsx or Parquet file: loan_id, balance, rate (percent), remaining_term (months), "
            "house_value, and affordable_payment or income."
        ),
    ] = None,
    payment_to_income: Annotated[float, Option(help="A tape's affordable share of income.")] = 0.31,
    out: Annotated[Path | None, Option(help="Write a tape's results to this CSV file.")] = None,
    new_rates: Annotated[str | None, Option(help="The rates to offer: 0.04,0.05,0.06.")] = None,
    new_years: Annotated[str | None, Option(help="The terms to offer: 25,30,40.")] = None,
    appreciation_shares: Annotated[str, Option(help="The shares to ask for.")] = "0,0.1,0.25",
    redefault: Annotated[
        str | None, Option(help="Score re-default: Das's 2007 or 2008 logit, or a saved RedefaultLogit.")
    ] = None,
    periods_per_year: Frequency = 12,
    common_volatility: CommonVolatility = 0.02,
    house_volatility: HouseVolatility = 0.03,
    service_flow: ServiceFlow = "0.01",
    forward_rate: ForwardRate = "0.05",
    rate_volatility: RateVolatility = 0.005,
    recovery: Recovery = 0.7,
    relocation_cost: RelocationCost = 0.0,
    exercise: Exercise = "optimal",
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """The best modification of one distressed loan, or of each on a tape."""
    options = _with_schedules(dict(locals()))
    from loanhazard import datasets, structural

    io.check_picture(plot)
    loan = {name: value for name in _ONE_LOAN if (value := options.pop(name)) is not None}
    for name in ("tape", "out", "payment_to_income", "redefault"):
        del options[name]
    for name in ("new_rates", "new_years", "appreciation_shares"):
        options[name] = io.numbers(_flag(name), options[name])
    options["scorer"] = _scorer(redefault)
    if tape is None:
        if missing := [_flag(name) for name in _ONE_LOAN[:3] if name not in loan]:
            raise LoanHazardError(f"Give {', '.join(missing)} for one loan, or --tape for many.")
        if out is not None:
            raise LoanHazardError("--out writes the results of a tape. Give --tape, or use --json.")
        borrower = {"dti": loan.pop("dti")} if "dti" in loan else None
        best = structural.best_modification(**loan, borrower=borrower, **options)
        io.save_plot(best, plot)
        tables = {"candidates": best.candidates, "surface": best.surface}
        shown = tables if as_json else {"best candidates": best.candidates.iloc[:5, :7]}
        io.show(best, shown, as_json)
        return
    if loan or plot:
        raise LoanHazardError(f"{_flag(next(iter(loan), 'plot'))} is for one loan. Leave it out, or --tape.")
    if out is not None and out.resolve() == tape.resolve():
        raise LoanHazardError(f"--out would overwrite the tape {tape}. Choose another file.")
    table = structural.best_modifications(
        loans=datasets.read_table(tape), payment_to_income=payment_to_income, **options
    )
    totals = {"loans": len(table), **table["action"].value_counts().to_dict()}
    if out is not None:
        from loanhazard.report import write_csv

        write_csv(table.reset_index(), out)
    io.show(None, {} if out else {"modifications": table.reset_index()}, as_json, **totals)


def _scorer(redefault: str | None) -> Any:
    if redefault is None:
        return None
    from loanhazard import hazards

    scorer = hazards.published_redefault(int(redefault)) if redefault.isdecimal() else hazards.load(redefault)
    if not callable(scorer):
        raise LoanHazardError(f"{redefault} is not a re-default model. Give a saved RedefaultLogit, or 2008.")
    return scorer
