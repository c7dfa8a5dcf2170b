"""Checks on arguments that several public functions share."""

import numbers
from collections.abc import Collection, Iterable

import numpy as np

Seed = int | np.integer | np.random.Generator | np.random.SeedSequence | None


def listing(names: Iterable[object], limit: int = 20) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more if quoted else "none"


def check_option(name: str, value: object, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {listing(options)}, not {value!r}.")


def check_outputs(names: Iterable[object], outputs: Collection[object]) -> None:
    if unknown := [name for name in names if name not in outputs]:
        known = listing(outputs, 100)
        raise ValueError(f"There is no output {listing(unknown)}. The outputs are {known}.")


def check_count(name: str, value: object, minimum: int = 1) -> int:
    """Return ``value`` as an int. A whole float such as 1e6 is accepted."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if not float(value).is_integer() or float(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(float(value))


def check_probability(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def resolve_seed(random_seed: Seed) -> int:
    """Turn any accepted seed into the integer that reproduces the call when passed back."""
    if isinstance(random_seed, int | np.integer) and not isinstance(random_seed, bool):
        if random_seed < 0:
            raise ValueError(f"random_seed must not be negative, but is {random_seed}.")
        return int(random_seed)
    if random_seed is None or isinstance(random_seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(random_seed).integers(2**63))
    raise TypeError(
        f"random_seed must be an integer, a Generator, a SeedSequence or None, not {random_seed!r}."
    )


def seed_attribute(seed: int) -> int | str:
    """The seed as NetCDF can hold it: its integers end at 64 bits."""
    return seed if seed < 2**63 else str(seed)
