"""The data, settings and ranking of a report as typed values, and how a dict is read into them."""

from dataclasses import dataclass, fields, is_dataclass
from types import UnionType
from typing import Any, TypeVar, cast, get_args, get_origin

T = TypeVar("T")

#: BIC separates two models that differ by this much: "strong" evidence on Kass and Raftery's scale.
DECISIVE = 6.0


def read(kind: type[T], value: Any) -> T:
    """The inverse of ``dataclasses.asdict``. A key that an older format lacks takes its default."""
    origin, parts = get_origin(kind), get_args(kind)
    if value is None:
        pass
    elif is_dataclass(kind):
        given = (field for field in fields(kind) if field.name in value)
        value = kind(**{f.name: read(cast(type, f.type), value[f.name]) for f in given})
    elif origin is UnionType:
        value = read(parts[0], value)
    elif origin is dict:
        value = {key: read(parts[1], item) for key, item in value.items()}
    elif parts:
        value = [read(parts[0], item) for item in value]
    return cast(T, value)


@dataclass(frozen=True)
class Lag:
    lag: list[int]
    correlation: float
    z: float


@dataclass(frozen=True, kw_only=True)
class RankedModel:
    name: str
    model: str
    added: bool = False
    integrated: bool = False
    bic: float
    params: dict[str, float]
    stderr: dict[str, float]
    at_edge: bool
    verdict: str
    pvalues: dict[str, float]
    misfit: float | None = None
    misfit_bound: float | None = None
    lags: list[Lag]
    warnings: list[str]


@dataclass(frozen=True, kw_only=True)
class Overview:
    """Every key of the report that belongs to no finding."""

    format_version: int
    package_version: str
    name: str
    shape: list[int]
    axes: list[str]
    n_missing: int
    detrender: str | None
    trend: str | None = None
    covariates: list[str] | None = None
    method: str = "whittle"
    #: The Box-Cox power that was applied, and what was first added to the values.
    power: float = 1.0
    power_shift: float = 0.0
    time_axis: int = -1
    alpha: float
    n_bootstrap: int
    models: list[RankedModel]
    notes: list[str]
    #: The features that were looked for. Formats before 4 do not say.
    sought: list[str] | None = None

    def as_named(self, key: str, value: float) -> float:
        """A parameter on the plain power's scale, from that of ``y ** power / power``."""
        return value * (self.power or 1) ** 2 if key == "sigma2" else value

    @property
    def survivors(self) -> list[RankedModel]:
        return [row for row in self.models if row.verdict == "survives"]

    @property
    def contenders(self) -> list[RankedModel]:
        """The survivors that BIC cannot separate from the first of them."""
        return [row for row in self.survivors if row.bic < self.best.bic + DECISIVE]

    @property
    def best(self) -> RankedModel:
        """The first model that survives or, failing that, the first."""
        return (self.survivors or self.models)[0]
