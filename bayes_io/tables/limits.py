"""The sizes beyond which data is refused, before memory runs out."""

LIMITS = {
    "bytes": 500_000_000,
    "bytes when unpacked": 1_000_000_000,
    "cells": 50_000_000,
    "items": 1_000_000,
    "item-periods": 50_000_000,
}


def check_size(size: int, unit: str, remedy: str = "Split it into independent parts.") -> None:
    if size > LIMITS[unit]:
        raise ValueError(
            f"The data is too large: at least {size:,} {unit}, and the limit is "
            f"{LIMITS[unit]:,}. {remedy}"
        )
