"""Text tables: times and sizes, gaps, or one amount a slot."""

import io
from collections.abc import Iterator
from itertools import chain
from typing import IO

import numpy as np

from app.text import detect_encoding
from app.traces.columns import Columns, cells, choose_columns, describe
from app.traces.dates import is_date
from app.traces.headers import Header
from app.traces.layout import DELIMITERS, Layout, find_layout
from app.traces.options import (
    Remarks,
    TraceOptions,
    UnreadableError,
    is_rate,
    quoted,
    size_worth,
    time_worth,
)
from app.traces.rows import Rows, opens_a_quote
from core.errors import TooLargeError
from core.processes import Array
from core.traces.trace import Trace

_BATCH_CHARACTERS = 2**19
_LONGEST_LINE = 2**16
_SAMPLE_LINES = 1000


def read_table(
    file: IO[bytes], head: bytes, options: TraceOptions, remarks: Remarks, most_rows: int
) -> Trace:
    if options.flow is not None:
        raise UnreadableError("--flow needs a pcap or pcapng file: filter a table before export")
    encoding = detect_encoding(head)
    with io.TextIOWrapper(file, encoding.codec, errors="replace") as text:
        batches = _batches(text)
        first = next(batches, [])
        layout = find_layout(first[:_SAMPLE_LINES], options)
        shape = f"separated by {DELIMITERS[layout.delimiter]}"
        header = (
            "no header"
            if layout.header_line is None
            else f"its header on line {layout.header_line + 1}"
        )
        remarks.reading.append(
            f"A table in {encoding.name}, {shape if len(layout.headers) > 1 else 'of one column'}, "
            f"with {header} and data from line {layout.start + 1}."
        )
        columns = choose_columns(layout, options, remarks)
        units = {role: _unit(role, layout, columns, options) for role in columns}
        worths = {
            role: (size_worth if role == "size" else time_worth)(unit)
            for role, (unit, _) in units.items()
        }
        rows = Rows(layout, columns, worths, options)
        values = _values(rows, chain([first[layout.start :]], batches), most_rows)

    _tell(rows, units, remarks)
    if "size" in units and units["size"][0] == "bytes" and np.any(values["size"][:10_000] % 1):
        remarks.warnings.append("Some sizes are not whole bytes: see --size-unit and --decimal.")
    for role, column in values.items():
        if not (role == "time" and rows.calendar):
            column *= worths[role]
    rated = is_rate(units["size"][0] if "size" in units else options.size_unit or "cells")
    if "size" not in values:
        unit = options.size_unit or "cell"
        values["size"] = np.full(len(next(iter(values.values()))), size_worth(unit))
        note = f"There is no column of sizes, so each row counts as one {quoted(unit)}"
        if options.size_unit:
            remarks.reading.append(f"{note}.")
        else:
            remarks.warnings.append(f"{note}: --size-unit '200 B' makes it 200 bytes.")
    return _assemble(values, rated, layout, columns, options, remarks)


def _batches(text: IO[str]) -> Iterator[list[str]]:
    while block := text.read(_BATCH_CHARACTERS):
        block += text.readline(_LONGEST_LINE + 1)
        lines = io.StringIO(block).readlines()
        if max(map(len, lines)) > _LONGEST_LINE:
            raise UnreadableError(
                f"the file has a line of over {_LONGEST_LINE:,} characters, so it is not a table"
            )
        if any(opens_a_quote(lines[-1], delimiter) for delimiter in DELIMITERS):
            lines += filter(None, [text.readline(_LONGEST_LINE)])
        yield lines


def _values(rows: Rows, batches: Iterator[list[str]], most_rows: int) -> dict[str, Array]:
    parts, line = [], rows.layout.start + 1
    for lines in batches:
        if line + len(lines) > rows.layout.start + 1 + most_rows:
            raise TooLargeError(f"the table has more than {most_rows:,} rows")
        parts.append(rows.convert(lines, line))
        line += len(lines)
    return {role: np.concatenate([part.pop(role) for part in parts]) for role in rows.columns}


