"""The downloader, against a server on this machine with synthetic files."""

import io
import threading
import time
import zipfile
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from loanhazard import LoanHazardError
from loanhazard.datasets import download_market, read_market
from loanhazard.datasets.market import download

RATES = b"DATE,MORTGAGE30US\n2006-01-05,6\n2006-02-02,7\n"


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.server.agent = self.headers["User-Agent"]
        answer = self.server.answers.pop(0)
        if isinstance(answer, int):
            self.send_error(answer)
        elif answer == "silent":
            time.sleep(0.3)
        else:
            self.send_response(200)
            self.send_header("Content-Length", str(len(answer if isinstance(answer, bytes) else RATES)))
            self.end_headers()
            with suppress(OSError):
                if answer == "dripping":
                    for position in range(len(RATES)):
                        self.wfile.write(RATES[position : position + 1])
                        time.sleep(0.04)
                else:
                    self.wfile.write(RATES[:-13] if answer == "cut" else answer)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Publisher) as local:
        local.requests, local.address = 0, f"http://127.0.0.1:{local.server_port}/"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "FIRST_PAUSE", 0.001)
        monkeypatch.setattr(download, "ADDRESSES", dict.fromkeys(download.ADDRESSES, local.address))
        threading.Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
        yield local
        local.shutdown()


def rates(server, folder, *answers, **options):
    server.answers = list(answers)
    return download_market(folder, addresses={"mortgage_rate": server.address}, **options)["mortgage_rate"]


def test_all_the_files_read_as_a_market(server, tmp_path):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("states.csv", "period,state,unemployment\n2006-01,CA,5\n")
    server.answers = [RATES, RATES.replace(b"30", b"15"), b"CA,2006,1,100\n", packed.getvalue()]
    market = read_market(**download_market(tmp_path / "new"))
    assert sorted(market.mortgage_rates) == [180, 360]
    assert (market.house_prices[0].regions, market.unemployment[0].values.tolist()) == (("CA",), [[5]])


def test_passing_failures_are_retried(server, tmp_path):
    assert rates(server, tmp_path, 503, "cut", RATES).read_bytes() == RATES
    assert server.requests == 3


@pytest.mark.parametrize(
    ("answer", "attempts", "message"),
    [
        (404, 1, "404"),
        (503, 2, "503"),
        ("cut", 2, "bytes arrived"),
        ("silent", None, "timed out"),
        ("dripping", None, "timed out"),
        (b"<html>Are you a robot?</html>", 1, "web page"),
        (b"", 1, "empty"),
        (b"CA,2006,1,100\n", 1, "holds house prices"),
        (RATES[:-13], 1, "to 2006-01, and the earlier copy has 1 to 2006-02"),
    ],
)
def test_a_failure_leaves_the_earlier_file_and_nothing_else(server, tmp_path, answer, attempts, message):
    earlier = tmp_path / "MORTGAGE30US.csv"
    earlier.write_bytes(RATES)
    options = {"retries": 1} if attempts else {"retries": 0, "timeout": 0.1}
    with pytest.raises(LoanHazardError, match=message):
        rates(server, tmp_path, answer, answer, **options)
    assert attempts in (None, server.requests)
    assert (list(tmp_path.iterdir()), earlier.read_bytes()) == ([earlier], RATES)


def test_one_failure_does_not_cost_the_other_files(server, tmp_path):
    server.answers = [404, b"CA,2006,1,100\n"]
    with pytest.raises(LoanHazardError, match="1 of 2 files"):
        download_market(tmp_path, addresses=dict.fromkeys(["mortgage_rate", "house_prices"], server.address))
    assert [path.name for path in tmp_path.iterdir()] == ["hpi_at_state.csv"]


def test_an_endless_answer_is_cut_off(server, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "LARGEST_DOWNLOAD", 10)
    with pytest.raises(LoanHazardError, match="over the limit"):
        rates(server, tmp_path, RATES)


def test_only_web_addresses(tmp_path):
    with pytest.raises(LoanHazardError, match="starts with https"):
        download_market(tmp_path, addresses={"mortgage_rate": (tmp_path / "rates.csv").as_uri()})


def test_a_refusal_asks_for_a_contact_which_is_then_sent(server, tmp_path):
    with pytest.raises(LoanHazardError, match=r"403.*e-mail address as contact="):
        rates(server, tmp_path, 403)
    rates(server, tmp_path, RATES, contact="ada@example.org")
    assert server.agent.endswith(" (ada@example.org)")
    with pytest.raises(LoanHazardError, match="Give an e-mail address"):
        rates(server, tmp_path, RATES, contact="ada@example.org\n")


@pytest.mark.parametrize("answer", ["silent", 404])
def test_a_failure_names_another_source(server, tmp_path, answer):
    with pytest.raises(LoanHazardError, match=r"PMMS_history\.csv"):
        rates(server, tmp_path, answer, retries=0, timeout=0.1)
