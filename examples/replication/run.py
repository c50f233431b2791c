"""Run the simulation studies, and print their tables.

With "--page docs", each table also replaces the old one in whichever page has its mark. All the
studies take some hours on two cores. With --scale 0.1 they take about a tenth as long.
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
    "uneven",
    "exact",
    "whitened",
    "kernels",
    "roots",
    "bound",
    "memory",
    "cycles",
    "stationarity",
    "innovations",
    "diagnosis",
    "findings",
    "series",
    "means",
    "trials",
]


def page_of(name, place):
    """The page with a table's mark, or None. The place is a folder, or any page in it."""
    folder = place if place.is_dir() else place.parent
    pages = filter(Path.is_file, [place, *sorted(folder.glob("*.md"))])
    return next((p for p in pages if f"<!-- {name} -->\n" in p.read_text(encoding="utf-8")), None)


def replace_table(page, name, text):
    """Put a table between its two marks in a Markdown page."""
    before, mark, rest = page.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    _, end, after = rest.partition("<!-- end -->")
    if not end:
        raise SystemExit(f"{page} has no <!-- {name} --> followed by <!-- end -->.")
    page.write_text(f"{before}{mark}\n{text}\n{end}{after}", encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}, or study:table")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor for all replications")
    parser.add_argument("--output", type=Path, help="a folder in which to write a file per table")
    parser.add_argument("--page", type=Path, help="a folder of pages to update, or one of them")
    arguments = parser.parse_args()
    common.SCALE = arguments.scale
    unplaced = []
    for name in arguments.studies or STUDIES:
        name, _, only = name.partition(":")
        for make in importlib.import_module(name).TABLES:
            if only in ("", make.__name__):
                start = time.perf_counter()
                text, label = make(), f"{name}_{make.__name__}"
                print(text, f"({time.perf_counter() - start:.0f} s)\n", sep="\n", flush=True)
                if arguments.output:
                    arguments.output.mkdir(parents=True, exist_ok=True)
                    (arguments.output / f"{label}.md").write_text(text, encoding="utf-8")
                if arguments.page and (page := page_of(label, arguments.page)):
                    replace_table(page, label, text)
                elif arguments.page:
                    unplaced.append(f"<!-- {label} -->")
    if unplaced:
        raise SystemExit(f"No page at {arguments.page} has the mark {', '.join(unplaced)}.")
