"""Whole commands, as a user runs them: the demo, and a study of the Freddie Mac loans of 2006.

Run ``python -m benchmarks.studies [--quick] [--data FOLDER] [--release FOLDER]``. The first run starts with
no compiled kernel, and none reuses results.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import machine, measure_here, show, show_target

STUDY = """\
[loans]
path = '{data}/loans/freddie_2006/loans.csv'

[market]
mortgage_rate = '{data}/market/MORTGAGE30US.csv'
house_prices = '{data}/market/hpi_at_state.csv'
unemployment = '{data}/market/ststdsadata.xlsx'

[bands]
fico = {{ edges = [620, 680, 720], closed = "left", reference = 700 }}
ltv = {{ edges = [70, 80, 90], closed = "right", reference = 80 }}

[model]
formula = "call + put + fico_band + ltv_band + unemployment + log(original_balance)"

[pricing]
seed = 1
"""


def timed(name, folder, *arguments, source=None):
    """One command in a process of its own. Its memory includes this one's, some 20 MB."""
    settings = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "LOANHAZARD_CACHE": tempfile.mkdtemp(dir=folder)}
    settings |= {"PYTHONPATH": str(source.resolve())} if source else {}
    command = [sys.executable, "-m", "loanhazard", *arguments]
    result = measure_here(
        lambda: subprocess.run(
            command, cwd=folder, env=os.environ | settings, check=True, capture_output=True
        )
    )
    show(name, result)
    return result


def against_release(folder, source, demo):
    """Today's demo does more than the release's, so the release's own study is timed on today's code too."""
    timed("the release's demo, compiling", folder, "demo", "--out", "old", source=source)
    old = timed("the release's demo, again", folder, "demo", "--out", "old", source=source)
    same = timed("the release's demo study, on this code", folder, "run", "old/study.toml", "--out", "same")
    show_target("demo over the release's", demo.seconds / old.seconds, at_most=0.5)
    print(f"  the release's study on this code, over its demo: {same.seconds / old.seconds:.3g}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="the first run of the demo only")
    parser.add_argument("--data", type=Path, help="the folder of real data")
    parser.add_argument("--release", type=Path, help="a checkout of release 1.0.0, to compare the demo with")
    options = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        show_target("seconds", timed("demo, compiling its kernels", folder, "demo").seconds, at_most=60)
        if options.quick:
            return
        demo = timed("demo, again", folder, "demo")
        if options.release is not None:
            against_release(folder, options.release, demo)
        if options.data is None:
            print("  Freddie Mac study: NOT MEASURED, since --data names no folder")
            return
        (folder / "freddie.toml").write_text(STUDY.format(data=options.data.resolve()), encoding="utf-8")
        whole = timed("Freddie Mac study, with validation", folder, "run", "freddie.toml")
        show_target("seconds", whole.seconds, at_most=90)
        show_target("peak GB", whole.peak_bytes / 1e9, at_most=2)
        timed("without validation", folder, "run", "freddie.toml", "--set", "validation.enabled=false")


if __name__ == "__main__":
    main()
