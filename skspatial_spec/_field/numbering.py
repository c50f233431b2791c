"""Text labels that count, such as R1, R2, R3 or A, B, C."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._typing import Array

# A hyphen straight after a letter, as in R-1, is no minus sign.
_LABEL = re.compile(r"(\D*?)((?:(?<![^\W\d_])-)?\d+(?:\.\d+)?)(\D*)")


@dataclass
class Numbering:
    """The number in each label, and the text round it."""

    numbers: Array
    prefix: str = ""
    suffix: str = ""
    digits: int = 0
    #: The first letter of the alphabet, if the labels are letters.
    letter: str = ""

    def spell(self, numbers: Array) -> list[str]:
        if self.letter:
            return [self._letters(int(number)) for number in numbers]
        return [f"{self.prefix}{n:0{max(self.digits, 1)}.12g}{self.suffix}" for n in numbers]

    def _letters(self, number: int) -> str:
        before, last = divmod(number - 1, 26)
        return (self._letters(before) if before > 0 else "") + chr(ord(self.letter) + last)


def numbered(labels: Iterable[object]) -> Numbering | None:
    """The labels' numbers, if nothing else in them differs."""
    texts = [str(label) for label in labels]
    for first, last in ("AZ", "az"):
        letters = re.compile(f"[{first}-{last}]{{1,{2 if last in texts else 1}}}")
        if texts and all(map(letters.fullmatch, texts)):
            places = ([0] + [ord(c) - ord(first) + 1 for c in text] for text in texts)
            return Numbering(np.array([26 * p[-2] + p[-1] for p in places]), letter=first)
    parts = []
    for text in texts:
        match = _LABEL.fullmatch(text)
        if match is None or len(match[2]) > 15:
            return None
        parts.append(match.groups())
    if len({(prefix, suffix) for prefix, _, suffix in parts}) != 1:
        return None
    digits = [number for _, number, _ in parts]
    numbers = np.array(digits, float)
    padded = max((len(number) for number in digits if re.match(r"0\d", number)), default=0)
    whole = not np.any(numbers % 1)
    return Numbering(numbers.astype(int) if whole else numbers, parts[0][0], parts[0][2], padded)
