"""Types shared by every layer."""

from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None


ClassT = TypeVar("ClassT", bound=type)


@dataclass_transform(eq_default=False)
def parameters(cls: ClassT) -> ClassT:
    """Give a class a constructor that only stores its annotated parameters."""
    return cast(ClassT, dataclass(eq=False, repr=False)(cls))