def _unit(
    role: str, layout: Layout, columns: Columns, options: TraceOptions
) -> tuple[str, str | None]:
    """A column's unit, and who said so: None if it is assumed."""
    header, option = layout.headers[columns[role]], "size" if role == "size" else "time"
    given = options.size_unit if role == "size" else options.time_unit
    stated = header.size_unit if role == "size" else header.time_unit
    if given:
        return given.strip(), f"--{option}-unit"
    if stated:
        return stated, "the header"
    if header.unclear_unit and not any(map(is_date, cells(layout, columns[role])[:5])):
        raise UnreadableError(
            f"the unit {quoted(header.unclear_unit)} of {describe(layout, columns[role])} is "
            f"unknown or has two meanings: give --{option}-unit, such as "
            + ("bytes, kB or kbit" if role == "size" else "ms or '125 us'")
        )
    if role != "size":
        return "s", None
    names = {header.text.casefold() for header in layout.headers}
    if header.text.casefold() == "frame.len" or {"no.", "protocol", "length"} <= names:
        return "bytes", "Wireshark's format"
    # Packets and frames are measured in bytes; any other bare number is in cells, as everywhere.
    return "bytes" if header.names_a_size or len(columns) > 1 else "cells", None


def _tell(rows: Rows, units: dict[str, tuple[str, str | None]], remarks: Remarks) -> None:
    for role, (unit, said_by) in units.items():
        where = f"The {role} is {describe(rows.layout, rows.columns[role])}"
        if role == "time" and rows.calendar:
            order = {"dmy": ", day first", "mdy": ", month first"}.get(
                rows.calendar.order or "", ""
            )
            remarks.reading.append(f"{where}, read as dates or times of day{order}.")
        elif said_by:
            remarks.reading.append(f"{where}, in {unit}, by {said_by}.")
        elif role == "size":
            remarks.reading.append(f"{where}, assumed to be in {unit}.")
            remarks.warnings.append(
                f"The file gives no unit for sizes, so {unit} are assumed: --size-unit settles it."
            )
        else:
            remarks.reading.append(f"{where}, assumed to be in seconds; --time-unit changes that.")
            if abs(rows.origin) > 1e11:
                remarks.warnings.append(
                    "The times are read as seconds, but look like ms, us or ns since 1970: "
                    "--time-unit settles it."
                )
    if rows.mark == ",":
        remarks.reading.append("Numbers have a decimal comma.")
    if rows.totals_skipped:
        remarks.reading.append("A row of totals is left out.")


def _assemble(
    values: dict[str, Array],
    rated: bool,
    layout: Layout,
    columns: Columns,
    options: TraceOptions,
    remarks: Remarks,
) -> Trace:
    sizes, slot = values["size"], options.slot
    if "time" in values or "gap" in values:
        if "time" in values:
            trace = _from_times(values["time"], sizes, remarks)
        else:
            trace = _from_gaps(
                values["gap"], sizes, layout.headers[columns["gap"]], columns, remarks
            )
        step = float(trace.times[-1]) / (len(sizes) - 1)
        even = step > 0 and np.abs(np.diff(trace.times) - step).max() <= 0.01 * step
        if rated and not even:
            raise UnreadableError("the sizes are rates, which need evenly spaced times")
        # No packet is empty, so evenly spaced rows with zeros among them are counts by interval.
        counted = abs(slot - step) <= 0.01 * step if slot else not sizes.all()
        if not (even and (rated or counted)):
            if even and not slot and len(sizes) > 2:
                remarks.reading.append(
                    f"Rows are {step:.6g} s apart, and each arrives at once. If each is the amount "
                    f"spread over its interval, give --slot {step:.6g}."
                )
            return trace
        sizes, slot = trace.sizes, step
    assert slot is not None
    remarks.reading.append(
        f"Each row is the {'rate' if rated else 'amount'} in a slot of {slot:g} s."
    )
    return Trace.of_slots(sizes * slot if rated else sizes, slot)


def _from_times(times: Array, sizes: Array, remarks: Remarks) -> Trace:
    early = int(np.count_nonzero(times[1:] < times[:-1]))
    if early:
        remarks.reading.append(f"The rows are sorted by time: {early:,} were out of order.")
    if early > 0.4 * len(times) > 8:
        half = len(times) // 2
        if abs(times[half:].mean() - times[:half].mean()) < np.ptp(times) / 4:
            remarks.warnings.append(
                "The times are in no order at all. If they are gaps, say so with --columns."
            )
    return Trace.of_arrivals(times, sizes)


def _from_gaps(
    gaps: Array, sizes: Array, header: Header, columns: Columns, remarks: Remarks
) -> Trace:
    before = bool(header.words & {"previous", "since", "delta"}) or not gaps[:1].any()
    follows = "next" in header.words or (not before and columns["gap"] > columns.get("size", 1e9))
    remarks.reading.append(
        "Each gap is the time " + ("to the next row." if follows else "since the row before.")
    )
    ends = np.cumsum(gaps)
    times = np.concatenate([[0.0], ends])[:-1] if follows else ends
    return Trace.of_arrivals(times, sizes, float(gaps.sum()))
