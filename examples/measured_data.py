"""Fit a CSV file that has a header, the time in its first column and a state in each other one.

The Hudson's Bay Company's hare and lynx pelts of 1900 to 1920 give Lotka and Volterra's four terms.
"""

import argparse
import codecs
import csv
import sys
from pathlib import Path

import numpy as np
import pysindy as ps

from pysindy_sidds import SIDDS, SIDDSOptimizer


def read_table(path):
    """The column names, and the numbers under them. An empty cell or NA is a missing value."""
    raw = path.read_bytes()
    text = raw.decode(
        "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    )
    rows = csv.reader(
        text.splitlines(), delimiter=max("\t;,", key=text.count), skipinitialspace=True
    )
    lines = [
        (rows.line_num, [cell.strip() for cell in row]) for row in rows if "".join(row).strip()
    ]
    if lines and not any(row[-1] for _, row in lines):  # Every line ends in a separator.
        lines = [(number, row[:-1]) for number, row in lines]
    if (
        len(lines) < 2
        or len(names := lines[0][1]) < 2
        or not all(name[:1].isalpha() for name in names)
    ):
        raise ValueError(
            "the first line must name the time and each state, with rows of numbers under it"
        )
    table = []
    for number, row in lines[1:]:
        try:
            table.append(
                [
                    float("nan" if cell in ("", "NA") else cell)
                    for cell, _ in zip(row, names, strict=True)
                ]
            )
        except ValueError:
            raise ValueError(
                f"line {number} holds {row}; expected {len(names)} numbers written like 1234.5"
            ) from None
    return names, np.array(table)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", type=Path, help="in UTF-8, or UTF-16 with a byte-order mark")
parser.add_argument("--degree", type=int, default=2, help="of the polynomial library")
parser.add_argument(
    "--fourier", action="store_true", help="add each state's sine and cosine to the library"
)
parser.add_argument(
    "--oversample", type=int, help="integration steps per sample; the default chooses them"
)
arguments = parser.parse_args()

library = ps.PolynomialLibrary(arguments.degree)
if arguments.fourier:
    library += ps.FourierLibrary()
model = SIDDS(SIDDSOptimizer(oversample=arguments.oversample or "auto"), library)
try:
    names, table = read_table(arguments.path)
    model.fit(table[:, 1:], t=table[:, 0], feature_names=names[1:])
except UnicodeError as error:
    parser.exit(1, f"{arguments.path}: {error}. Save the file as UTF-8.\n")
except (OSError, ValueError) as error:
    parser.exit(1, f"{arguments.path}: {error}\n")
sys.stdout.reconfigure(
    errors="backslashreplace"
)  # The console may lack a letter of the columns' names.
model.print()
print()
print(model.summary())
