"""Run the benchmarks, and print their tables in Markdown: ``python -m benchmarks [NAME ...]``."""

import argparse
import importlib
import sys

NAMES = [
    "recovery", "breadth", "short", "noise", "constants", "efficiency", "coverage", "speed",
    "stiff", "scaling", "large", "back_ends", "acceptance", "parallel", "order",
    "calibration", "measured", "million",
]  # fmt: skip


def main() -> None:
    sys.stdout.reconfigure(errors="backslashreplace")  # The console may have no Greek letters.
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; the default is all"
    )
    parser.add_argument(
        "--draws", type=int, default=200, help="noise draws; repeats and sizes shrink with it"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"unknown benchmark {sorted(unknown)}; choose from {NAMES}")
    for name in arguments.names or NAMES:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"## {name}\n\n{module.__doc__}\n", flush=True)
        module.run(arguments.draws)


if __name__ == "__main__":
    main()
