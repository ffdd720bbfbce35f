"""In any units, spelling and shape, a synthetic book gives the same panel and a tape the same premium."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loanhazard import LoanHazardError
from loanhazard.datasets import read_loans
from loanhazard.errors import collected_warnings
from loanhazard.finance import scheduled_balance
from loanhazard.pricing import price_loans
from loanhazard.simulation import given_paths
from tests.datasets.own.books import quietly

TIME = {"": 1, "months": 1, "years": 1 / 12, "yrs": 1 / 12, "days": 365.25 / 12}
MONEY = {"": 1, "USD": 1, "$000": 1e-3, "thousands": 1e-3, "millions": 1e-6, "cents": 100}
SHARE = {"": 1, "pct": 1, "bps": 100, "fraction": 0.01}
NAMES = {
    "original_balance": (["original balance", "loan amount", "orig bal amt", "amount financed"], MONEY),
    "rate": (["rate", "note rate", "gross coupon"], SHARE),
    "ltv": (["ltv", "original ltv", "ltv at origination"], SHARE),
    "term": (["term", "loan term", "tenor"], TIME),
    "age": (["loan age", "seasoning", "current loan age"], TIME),
    "balance": (["balance", "current upb", "principal outstanding"], MONEY),
    "remaining_term": (["remaining term", "term remaining", "residual maturity"], TIME),
    "current_ltv": (["current ltv", "mtm ltv", "estimated ltv"], SHARE),
}
STYLES = [str.title, str.upper, lambda text: text.replace(" ", "_")]
AS_OF = pd.Period("2012-12")


@cache
def loans():
    generator, count = np.random.default_rng(7), 12
    first, age = AS_OF - generator.integers(40, 90, count), generator.integers(6, 40, count)
    outcome = np.resize(["default", "prepay", "active"], count)
    first = pd.PeriodIndex(first)
    return pd.DataFrame(
        {
            "loan_id": [f"L{number:02d}" for number in range(count)],
            "first_payment": first,
            "original_balance": generator.integers(80, 600, count) * 1000.0,
            "rate": generator.integers(32, 64, count) / 8,
            "ltv": generator.integers(50, 98, count).astype(float),
            "term": np.resize([360, 180], count),
            "last_period": (first + (age - 1)).where(outcome != "active", AS_OF),
            "outcome": outcome,
        }
    )


@cache
def seasoned():
    table = (
        loans().drop(columns=["first_payment", "last_period", "outcome"]).assign(age=np.arange(12) * 7 + 5)
    )
    balance = scheduled_balance(*(table[name] for name in ("original_balance", "rate", "term", "age")))
    return table.assign(
        balance=np.round(balance),
        remaining_term=table["term"] - table["age"],
        current_ltv=table["ltv"] + 9,
    )


def respelt(frame, draw):
    frame, style = frame.copy(), draw(st.sampled_from(STYLES))
    for role, (names, units) in NAMES.items():
        if role in frame and (role != "age" or "balance" in frame):
            unit = draw(st.sampled_from(list(units)))
            form = draw(st.sampled_from(["{} ({})", "{} [{}]", "{} in {}", "{} {}"])) if unit else "{}"
            frame[style(form.format(draw(st.sampled_from(names)), unit))] = frame.pop(role) * units[unit]
    return frame.sample(frac=1, random_state=draw(st.integers(0, 9)))


def shaped(shape):
    """The book as a list of tables, with the settings that its shape needs."""
    table, rows = loans(), read_loans(loans()).to_pandas().drop(columns="origination")
    static, ended = table.drop(columns=["last_period", "outcome"]), table["last_period"]
    if shape == "event dates":
        dates = {f"{cause}_date": ended.where(table["outcome"] == cause) for cause in ("default", "prepay")}
        return [static.assign(**dates)], {"as_of": str(AS_OF)}
    if shape == "spells":
        stops = rows[(rows["age"] % 5 == 0) | ~rows["loan_id"].duplicated(keep="last")].drop(columns="period")
        return [stops.assign(start=(stops["age"] - 1) // 5 * 5).rename(columns={"age": "stop"})], {}
    durations = static.assign(duration=rows.groupby("loan_id").size().to_numpy(), event=table["outcome"])
    return {
        "loan table": [table],
        "durations": [durations],
        "panel": [rows],
        "two files": [static, rows[["loan_id", "period", "outcome"]]],
    }[shape], {}


@pytest.mark.parametrize("shape", ["loan table", "durations", "panel", "two files", "event dates", "spells"])
@given(data=st.data())
@settings(max_examples=4)
def test_any_units_spelling_and_shape_give_the_same_panel(shape, data):
    tables, options = shaped(shape)
    clean = read_loans(loans()).to_pandas()
    panel = quietly([respelt(one, data.draw) for one in tables], **options)
    pd.testing.assert_frame_equal(panel.to_pandas(clean.columns), clean, rtol=1e-12)


def premiums(tape):
    def hazards(state):
        return 0.001 * state["rate"], state["current_ltv"] / 1e5 * (1 + state["age"] / 100)

    priced = price_loans(hazards, tape, given_paths(np.ones((2, 13))), horizon=12, discount_rate=0.03)
    return priced.loans.set_index("loan_id")["expected_loss"].sort_index()


@given(data=st.data(), as_file=st.booleans())
@settings(max_examples=12)
def test_any_units_and_spelling_give_the_same_premium(tmp_path_factory, data, as_file):
    tape = respelt(seasoned(), data.draw)
    if as_file:
        tape.to_csv(tape := tmp_path_factory.mktemp("tape") / "tape.csv", index=False)
    with collected_warnings() as warnings:
        pd.testing.assert_series_equal(premiums(tape), premiums(seasoned()), rtol=1e-10)
    assert not warnings


@pytest.mark.parametrize(
    ("role", "factor"),
    [(role, factor) for role, (_, units) in NAMES.items() for factor in sorted(set(units.values()) - {1})],
)
def test_a_unit_that_no_header_states_is_named(role, factor):
    tape = seasoned().assign(**{role: (seasoned()[role] * factor).round(0 if NAMES[role][1] is TIME else 6)})
    with collected_warnings() as messages:
        try:
            read_loans(tape)
        except LoanHazardError as error:
            messages.append(str(error))
    assert any(f'"{role}"' in message for message in messages)
