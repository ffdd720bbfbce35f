"""The recommended model's terms, each with its economic reason. The list is fixed: nothing is searched."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Form:
    """One way to write a term, where each ``{column}`` of `template` stands for that column.

    Attributes
    ----------
    knots
        Where given, the term is a linear spline of its one column on these knots, level beyond them.
    keeps_ends
        Whether the outer knots stay where the data does not reach them. The last slope then goes on.
    in_months
        Whether the knots are months, to be turned into the data's periods.
    from_market
        Whether the form holds only for the package's own feature, and not a user's column of that name.
    """

    template: str
    knots: tuple[float, ...] = ()
    keeps_ends: bool = False
    in_months: bool = False
    from_market: bool = False


@dataclass(frozen=True)
class Term:
    """A driver of prepayment or default.

    Attributes
    ----------
    forms
        The recommended form, and then its stand-ins. The first whose columns the data has is used.
    least_months
        The calendar span without which its effect cannot be told from the events of one period.
    needs
        The names of terms that must be in the formula before this one.
    usual
        Whether most data has it, so that its absence is worth a note.
    rises
        Whether theory requires its spline to rise, so that a segment which does not is taken out.
    """

    name: str
    reason: str
    forms: tuple[Form, ...]
    least_months: int = 0
    needs: tuple[str, ...] = ()
    usual: bool = True
    rises: bool = False


Terms = Mapping[str, tuple[Term, ...]]

_AGE = Term(
    "age",
    "New loans seldom end. The curve is level after four years, or it would soak up the calendar.",
    (Form("{age}", (0, 6, 12, 24, 36, 48), in_months=True),),
)
_INCENTIVE = Term(
    "incentive",
    "Borrowers refinance when it pays, along an S-shaped curve.",
    (
        Form("{incentive}", (-0.2, -0.05, 0, 0.04, 0.08, 0.12, 0.2), from_market=True),
        Form("{call}", (-0.2, -0.05, 0, 0.04, 0.08, 0.12, 0.2), from_market=True),
        Form("{call}"),
        Form("I({rate} - {market_rate})"),
        Form("{rate}"),
    ),
)
_EQUITY_FORMS = (
    # A stress must still act on a book that has never been under water, so the ends stay.
    Form("{current_ltv}", (30, 60, 80, 100, 130), keeps_ends=True),
    Form("{put}"),
    Form("{ltv}"),
)
_SIZE_FORMS = (Form("log({original_balance})"), Form("log({balance})"))
_SPREAD_FORMS = (Form("{origination_spread}"),)
_INVESTOR_FORMS = (Form("I({occupancy} in ['investor', 'investment'])"),)
_UNEMPLOYMENT_FORMS = (Form("{unemployment_change}"), Form("{unemployment}"))
_SHOCK_FORMS = (Form("{payment_shock}"),)

# Each cause's terms, the weightiest first. Where events are few, the last are cut.
TERMS: Terms = {
    "prepay": (
        _INCENTIVE,
        _AGE,
        Term("equity", "A borrower with little equity cannot get a new loan.", _EQUITY_FORMS),
        Term("size", "The costs of refinancing weigh less on a large loan.", _SIZE_FORMS),
        Term("score", "Good credit makes a new loan easy to get.", (Form("{fico}"),)),
        Term("payment shock", "Borrowers leave a loan whose payment has jumped.", _SHOCK_FORMS, usual=False),
        Term(
            "coming reset",
            "Borrowers refinance in the months before their rate resets.",
            (Form("I({months_to_reset} <= 3)"),),
            usual=False,
        ),
        Term("burnout", "Those who have passed up chances are slower to act.", (Form("log1p({burnout})"),)),
        Term(
            "new low in rates",
            "Rates below any of recent years make news, and wake borrowers up.",
            (Form("{rate_below_low}"),),
            least_months=36,
        ),
        Term(
            "spread at origination",
            "A borrower who paid above the market then will be offered less of a saving now.",
            _SPREAD_FORMS,
        ),
        Term(
            "house-price growth",
            "People move, and take cash out, when prices rise.",
            (Form("{house_growth}"),),
            least_months=36,
        ),
        Term(
            "unemployment",
            "Where jobs have been lost, fewer people move or can qualify for a new loan.",
            _UNEMPLOYMENT_FORMS,
            least_months=36,
        ),
        Term(
            "size with incentive",
            "The same fall in rates saves more money on a large loan.",
            (Form("positive({incentive}):center(log({original_balance}))", from_market=True),),
            needs=("incentive", "size"),
        ),
        Term(
            "score with incentive",
            "Good credit lets a borrower act on a fall in rates.",
            (Form("positive({incentive}):center({fico})", from_market=True),),
            needs=("incentive", "score"),
        ),
        Term(
            "season",
            "People move house in summer.",
            (Form("harmonic({season})", from_market=True),),
            least_months=24,
        ),
        Term("investor", "Investors pay more for a new loan.", _INVESTOR_FORMS),
        Term("HARP", "A loan could be refinanced under HARP only once.", (Form("{harp}"),), usual=False),
    ),
    "default": (
        Term(
            "equity",
            "A borrower with equity sells the house and does not default.",
            _EQUITY_FORMS,
            rises=True,
        ),
        Term("score", "The score sums up how debts were paid before.", (Form("{fico}"),)),
        _AGE,
        Term("payment shock", "A payment that has jumped may be out of reach.", _SHOCK_FORMS, usual=False),
        Term(
            "unemployment",
            "Lasting job losses since the loan was made take away the means to pay.",
            _UNEMPLOYMENT_FORMS,
            least_months=36,
        ),
        Term(
            "spread at origination",
            "The lender priced risks that the data does not show.",
            _SPREAD_FORMS,
        ),
        Term("debt to income", "A stretched budget breaks sooner.", (Form("{dti}"),)),
        Term("size", "A small loan tends to mean a small income and few savings.", _SIZE_FORMS),
        Term("sole borrower", "One income is lost more easily than two.", (Form("I({borrowers} == 1)"),)),
        Term(
            "cash out",
            "Taking cash out signals need, and rests on an appraisal and not a sale.",
            (Form("I({purpose} == 'cash_out')"),),
        ),
        Term(
            "refinance",
            "The value behind a refinance is an appraisal, which tends to be high.",
            (Form("I({purpose} in ['refinance', 'no_cash_out'])"),),
        ),
        Term("investor", "An investor loses no home by defaulting.", _INVESTOR_FORMS),
    ),
}

_CALL = Term("call", "The option to refinance.", (Form("{call}"), Form("{rate}")))
_PUT = Term("put", "The option to default.", (Form("{put}"), Form("{current_ltv}")))
_CONTROLS = tuple(
    Term(name, "One of the paper's controls.", (Form(template),))
    for name, template in {
        "score": "{fico}",
        "original LTV": "{ltv}",
        "unemployment": "{unemployment}",
        "size": "log({original_balance})",
        "debt to income": "{dti}",
    }.items()
)
# Deng and Gabriel's two options, with those of their controls that loan files usually have.
DENG_GABRIEL_TERMS: Terms = {"prepay": (_CALL, _PUT, *_CONTROLS), "default": (_PUT, _CALL, *_CONTROLS)}
