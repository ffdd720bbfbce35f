import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import loanhazard as lh
from loanhazard.errors import collected_warnings, warn
from loanhazard.notes import Note, caution


def test_a_note_is_its_sentence_and_keeps_its_facts_through_a_warning_and_a_pickle():
    made = caution(
        "thin", "{count:#loan} lack {subject}: {ids:list2}.", "{fico}", count=1204, ids=["a", "b", "c"]
    )
    with collected_warnings() as issued:
        warn(made)
    (found,) = pickle.loads(pickle.dumps(issued))
    assert found == "1,204 loans lack {fico}: a, b and 1 more."
    assert (found.code, found.level, found.subject, found.figures["count"]) == (
        "thin",
        "warning",
        "{fico}",
        1204,
    )


def test_a_note_keeps_its_facts_behind_a_prefix_and_in_json():
    figures = {"share": np.float32(0.5), "ages": np.arange(2), "month": pd.Period("2008-09"), "top": np.inf}
    made = caution("thin", "Too few.", "fico", **figures).prefixed("In 2008: ")
    found = Note(**json.loads(json.dumps(made.to_record(), allow_nan=False)))
    assert (found, found.code, found.level, found.subject) == ("In 2008: Too few.", "thin", "warning", "fico")
    assert found.figures == {"share": 0.5, "ages": [0, 1], "month": "2008-09", "top": None}


def test_model_files_keep_codes_and_those_without_any_still_load(tmp_path):
    old = lh.load(Path(__file__).parent / "promises" / "stored" / "model_redefault_logit.json")
    assert [one.code for one in old.notes][-2:] == ["uncoded", "dti_at_origination"]
    replace(old, warnings=(caution("thin", "{count} cases.", "dti", count=3), "Plain.")).save(
        tmp_path / "m.json"
    )
    coded, plain = lh.load(tmp_path / "m.json").warnings
    assert (coded, coded.code, coded.subject, coded.figures) == ("3 cases.", "thin", "dti", {"count": 3})
    assert (plain, plain.code, plain.level) == ("Plain.", "uncoded", "warning")
