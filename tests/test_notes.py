import pickle

from loanhazard.errors import collected_warnings, warn
from loanhazard.notes import caution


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
