"""The library advises in Python, and the command in flags."""

import ast
import re
from pathlib import Path

import pytest

import skspatial_spec
from skspatial_spec._cli import cli
from skspatial_spec._cli.translation import (
    FLAGS,
    NO_FLAG,
    translate,
    translate_content,
    translate_page,
)

ROOT = Path(skspatial_spec.__file__).parent


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("Give coords= and value=.", "Give --coords and --value."),
        ("Give power=0.5, or search=False.", "Give --transform 0.5, or --no-search."),
        ("Use OLSDetrender(3,\n per_cell=True).", "Use --degree 3 --per-cell."),
        ("See OLSDetrender(shifts=...).", "See --shift."),
        ("Use select={'site': 'A b'}.", "Use --select 'site=A b'."),
        ("Use read_each(..., 'site').", "Use --each site."),
        ("It varies; for errors use\ncovariance='robust'. Go on.", "It varies. Go on."),
        ("No column is named 'power=0'.", "No column is named 'power=0'."),
    ],
)
def test_advice_is_translated_or_left_out(python, command):
    assert translate(python) == command
    assert translate_content({"notes": [python]}) == {"notes": [command]}


def test_names_and_markup_stay():
    assert translate("trial, power=2: give power=0.", ["trial, power=2"]).startswith(
        "trial, power=2"
    )
    assert translate_page("<p>&lt;b&gt; power=0</p>") == "<p>&lt;b&gt; --transform 0</p>"


def test_every_flag_in_the_table_exists():
    flags = {flag for one in cli.commands.values() for item in one.params for flag in item.opts}
    assert set(FLAGS.values()) <= flags


def test_the_library_names_no_flag():
    named = [
        (path.name, node.value)
        for path in ROOT.rglob("*.py")
        if "_cli" not in path.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and re.search(r"(^|\s)--[a-z]{2}", str(node.value))
    ]
    assert not named


def test_all_advice_of_readers_and_findings_is_in_the_table():
    advised = set()
    for path in [*ROOT.glob("io/*.py"), *ROOT.glob("_diagnosis/findings/*.py")]:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                advised |= set(re.findall(r"(?:^|[ (])([a-z_]{2,})=", str(node.value)))
    assert {"date_format", "power"} <= advised
    assert not {name for name in advised if name not in FLAGS and f"{name}=" not in NO_FLAG}
