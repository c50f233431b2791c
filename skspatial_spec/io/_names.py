"""What the name of a column says of its role."""

import re

#: The names of coordinates, by their role. Of two that say the same, the earlier is kept.
_ROLES = {
    "row": "rows?",
    "col": "cols?|columns?",
    "i": "i",
    "j": "j",
    "date": "date|datetime|timestamp",
    "year": "year|yr",
    "time": "time|t",
    "x": "x",
    "y": "y",
    "easting": "easting",
    "northing": "northing",
    "lat": "lat|latitude",
    "lon": "lon|long|longitude",
    "quarter": "quarter|qtr",
    "month": "month|mon|mo",
    "week": "week|wk",
    "day": "day|doy",
    "hour": "hour|hr",
    "minute": "minute",
}
#: Coordinates that come in pairs. The first of each runs down a map.
PAIRS = (("row", "col"), ("i", "j"), ("y", "x"), ("northing", "easting"), ("lat", "lon"))
#: The parts of a date, and the largest number that each can be.
PARTS_OF_DATE = {
    "year": 9999,
    "quarter": 4,
    "month": 12,
    "week": 54,
    "day": 366,
    "hour": 24,
    "minute": 60,
}
#: Axes of trials and of volumes, whose names are also those of measurements.
POSSIBLE_AXES = re.compile(r"range|bed|pass|tier|k|z|depth|layer|level", re.IGNORECASE)
#: Columns that may be numbered and crossed, as coordinates are, but say nothing of position.
DESIGN = re.compile(
    r"gen(otype)?|variety|cultivar|entry|treat(ment)?|trt|rep(licate|lication)?|block|site|"
    r"loc(ation)?|env(ironment)?|trial|station|plot|id",
    re.IGNORECASE,
)
SITE = re.compile(
    r"(site|station|trial|field|loc(ation)?|env(ironment)?)([ _.]?(id|name))?", re.IGNORECASE
)


def role(name: str) -> str | None:
    """The kind of coordinate that has this name, with or without a unit in brackets."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", name).lower()
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, bare)), None)


def is_coordinate(name: str) -> bool:
    return role(name) is not None


def is_spatial(name: str) -> bool:
    return any(role(name) in pair for pair in PAIRS)


def rank(name: str) -> int:
    """Lower for the better name of an axis."""
    return [*_ROLES, None].index(role(name))
