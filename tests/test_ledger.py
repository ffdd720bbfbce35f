import json

from loanhazard.ledger import Ledger, LedgerEntry, assumed

LEDGER = Ledger(
    (
        LedgerEntry("Age (years)", "used", "age", "years"),
        LedgerEntry("Score", "used", "fico"),
        LedgerEntry("Channel", "ignored", "covariate"),
    )
)


def test_like_assumptions_add_up_and_empty_ones_are_left_out():
    parts = [assumed("age", "New.", 2, 300), assumed("age", "New.", 1, 50), assumed("rate", "Six.", 0)]
    assert LEDGER.plus(parts).of("assumed") == (assumed("age", "New.", 3, 350),)


def test_a_result_uses_the_columns_that_it_reads():
    frame = LEDGER.read_by(["channel"], optional=["fico"]).to_frame()
    assert frame["treatment"].tolist() == ["used", "ignored", "used"]


def test_two_results_share_the_panels_assumptions_once():
    panel = LEDGER.plus([assumed("age", "New.", 2, 300)])
    price = panel.read_by(["Channel"]).plus([assumed("severity", "A quarter.", 1, 100)])
    assert panel.read_by([], optional=["fico"]).beside(price) == price


def test_it_survives_json_and_is_empty_where_none_was_saved():
    ledger = LEDGER.plus([assumed("age", "It is new.", 1200, 3e5)])
    assert Ledger.within(json.loads(json.dumps({"ledger": ledger.to_json()}))) == ledger
    assert repr(ledger).splitlines() == [
        "Used: Age (years) as age in years, Score as fico",
        "Ignored: Channel",
        "Assumed for 1,200 loans with a balance of 300,000: It is new.",
    ]
    assert Ledger.within({}).to_frame().empty
