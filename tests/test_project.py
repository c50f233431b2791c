"""The examples run, the README's code runs, and imports point one way."""

import ast
import graphlib
import re
import runpy
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from matplotlib import pyplot

import skspatial_spec
from skspatial_spec import OLSDetrender, rejection_rate
from skspatial_spec.models import SAR

ROOT = Path(__file__).parent.parent
REPLICATION = ROOT / "examples" / "replication"
LAYERS = [
    {"_notes", "_typing", "_version"},
    {
        "_checks",
        "_linalg",
        "_pipelines",
        "_progress",
        "_summary",
        "_threads",
        "datasets",
        "results",
    },
    {"_calls", "_field", "_workers"},
    {"_lattice", "_stored"},
    {"_trend", "_families"},
    {"models", "_optimiser"},
    {"_spectral"},
    {"_precision"},
    {"_resampling", "_series"},
    {"_fitted"},
    {"_estimators"},
    {"_spec_tests"},
    {"preprocessing", "_filling"},
    {"_many", "_regressor"},
    {"model_selection"},
    {"plotting", "io", "_studies"},
    {"_diagnosis"},
    {"_api", "_cli"},
    {"__init__", "__main__"},
]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_run(script, capsys, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.close("all"))
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert len(output) > 100 and not re.search(r"\bnan\b", output)


def test_the_toy_test_keeps_its_size_and_finds_a_wave():
    kind = runpy.run_path(str(ROOT / "examples" / "custom_test.py"))["PeakTest"]
    test = kind(SAR(), detrender=OLSDetrender(2), n_bootstrap=19, random_state=0)
    study = rejection_rate(
        test, SAR(), (12, 12), [0.15], n_replications=50, alpha=0.5, random_state=0
    )
    assert 0.3 < study.rate < 0.7
    X = SAR().simulate((20, 20), [0.15], random_state=0) + np.cos(2 * np.pi * np.arange(20) / 4)
    assert test.fit(X).pvalue_ == 0.05
    assert test.statistic_ == pytest.approx(test.fit(X[::-1]).statistic_, rel=1e-4)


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


def replicate(monkeypatch, *options):
    monkeypatch.syspath_prepend(REPLICATION)
    monkeypatch.setattr(sys, "argv", ["run.py", "--scale", "0.002", *map(str, options)])
    with parallel_config("sequential"):
        runpy.run_path(str(REPLICATION / "run.py"), run_name="__main__")


@pytest.mark.parametrize("place", ["", "absent.md"])
def test_a_replication_script_rewrites_its_own_table_alone(tmp_path, monkeypatch, place):
    page, old = tmp_path / "page.md", (ROOT / "docs" / "papers.md").read_text("utf-8")
    page.write_text(old, encoding="utf-8")
    (tmp_path / "other.md").write_text("# Other\n", encoding="utf-8")
    options = ["--output", tmp_path / "tables", "--page", tmp_path / place]
    replicate(monkeypatch, *options, "dalla_hidalgo:power")
    table = (tmp_path / "tables" / "dalla_hidalgo_power.md").read_text(encoding="utf-8")
    before, after = page.read_text(encoding="utf-8").split(table)
    assert "(81.15)" in table and "(81.15)" not in before + after
    assert old.startswith(before) and old.endswith(after)
    assert (tmp_path / "other.md").read_text(encoding="utf-8") == "# Other\n"


def test_a_table_without_a_mark_is_reported(tmp_path, monkeypatch):
    with pytest.raises(SystemExit, match="<!-- dalla_hidalgo_power -->"):
        replicate(monkeypatch, "--page", tmp_path, "dalla_hidalgo:power")


def test_every_study_is_listed():
    studies = {p.stem for p in REPLICATION.glob("*.py") if "\nTABLES = " in p.read_text("utf-8")}
    listed = re.findall(
        r'^    "(\w+)",$', (REPLICATION / "run.py").read_text("utf-8"), re.MULTILINE
    )
    assert "stress" in studies and studies <= set(listed)


def import_graph():
    """For each module of the package, the modules that it imports."""
    root = Path(skspatial_spec.__file__).parent
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts): path
        for path in root.rglob("*.py")
    }
    graph = {name.removesuffix(".__init__"): set() for name in paths}
    for name, path in paths.items():
        imported = graph[name.removesuffix(".__init__")]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                names = (f"{base}.{alias.name}" for alias in node.names)
                imported.update(n if n in graph or not node.level else base for n in names)
    return graph


def test_imports_point_one_way():
    graph = import_graph()
    level = {name: k for k, names in enumerate(LAYERS) for name in names}
    for module, imported in graph.items():
        for other in imported & set(graph):
            own, theirs = (f"{name}.__init__".split(".")[1] for name in (module, other))
            assert own == theirs or level[theirs] < level[own], (module, other)
    # Within a layer too: this raises if there is a cycle.
    graphlib.TopologicalSorter(graph).prepare()


def test_every_module_is_used_and_other_packages_only_through_public_names():
    graph = import_graph()
    imported = set().union(*graph.values())
    assert [name for name in imported - set(graph) if "._" in name] == []
    packages = {name.rpartition(".")[0] for name in graph}
    assert set(graph) - imported - packages == {
        "skspatial_spec.__main__",
        # Only old pickles name it.
        "skspatial_spec._lattice.labels",
    }


def test_no_two_classes_share_a_name():
    places = {}
    for path in Path(skspatial_spec.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                places.setdefault(node.name, []).append(path)
    assert len(places) > 100
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}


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


def test_a_warning_names_the_callers_line(wheat):
    with pytest.warns(skspatial_spec.ReliabilityWarning, match="y is ignored") as caught:
        skspatial_spec.LikelihoodEstimator().fit(wheat, wheat)
    assert [warning.filename for warning in caught] == [__file__]
