"""The record of how a table was read, for showing to the user."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Account:
    """What was understood (``facts``), the warnings to give, and the rows set aside and why."""

    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    aside: list[tuple[str, np.ndarray]] = field(default_factory=list)

    def set_aside(self, reason: str, rows: np.ndarray) -> None:
        if len(rows):
            self.aside.append((reason, rows))

    def close(self, rows_used: int) -> dict[str, str]:
        """Return the facts, with the numbers of rows used and set aside."""
        total = sum(len(rows) for _, rows in self.aside)
        reasons = "; ".join(f"{reason} ({name_rows(rows)})" for reason, rows in self.aside)
        return self.facts | {
            "Rows used": f"{rows_used:,}",
            "Rows set aside": f"{total:,}: {reasons}" if total else "0",
        }


def name_rows(rows: np.ndarray) -> str:
    """List row numbers for a message, as in "rows 2, 5, 9 and 4 more"."""
    more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(map(str, rows[:3]))}{more}"
