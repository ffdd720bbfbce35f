import pytest

from loanhazard.report.labels import readable, term_label


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("fico_band[<620]", "Credit score, <620"),
        ("current_ltv", "Current LTV"),
        ('linear_spline(fill(fico), knots=[660, 740], level="both")[660 to 740]', "Credit score, 660 to 740"),
        (
            "positive(incentive):center(fill(fico))",
            "Incentive to refinance above 0 \N{MULTIPLICATION SIGN} credit score",
        ),
        ("harmonic(season)[sin]", "Month of the year, sin"),
        ("log(original_balance)", "Log of loan amount"),
        ("I(occupancy == 'investor')", "Occupancy is investor"),
        ("I((rate - market_rate) * 2)", "(note rate less market mortgage rate) times 2"),
        ("my_score[a:b]", "my_score[a:b]"),
        ("Log-likelihood", "Log-likelihood"),
    ],
)
def test_terms_are_put_in_words(term, words):
    assert term_label(term) == words


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("fico_band=<620", "Credit score <620"),
        (
            "It rises with put. ltv_band >90 is worst.",
            "It rises with chance of negative equity. LTV >90 is worst.",
        ),
        ("Defaults by grade_band", "Defaults by grade"),
        ('Set fico = 700, add `ltv`, or rename "dti" in fico.csv.', None),
        ("The put option is an input to score(ltv).", None),
        (
            "Flagged: linear_spline(fill(fico), knots=[700])[>700], ltv_band[>90].",
            "Flagged: \u201cCredit score, >700\u201d, \u201cLTV, >90\u201d.",
        ),
    ],
)
def test_sentences_get_labels_but_not_where_a_name_is_to_be_typed(text, words):
    assert readable(text) == (words or text)
