"""The examples run, the README's code runs, and imports point one way."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import skspatial_spec

ROOT = Path(__file__).parent.parent
LAYERS = [
    {"_typing", "_version"},
    {"_checks", "_linalg", "_pipelines", "_summary", "datasets"},
    {"_lattice"},
    {"models"},
    {"_estimators"},
    {"_resampling"},
    {"_spec_tests"},
    {"preprocessing", "model_selection", "_studies"},
    {"plotting", "_reading"},
    {"_diagnosis"},
    {"_cli"},
    {"__init__", "__main__"},
]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_run(script, capsys, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.close("all"))
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert len(output) > 100 and not re.search(r"\bnan\b", output)


@pytest.mark.parametrize(
    "page",
    [
        p
        for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
        if "```python" in p.read_text("utf-8")
    ],
    ids=lambda path: path.stem,
)
def test_code_in_the_docs_runs(page):
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, namespace)
    pyplot.close("all")


def test_a_replication_script_runs(tmp_path):
    script = ROOT / "examples" / "replication" / "run.py"
    subprocess.run(
        [sys.executable, script, "--scale", "0.002", "--output", tmp_path, "dalla_hidalgo:power"],
        check=True,
    )
    assert "(81.15)" in (tmp_path / "dalla_hidalgo_power.md").read_text(encoding="utf-8")


def test_imports_point_one_way_and_use_public_modules():
    package = Path(skspatial_spec.__file__).parent
    level = {name: k for k, names in enumerate(LAYERS) for name in names}
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module:
                if node.level == len(parts):
                    assert level[node.module.split(".")[0]] < level[parts[0]], (path, node.module)
                assert node.level or "._" not in node.module, (path, node.module)


def test_importing_needs_no_extra():
    code = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "pandas", "xarray", "click"]))
from skspatial_spec import datasets, diagnose, models
print(diagnose(datasets.load_wheat().data, models=[models.SAR()], n_bootstrap=39).to_html())
"""
    assert (
        "<table>"
        in subprocess.run(
            [sys.executable, "-c", code], check=True, capture_output=True, text=True
        ).stdout
    )
