"""Which names a result can hold."""

import re
from collections.abc import Collection, Iterable

#: Dimensions and coordinates that results and estimates use themselves.
_OF_RUNS = "chain", "draw", "replication", "moment", "scenario", "log_weight"
_OF_ESTIMATES = "quantity", "quantile", "stat"
RESERVED = frozenset(_OF_RUNS + _OF_ESTIMATES)

_NETCDF_NAME = re.compile(r"[\w\x80-\U0010ffff][^/\x00-\x1f\x7f]*(?<! )")
_LONGEST = 255


def check_netcdf_names(names: Iterable[object], what: str) -> None:
    for name in names:
        is_well_formed = isinstance(name, str) and _NETCDF_NAME.fullmatch(name)
        if not is_well_formed or len(str(name).encode()) > _LONGEST:
            raise ValueError(
                f"The {what} name {name!r} cannot be saved in NetCDF. Rename it: a name is text "
                "that starts with a letter, digit or underscore, holds no '/' or control "
                "character, does not end in a space, and is at most 255 bytes long."
            )


def usable_name(heading: str) -> str:
    """Change a column's heading as little as a result needs."""
    name = re.sub(r"[/\x00-\x1f\x7f]", "_", heading).strip()
    if len(name.encode()) > _LONGEST:
        name = name.encode()[: _LONGEST // 2].decode(errors="ignore").strip()
    if name in RESERVED:
        return f"{name}_"
    return name if _NETCDF_NAME.fullmatch(name) else f"_{name}"


def check_output_names(
    names: Iterable[object], what: str = "output", reserved: Collection[str] = ()
) -> None:
    names = list(names)
    check_netcdf_names(names, what)
    for name in names:
        if name in RESERVED or name in reserved:
            raise ValueError(
                f"The {what} name {name!r} is taken by a dimension of the result. "
                f"Rename it, for instance to '{name}_'."
            )
