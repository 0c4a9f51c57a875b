"""Fit an epidemic's two rates to daily counts of the sick, and draw it with the susceptible.

Nobody counted the susceptible. The CSV file has the columns t, the day from 1 on, and I. The
British Medical Journal 1:587 (1978) gives such counts for influenza among the 763 boys of a
boarding school. This needs pandas and Matplotlib.
"""

import argparse

import pandas as pd

from pysindy_sidds import SIDDS, plot_denoised

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="in UTF-8")
parser.add_argument("picture", nargs="?", default="epidemic.png", help="where to save the plot")
parser.add_argument("--population", type=float, default=763, help="of whom one is sick on day 0")
arguments = parser.parse_args()

counts = pd.read_csv(arguments.path, sep=None, engine="python", encoding="utf-8-sig")
counts = counts.rename(columns=str.strip).dropna(how="all")
if not {"t", "I"} <= set(counts.columns):
    parser.exit(
        1,
        f"{arguments.path}: expected the columns t and I in the first line; "
        f"got {list(counts.columns)}\n",
    )
# The start is known on day 0, so that day needs a row, in which nothing was measured.
counts = pd.concat([pd.DataFrame({"t": [0]}), counts])

model = SIDDS.from_equations(
    {"S": "-beta*S*I", "I": "beta*S*I - gamma*I"},
    parameters={"beta": 0.001, "gamma": (1.0, 0, None)},
    initial_state={"S": arguments.population - 1, "I": 1},
).fit(counts[["I"]], counts["t"])

print(model.summary())
plot_denoised(model, counts[["I"]], counts["t"])[0, 0].figure.savefig(arguments.picture)
