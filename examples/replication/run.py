"""Regenerate the tables of docs/calibration.md: the papers' and our own.

All of them take about an hour on two cores. With --scale 0.1 they take a tenth as long.
"""

import argparse
import importlib
import time
from pathlib import Path

import common

STUDIES = [
    "estimation",
    "robinson_vidal_sanz",
    "hidalgo_seo",
    "delgado_velasco",
    "dalla_hidalgo",
    "koul_mimoto_surgailis",
    "stress",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}, or study:table")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor for all replications")
    parser.add_argument("--output", type=Path, help="a folder to write to, such as docs/results")
    arguments = parser.parse_args()
    common.SCALE = arguments.scale
    for name in arguments.studies or STUDIES:
        name, _, only = name.partition(":")
        for make in importlib.import_module(name).TABLES:
            if only in ("", make.__name__):
                start = time.perf_counter()
                text = make()
                print(text, f"({time.perf_counter() - start:.0f} s)\n", sep="\n", flush=True)
                if arguments.output:
                    arguments.output.mkdir(parents=True, exist_ok=True)
                    (arguments.output / f"{name}_{make.__name__}.md").write_text(
                        text, encoding="utf-8"
                    )
