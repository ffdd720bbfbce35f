"""A program written for an earlier release keeps working."""

import json

import pytest

from tests.promises import api_reference, interface

RECORD_IT = "Record the additions with: python -m tests.promises.record"


def test_every_name_signature_flag_and_key_is_kept_and_every_new_one_recorded():
    promised, declared = interface.promised(), interface.declared()
    assert interface.breaks(promised, declared) == []
    assert declared == {part: promised[part] for part in declared}, RECORD_IT


def test_the_record_still_holds_all_that_the_first_release_promised():
    first = json.loads((interface.RECORD.parent / "stored" / "interface_1.0.0.json").read_bytes())
    assert first.keys() <= interface.promised().keys()
    assert interface.breaks(first, interface.promised()) == []


def test_the_api_reference_is_current():
    assert api_reference.PAGE.read_text(encoding="utf-8") == api_reference.page(), RECORD_IT


@pytest.mark.parametrize(
    ("changed", "problems"),
    [
        (lambda fit, loans=None, more=1, *, paths=500, seed=0: 0, []),
        (lambda fit, *, paths=500: 0, ["loans is gone"]),
        (lambda loans, fit, *, paths=500: 0, ["fit has moved", "loans has moved"]),
        (lambda fit, *, loans, paths=500: 0, ["loans is passed in another way"]),
        (lambda fit, loans, *, paths=100: 0, ["paths no longer defaults to 500"]),
        (lambda fit, loans, *, seed, paths=500: 0, ["seed is new and required"]),
    ],
)
def test_a_break_in_a_signature_is_seen(changed, problems):
    old, new = (
        {"signatures": {"price": interface.parameters(function)}}
        for function in (lambda fit, loans, *, paths=500: 0, changed)
    )
    assert interface.breaks(old, new) == [f"price: {problem}" for problem in problems]


def test_a_lost_flag_or_command_is_seen():
    old = {"flags": {"run": ["--out", "--set"], "init": []}}
    new = {"flags": {"run": ["--out", "--seed"]}}
    assert interface.breaks(old, new) == ["init: it is gone", "run: --set is gone"]
