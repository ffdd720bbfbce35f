"""Invented lines of agency files, placed by the publishers' field numbers and not by the reader's tables."""

import pandas as pd

from loanhazard.datasets.agency import read_agency

ORIGINATION = pd.Period("2006-02", "M")
FREDDIE = {"2019": (27, 26), "2021": (31, 30), "2022": (31, 32), "2023": (32, 32), "2026": (31, 35)}


def line(width, fields):
    return "|".join(str(fields.get(position, "")) for position in range(1, width + 1))


def month(age, pattern="%Y%m"):
    return (ORIGINATION + age).strftime(pattern)


def origination(loan="F06Q10000001", changes=None, generation="2023"):
    """$200,000 at 6% for 360 months."""
    fields = {1: 720, 2: month(1), 3: "N", 4: month(360), 5: 39300, 6: "000", 7: 1, 8: "P", 9: 85, 10: 35}
    fields |= {11: 200000, 12: 80, 13: "6.000", 14: "R", 15: "N", 16: "FRM", 17: "RI", 18: "SF", 19: "02800"}
    fields |= {20: loan, 21: "N", 22: 360, 23: "02", 24: "Other sellers", 25: "Other servicers"}
    if generation == "2026":
        fields |= {19: "028", 25: "N"}
    return line(FREDDIE[generation][0], fields | (changes or {}))


def monthly(age, changes=None, loan="F06Q10000001", generation="2023", *, balance=150000, late=0, code=""):
    fields = {1: loan, 2: month(age), 3: balance, 4: late, 5: age, 6: 360 - age, 9: code, 11: "6.000", 12: 0}
    if code:
        fields |= {3: "0.00", 10: month(age)}
    return line(FREDDIE[generation][1], fields | (changes or {}))


def history(last_age, code="", loan="F06Q10000001"):
    return [monthly(age, loan=loan, code=code if age == last_age else "") for age in range(last_age + 1)]


def fannie(age, changes=None, width=108):
    fields = {2: "F06Q10000001", 3: month(age, "%m%Y"), 4: "R", 5: "Other sellers", 8: "6.000", 9: "6.000"}
    fields |= {
        10: "200000.00",
        12: "150000.00",
        13: 360,
        14: month(-1, "%m%Y"),
        15: month(1, "%m%Y"),
        16: age,
    }
    fields |= {
        17: 360 - age,
        19: month(360, "%m%Y"),
        20: 80,
        21: 85,
        22: 2,
        23: 35,
        24: 720,
        26: "N",
        27: "R",
    }
    fields |= {28: "SF", 29: 1, 30: "P", 31: "RI", 32: 39300, 33: "028", 35: "FRM", 40: "00", 42: "N"}
    return line(width, fields | (changes or {}))


def acquisition():
    fields = {1: "F06Q10000001", 2: "R", 3: "Other sellers", 4: 6, 5: 200000, 6: 360, 7: month(-1, "%m/%Y")}
    fields |= {8: month(1, "%m/%Y"), 9: 80, 10: 85, 11: 2, 12: 35, 13: 720, 14: "N", 15: "R", 16: "SF", 17: 1}
    return line(25, fields | {18: "P", 19: "RI", 20: "028", 22: "FRM", 25: "N"})


def performance(age, changes=None):
    fields = {1: "F06Q10000001", 2: month(age, "%m/01/%Y"), 4: 6, 5: 150000, 6: age, 7: 360 - age}
    return line(31, fields | {9: month(360, "%m/%Y"), 10: 39300, 11: 0, 12: "N"} | (changes or {}))


def write(folder, *files):
    """Each list of lines as a file: file0.txt, file1.txt and so on, in a folder of their own."""
    (folder / "files").mkdir(parents=True, exist_ok=True)
    paths = [folder / "files" / f"file{number}.txt" for number in range(len(files))]
    for path, lines in zip(paths, files, strict=True):
        path.write_bytes("".join(f"{text}\n" for text in lines).encode())
    return paths


def read(folder, *files, reader=read_agency, **options):
    return reader(write(folder, *files), cache=folder / "cache", **options)


def assert_same_panel(one, other):
    pd.testing.assert_frame_equal(one.loans, other.loans, check_exact=True)
    pd.testing.assert_frame_equal(one.to_pandas(), other.to_pandas(), check_exact=True)
