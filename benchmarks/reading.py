"""Converting native Freddie Mac text to a panel, against pandas.read_csv and a merge.

Run ``python -m benchmarks.reading [--quick] [--rows N]``. The full size needs about 3 GB of disk.
pandas takes one quarter at a time and keeps nothing, since it would need over 20 GB to hold them all.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import machine, measure, show, show_target
from loanhazard.datasets.agency import read_agency
from loanhazard.simulation.synthetic.agency_files import write_agency_files
from loanhazard.simulation.synthetic.book import synthetic_book

QUARTER_LINES = 5_000_000


def write_files(folder, rows):
    """Pairs of quarterly files of `rows` monthly lines in all: one simulated book, again under new ids."""
    book = synthetic_book(4_000, seed=1, servicing=True)
    texts = [path.read_bytes() for path in write_agency_files(book.panel, folder, layout="freddie_2023")]
    lines = texts[1].count(b"\n")
    copies = np.arange(-(-rows // lines))
    pairs = []
    for quarter, some in enumerate(np.array_split(copies, -(-rows // QUARTER_LINES))):
        pairs.append([folder / f"historical_data{kind}_{quarter}.txt" for kind in ("", "_time")])
        for path, text in zip(pairs[-1], texts, strict=True):
            with path.open("wb") as file:
                file.writelines(text.replace(b"S00000", b"F%05d" % copy) for copy in some)
    return pairs, len(copies) * lines


def with_loanhazard(paths, cache):
    return read_agency(paths, cache=cache).n_rows


def merged_quarter(origination, monthly):
    # The columns of text are typed, as a careful user would, to spare pandas a second guess.
    loans = pd.read_csv(origination, sep="|", header=None, dtype={19: str}).add_prefix("loan_")
    months = pd.read_csv(monthly, sep="|", header=None, dtype={0: str, 3: str, 7: str, 29: str})
    merged = months.merge(loans, left_on=0, right_on="loan_19")
    return (merged[1] >= merged["loan_1"]).sum(), (merged[8] == 9).sum()


def with_pandas(pairs):
    return tuple(np.sum([merged_quarter(*pair) for pair in pairs], axis=0).tolist())


def defaults_in(partition):
    return np.count_nonzero(partition.loans["outcome"] == "default")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--rows", type=int)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pairs, lines = write_files(folder, options.rows or (2_000_000 if options.quick else 20_000_000))
        paths = [path for pair in pairs for path in pair]
        size = sum(path.stat().st_size for path in paths) / 1e9
        print(f"Reading {lines:,} monthly lines of Freddie Mac text ({size:.2f} GB); {machine()}", flush=True)
        ours = measure(with_loanhazard, paths, folder / "cache")
        again = measure(with_loanhazard, paths, folder / "cache")
        peer = measure(with_pandas, pairs)
        answer = ours.result, sum(read_agency(paths, cache=folder / "cache").map(defaults_in))
    if answer != peer.result:
        raise SystemExit(f"Rows at risk and defaults differ: {answer} here, {peer.result} by pandas.")
    print(f"  Both find {answer[0]:,} months at risk and {answer[1]:,} defaults.")
    show("loanhazard: text to a Parquet panel", ours)
    show("loanhazard: a second run", again)
    show("pandas.read_csv and a merge, a quarter at a time", peer)
    show_target("times as fast as pandas", peer.seconds / ours.seconds, at_least=2)
    show_target("peak memory in GB", ours.peak_bytes / 1e9, at_most=2)


if __name__ == "__main__":
    main()
