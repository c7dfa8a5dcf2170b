"""From records to a History: what blanks, absent rows and returns mean."""

from collections import defaultdict

import numpy as np

from bayes_io.forecast.history import History
from bayes_io.forecast.reading import names
from bayes_io.forecast.reading.columns import Column, Table
from bayes_io.forecast.reading.layouts import Layout, distinguishing_columns
from bayes_io.forecast.reading.records import Records
from bayes_io.forecast.reading.span import find_excluded, find_span
from bayes_io.forecast.reading.traits import read_groups, read_lead_times, read_stock_outs
from bayes_io.options import listing
from bayes_io.reporting.text.wording import count
from bayes_io.tables.account import name_rows

_LAYOUTS = {"wide": "wide table, a column per period", "transposed": "table with a column per item"}


class Assembly:
    """The records that fall within the span, tallied by item and period."""

    def __init__(self, table: Table, layout: Layout, records: Records) -> None:
        self.table, self.layout, self.records = table, layout, records
        self.facts, self.warn = table.account.facts, table.account.warnings.append
        self.notes: defaultdict[int | np.integer, list[str]] = defaultdict(list)
        times = records.times.values[records.time]
        #: Whether a row is one sale, with a column per item. Its blanks are items not bought.
        self.receipts = layout.kind == "transposed" and 1.5 * len(np.unique(times)) < len(times)
        if self.receipts or table.options.blank == "zero":  # but not after the last quantity
            times = np.broadcast_to(times, records.quantity.shape)
            blank = np.isnan(records.quantity)
            records.quantity[blank & (times <= times[~blank].max(initial=times.min()))] = 0
        self.span = find_span(records, table.options, table.account)
        item, column = np.broadcast_arrays(records.item, self.span.column[records.time])
        inside = column >= 0
        self.rows_used, self.quantity = inside.any(axis=1), records.quantity[inside]
        self.flat = item[inside].astype(np.int64) * len(self.span.numbers) + column[inside]
        self.listed, sums = self._tally(None), self._tally(np.nan_to_num(self.quantity))
        # Round, so that 0.1 + 0.2 - 0.3 is 0 whatever the order of the rows.
        self.demand = np.where(sums % 1 == 0, sums, sums.round(9))

    def _tally(self, weights: np.ndarray | None) -> np.ndarray:
        shape = len(self.records.codes), len(self.span.numbers)
        return np.bincount(self.flat, weights, shape[0] * shape[1]).reshape(shape)

    def history(self) -> History:
        table, layout, records, span = self.table, self.layout, self.records, self.span
        self._net_returns()
        blank = (self.listed > 0) & (self._tally(~np.isnan(self.quantity)) == 0)
        self.demand[blank] = np.nan
        if by_period := self._lists_every_period() if layout.kind == "long" else not self.receipts:
            self._mark_absent()
            self._note_repeats()
        elif (empty := np.isnan(records.quantity[:, 0])).any():
            self.facts["No quantity"] = name_rows(table.rows[empty])
        if blank.any():
            self._note_blanks(blank, by_period)
        in_stock = None if layout.in_stock is None else self._mark_stock_outs(layout.in_stock)
        periods = span.calendar.index(span.numbers)
        excluded, fact = find_excluded(periods, span.calendar.days, table.options)
        if excluded.any():
            self.demand[:, excluded], self.facts["Excluded"] = np.nan, fact
        self._note_ends()
        groups = None if layout.group is None else read_groups(table, layout.group, records)
        self._note_codes(groups or ())
        lead_times = None
        if layout.lead_time is not None:
            lead_times, varied = read_lead_times(table, layout.lead_time, records, span.calendar)
            for item in np.flatnonzero(varied):
                self.notes[item].append("several lead times, the longest is used")
        table.account.set_aside("outside the span", table.rows[~self.rows_used])
        long = "long table by period" if by_period else "order log, with no row for no demand"
        kind = "order log, with a column per item" if self.receipts else _LAYOUTS.get(layout.kind)
        summary = self._summary(kind or long)
        return History(
            items=tuple(records.codes),
            periods=periods,
            demand=self.demand,
            orders=self._tally(self.quantity > 0).sum(axis=1).astype(int),
            period=span.calendar.name,
            period_days=span.calendar.days,
            lead_times=lead_times,
            notes=tuple("; ".join(self.notes.get(item, ())) for item in range(len(self.demand))),
            account=summary | table.account.close(int(self.rows_used.sum())),
            groups=groups,
            in_stock=in_stock,
        )

    def _summary(self, layout: str) -> dict[str, str]:
        calendar, times = self.span.calendar, self.records.times
        first, last = (calendar.show(number) for number in self.span.numbers[[0, -1]])
        if not times.dated:
            written = dict(zip(map(str, times.values), self.records.labels, strict=True))
            first, last = (f"{written.get(end, end)!r}" for end in (first, last))
        return self.table.grid.facts | {
            "Layout": layout,
            "Items": f"{len(self.demand):,}",
            "Period": calendar.name if calendar.days else "of unknown length",
            "Span": f"{first} to {last}, {count(len(self.span.numbers), 'period')}"
            + (f" (dates have the {times.reading})" if times.reading else ""),
        }

    def _net_returns(self) -> None:
        negative, demand = self.quantity < 0, self.demand
        if not negative.any():
            return
        if negative.sum() > 4 * (self.quantity > 0).sum():
            raise ValueError(
                "Nearly all the quantities are negative, which would make them returns. If they "
                "are issues from stock, change their sign."
            )
        returns = self._tally(negative).sum(axis=1)
        for item in np.flatnonzero(returns):
            self.notes[item].append(f"{count(int(returns[item]), 'return')} netted")
        units, excess = -self.quantity[negative].sum(), abs(demand[demand < 0].sum())
        self.facts["Returns"] = (
            f"{negative.sum():,} negative quantities ({units:,.10g} units), netted against the "
            f"item's demand in the same period; {excess:,.10g} units beyond that are ignored"
        )
        demand[demand < 0] = 0

    def _lists_every_period(self) -> bool:
        """Whether a long table has a row for every period, zeros included, unlike an order log."""
        if (np.abs(self.quantity) > 0).all():
            return bool((self.listed == 1).all())
        present, counts = self.listed[:, self.listed.any(axis=0)] > 0, self.listed[self.listed > 0]
        # A busy log also fills every period, but with any number of rows and hardly a zero.
        regular = np.mean(counts == np.median(counts)) > 0.8 or np.mean(self.quantity == 0) > 0.1
        return bool(regular and present.sum() >= 0.9 * np.logical_and(*_within_rows(present)).sum())

    def _mark_absent(self) -> None:
        """Treat the periods before an item's first row, and those that no row has, as unobserved.

        The periods after an item's last row have no demand.
        """
        started, unfinished = _within_rows(self.listed > 0)
        self.demand[~started] = np.nan
        covered, calendar = self.listed.any(axis=0), self.span.calendar
        for item in np.flatnonzero((~unfinished & started & covered).any(axis=1)):
            self.notes[item].append("its rows end early, read as no demand since")
        missing = np.flatnonzero(~covered & unfinished.any(axis=0) & started.any(axis=0))
        if len(missing) and calendar.days == 1:
            self.facts["Closed days"] = f"{len(missing):,} days are not listed, read as no demand"
        elif self.layout.kind == "wide" and len(missing) > 3 * covered.sum():
            raise ValueError(
                f"The columns are not evenly spaced: read by {calendar.name}, {len(missing):,} "
                "periods have no column. Correct the headings, or give --period."
            )
        elif len(missing):
            self.demand[:, missing] = np.nan
            self.warn(
                f"The table skips {listing(map(calendar.show, self.span.numbers[missing]), 3)}, "
                "which is read as unobserved. Check the dates or headings there, or add zeros if "
                "there was no demand."
            )

    def _mark_stock_outs(self, column: Column) -> np.ndarray:
        """Return which periods were in stock. One that was not, and has no sales, is unobserved."""
        out = self._tally(read_stock_outs(self.table, column)[self.rows_used]) > 0
        sold, listed = self.demand > 0, self.listed > 0
        # An item sells while it is in stock, so a column that says otherwise may be the opposite.
        sides = listed & out, listed & ~out
        selling_out, selling_in = (sold[side].mean() if side.any() else 0 for side in sides)
        share_out = out[listed].mean()
        if names.is_stock_out(column.heading) or (share_out > 0.5 and selling_out >= selling_in):
            self.warn(
                f"{column.name!r} is read as true, or above 0, when an item is in stock. That "
                f"puts {share_out:.0%} of the periods out of stock. If it means the opposite, "
                "reverse it."
            )
        self.demand[out & ~sold] = np.nan
        items = count(int(out.any(axis=1).sum()), "item")
        lost = f"{count(out.sum(), 'period')} in {items}, whose sales understate demand"
        self.facts["Out of stock"] = lost if out.any() else "never"
        return ~out

    def _note_repeats(self) -> None:
        repeated, layout = (self.listed > 1).sum(axis=1), self.layout
        if layout.kind == "wide" or self.span.regrouped or not repeated.any():
            return
        for item in np.flatnonzero(repeated):
            self.notes[item].append(f"several rows added up in {count(repeated[item], 'period')}")
        likely = distinguishing_columns(self.table, layout.spare, layout.items + layout.dates)
        self.warn(
            "Duplicate rows for one item and period were added up, in "
            f"{count(repeated.sum(), 'case')}. Delete them if they are copies, or give --item for "
            "each column that names an item, if "
            f"{self.table.names(likely) if likely else 'another column'} tells them apart."
        )

    def _note_blanks(self, blank: np.ndarray, by_period: bool) -> None:
        items = count(int(blank.any(axis=1).sum()), "item")
        self.facts["Blank cells"] = f"{blank.sum():,} in {items}, read as unobserved"
        inside = blank & np.logical_and(*_within_rows(~np.isnan(self.demand)))
        run, year = inside.cumsum(axis=1), round(365 / (self.span.calendar.days or 1e-9))
        years = (run - np.maximum.accumulate(run * ~inside, axis=1) >= max(year, 2)).any(axis=1)
        sign = f"A whole year or more is blank within the history of {count(years.sum(), 'item')}."
        if pivot := inside.mean() > 0.1 and not (self.demand == 0).any():
            sign = "The table has many blank cells and no zeros, as a pivot table does."
        if by_period and (pivot or years.any()):
            self.warn(
                f"{sign} Blanks are read as unobserved, which overstates demand if they mean "
                "none: then give --blank zero."
            )

    def _note_ends(self) -> None:
        """Warn if the first or last period is so low that the export may cover only part of it."""
        calendar = self.span.calendar
        for end, flag, way in ("last", "--end", 1), ("first", "--start", -1):
            ordered, numbers = self.demand[:, ::way], self.span.numbers[::way]
            # Trailing periods with no demand are treated together as the last period.
            silent = int(np.argmax((ordered[:, ::-1] > 0).any(axis=0))) if way == 1 else 0
            edge = len(numbers) - max(silent, 1)
            if edge <= 2 or calendar.days == 1:
                continue
            if fall := _describe_drop(ordered, edge, calendar.days):
                remedy = f"give {flag} {calendar.show(numbers[edge - 1])}"
                self.warn(
                    f"In the {end} period {fall}. If the data covers only part of it, {remedy}."
                )

    def _note_codes(self, group_names: tuple[str, ...]) -> None:
        """Note codes that differ only in case or spaces, or that depend on a guessed encoding."""
        codes, alike = self.records.codes, defaultdict(list)
        for item, code in enumerate(codes):
            alike["".join(code.casefold().split())].append(item)
        groups = [group for group in alike.values() if len(group) > 1]
        for group in groups:
            for item in group:
                self.notes[item].append(f"kept apart from {codes[group[item == group[0]]]!r}")
        if groups:
            self.facts["Similar codes"] = (
                f"{sum(map(len, groups)):,} differ only in letter case or spaces, such as "
                f"{listing(codes[item] for item in groups[0])}, and are kept apart"
            )
        accented = next((code for code in (*codes, *group_names) if not code.isascii()), None)
        if accented and self.table.grid.guessed_encoding:
            self.warn(
                f"The file is not Unicode, and was read as {self.table.grid.guessed_encoding}. If "
                f"codes such as {accented!r} look wrong, give --encoding."
            )


def _within_rows(present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each period is at or after an item's first row, and at or before its last."""
    started = np.logical_or.accumulate(present, axis=1)
    return started, np.logical_or.accumulate(present[:, ::-1], axis=1)[:, ::-1]


def _describe_drop(demand: np.ndarray, edge: int, days: float | None) -> str:
    """Describe how a period falls far below the twelve beside it, or return "".

    A drop that also happened a year away is seasonal, and is not described.
    """
    year, demand = round(365 / days) if days else 0, demand[np.isfinite(demand[:, edge])]
    for what, cells in ("the items with demand were", demand > 0), ("demand was", demand):
        values = np.nansum(cells, axis=0)
        value, beside = values[edge], values[max(edge - 12, 0) : edge]
        seasonal = 1 < year <= edge and values[edge - year] < 1.4 * value
        if seasonal or beside.min() < 20 or value >= 0.7 * beside.min():
            continue
        logs = np.log(beside)
        if value < np.exp(logs.mean() - 3 * logs.std(ddof=1) * (1 + 4 / len(logs))):
            return f"{what} {value:,.0f}, against at least {beside.min():,.0f} in those beside it"
    return ""
