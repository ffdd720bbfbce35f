import base64
import io
from xml.etree import ElementTree

import matplotlib as mpl
import pytest

from loanhazard.report.blocks import Section
from loanhazard.report.plots import style
from loanhazard.report.plots.margins import set_margins


def figure():
    made, (panel,) = style.new_figure()
    panel.plot([0, 10], [0.0, 0.3])
    panel.set_xticks([2, 7, 50], [style.label("$5 <b>"), "high", "off the panel"])
    panel.set_xlim(0, 10)
    style.as_percent(panel.yaxis)
    style.describe(panel, x="across", y="up")
    return made


def places(svg):
    nodes = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return {node.text: (float(node.get("x")), float(node.get("y"))) for node in nodes}


def test_labels_stand_where_matplotlib_would_put_them():
    section, usual, text = Section("", ""), figure(), io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        section.plot("", figure)
        set_margins(usual)
        usual.savefig(text, format="svg")
    plain, expected = (
        places(base64.b64decode(section.blocks[0]["source"].partition(",")[2])),
        places(text.getvalue()),
    )
    assert set(plain) == set(expected) > {"$5 <b>", "30%", "up"}
    assert all(plain[label] == pytest.approx(expected[label], abs=1.5) for label in expected)
