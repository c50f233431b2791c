"""The library's advice is written in Python. The command gives it in flags, or leaves it out."""

import ast
import html
import re
import shlex
from collections.abc import Iterable
from typing import Any

from .options import READING

#: The flag of each argument. One whose value is a bool is a switch.
FLAGS = {name: flag for name, (flag, _, _) in READING.items()} | {
    "alpha": "--alpha",
    "bounds": "--bounds",
    "check_angles": "--no-check-angles",
    "col_effects": "--col-effects",
    "combine": "--no-combine",
    "control": "--control",
    "degree": "--degree",
    "design": "--no-design",
    "dtype": "--dtype",
    "fill_all": "--fill-all",
    "gap_share": "--gap-share",
    "mask": "--mask",
    "max_distance": "--max-distance",
    "max_gap": "--max-gap",
    "method": "--method",
    "n_bootstrap": "--n-bootstrap",
    "per_cell": "--per-cell",
    "power": "--transform",
    "random": "--random",
    "row_effects": "--row-effects",
    "search": "--no-search",
    "seasonal": "--seasonal",
    "shifts": "--shift",
    "steps": "--steps",
}
#: Advice that only Python can follow.
NO_FLAG = ("covariance=", "diagnose(", "time_axis=", "numpy.asarray(")

_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")"""
_VALUE = rf"{_QUOTED}|\[[^\]]*\]|\{{[^}}]*\}}|True|False|\.\.\.|-?\d+(?:\.\d+)?(?:e-?\d+)?"
_ARGUMENT = rf"(?<![\w-])(?P<name>{'|'.join(FLAGS)})=(?:(?P<value>{_VALUE})|(?!\w))"
_CALL = r"\bOLSDetrender\((?P<inside>[^()]+)\)"
_EACH = rf"\bread_each\b(?:\(\.\.\.,\s+(?P<column>{_QUOTED}|\[[^\]]*\])\))?"
# A sentence runs on over a line's end, and over a point that no space follows.
_WITHIN = r"(?:[^.;\n]|\.(?=\S)|\n(?!\n))"
_ONLY_PYTHON = rf"(?<![\w'\"])(?:{'|'.join(map(re.escape, NO_FLAG))})"
_CLAUSE = rf"[.;]\s(?!\n){_WITHIN}*?{_ONLY_PYTHON}{_WITHIN}*(?=[.;])"


def translate(text: str, names: Iterable[str] = ()) -> str:
    """Put advice into flags. Quoted text, and the user's ``names``, stay as they are."""
    own = [re.escape(name) for name in names if re.search(r"[=(]|read_each", name)]
    pattern = "|".join([*own, _QUOTED, f"(?P<drop>{_CLAUSE})", _CALL, _EACH, _ARGUMENT])
    return re.sub(pattern, _in_flags, text)


def translate_page(page: str, names: Iterable[str] = ()) -> str:
    """Translate the text between the tags of a page."""

    def translated(match: re.Match[str]) -> str:
        old = html.unescape(match[0])
        new = translate(old, names)
        return match[0] if new == old else html.escape(new)

    return re.sub(r"(?<=>)[^<>]+(?=<)", translated, page)


def translate_content(content: Any, names: Iterable[str] = ()) -> Any:
    """Translate the sentences among plain values. Keys and labels are not sentences."""
    if isinstance(content, dict):
        return {key: translate_content(item, names) for key, item in content.items()}
    if isinstance(content, list):
        return [translate_content(item, names) for item in content]
    is_sentence = isinstance(content, str) and content.endswith(".")
    return translate(content, names) if is_sentence else content


def _in_flags(match: re.Match[str]) -> str:
    if match["drop"]:
        return ""
    if match["inside"]:
        arguments = re.sub(r"^(?=\d)", "degree=", match["inside"])
        return " ".join(_in_flags(one) for one in re.finditer(_PARTS, arguments)) or match[0]
    if match["name"]:
        return _flag(FLAGS[match["name"]], match["value"])
    if match[0].startswith("read_each"):
        return _flag("--each", match["column"])
    return match[0]


_PARTS = rf"(?P<drop>)(?P<inside>){_ARGUMENT}"


def _flag(flag: str, written: str | None) -> str:
    if written in (None, "...", "[...]", "True", "False"):
        return flag
    if flag == "--date-format":
        return f"{flag} {written}"
    try:
        value = ast.literal_eval(re.sub(r"\s*\n\s*", " ", str(written)))
    except (ValueError, SyntaxError):
        return f"{flag} {str(written).strip('[]')}"
    if isinstance(value, dict):
        value = [f"{name}={level}" for name, level in value.items()]
    values = [str(one) for one in value] if isinstance(value, list) else [str(value)]
    if flag in ("--coords", "--bounds"):
        values = [",".join(values)]
    return " ".join(f"{flag} {shlex.quote(one)}" for one in values)
