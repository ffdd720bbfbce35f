"""A command that is told to end."""

import signal

import pytest

from loanhazard import study
from loanhazard.study.outputs import publishing
from tests.cli.running import loanhazard


@pytest.mark.parametrize("name", [name for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)])
def test_a_request_to_end_clears_up_as_ctrl_c_does(tmp_path, monkeypatch, name):
    number = getattr(signal, name)

    def run_study(path, out, overrides):
        with publishing(out, {"command": "run"}) as draft:
            (draft / "report.html").touch()
            assert signal.getsignal(number) != signal.SIG_DFL
            signal.raise_signal(number)

    monkeypatch.setattr(study, "run_study", run_study)
    before = signal.signal(number, signal.SIG_DFL)
    finished = loanhazard("run", "study.toml", "--out", tmp_path)
    assert signal.signal(number, before) == signal.SIG_DFL
    assert (finished.status, list(tmp_path.iterdir())) == (1, [])
    assert finished.err.startswith("Interrupted")
