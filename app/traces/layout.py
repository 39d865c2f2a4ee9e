"""A table's shape, from its first lines: its delimiter, its header, and where the data start."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from app.traces.dates import is_date
from app.traces.headers import Header, read_header
from app.traces.numbers import is_number
from app.traces.options import TraceOptions, UnreadableError

# None stands for runs of spaces. On a tie the earlier one wins.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", None: "spaces"}
_MOST_COLUMNS = 1000

# A spreadsheet's #N/A is a missing value, and not a comment.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])+|%+|//|```|sep=.$|[-=+| ]{4,}$)")
_SPACED = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d:[^ \t\n]+|[^ \t\n]+)')
_SPACED_HEADER = re.compile(r"[^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]])?")


class Layout(NamedTuple):
    delimiter: str | None
    # One for each column; their texts are empty if the table has no header.
    headers: list[Header]
    header_line: int | None
    # The index of the first line of data.
    start: int
    sample: list[list[str]]


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, trimmed, without the empty ones at its end."""
    if delimiter is None:
        return [inside or bare for inside, bare in _SPACED.findall(line)]
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(lines: Sequence[str], options: TraceOptions) -> Layout:
    body = {k: line for k, line in enumerate(lines) if line.strip() and not is_comment(line)}
    delimiter = _delimiter(list(body.values()), options)
    rows = {k: split(line, delimiter) for k, line in body.items()}
    shapes = {k: _value_positions(row) for k, row in rows.items()}
    common = Counter(shape for shape in reversed(shapes.values()) if shape).most_common(1)
    if not common:
        raise UnreadableError(f"the file has no rows of numbers up to line {len(lines):,}")
    usual = common[0][0]
    typical = [k for k, shape in shapes.items() if shape == usual]
    width = Counter(len(rows[k]) for k in typical).most_common(1)[0][0]
    if width > _MOST_COLUMNS:
        raise UnreadableError(f"a row has {width:,} columns: give one packet or slot a line")

    line, names = _header(lines[: typical[0]], delimiter, width)
    # Any line below the header that holds a value is data, so that a bad first row is reported.
    start = next(k for k in shapes if k > (-1 if line is None else line) and shapes[k] & usual)
    if line is not None:
        below = [rows[k] for k in rows if line < k < start]
        names = _with_units(names, below[0]) if below else names
    headers = [read_header(name) for name in names or [""] * width]
    sample = [rows[k] for k in rows if k >= start and shapes[k]]
    return Layout(delimiter, headers, line, start, sample)


def _value_positions(row: Sequence[str]) -> frozenset[int]:
    cells = enumerate(row[:_MOST_COLUMNS])
    return frozenset(
        k for k, cell in cells if len(cell) < 80 and (is_number(cell) or is_date(cell))
    )


def _delimiter(lines: Sequence[str], options: TraceOptions) -> str | None:
    """The one under which the most lines hold a pair of values."""
    lines = lines[-100:]
    candidates = [mark for mark in DELIMITERS if mark is None or any(mark in x for x in lines)]
    if options.decimal == "comma" and not any('"' in line for line in lines):
        candidates = [mark for mark in candidates if mark != ","]

    def score(delimiter: str | None) -> int:
        return sum(min(len(_value_positions(split(line, delimiter))), 2) for line in lines)

    return max(candidates, key=score)


def _header(
    above: Sequence[str], delimiter: str | None, width: int
) -> tuple[int | None, list[str]]:
    """The line above the data that names the most columns, and the names in it."""
    best: tuple[tuple[int, bool], int | None, list[str]] = ((0, False), None, [])
    for number, line in enumerate(above):
        comment = _COMMENT.match(line)
        for names in _readings(
            line[comment.end() :] if comment else line, delimiter, bool(comment)
        ):
            # A real header may be wider than the rows, whose last cells can be empty.
            fits = len(names) == width or (len(names) > width and not comment and delimiter)
            if not fits or any(name[:1].isdigit() for name in names if _value_positions([name])):
                continue
            headers = [read_header(name) for name in names]
            named = sum(header.role is not None for header in headers)
            if best[1] is not None and all(header.is_only_a_unit for header in headers):
                continue
            if (named or not comment) and (named, not comment) >= best[0]:
                best = ((named, not comment), number, names)
    if best[1] is None and above and not is_comment(above[-1]):
        names = split(above[-1], delimiter)
        if delimiter and names and len(names) < width and all(read_header(n).role for n in names):
            raise UnreadableError(
                f"the header on line {len(above)} has {len(names)} columns and the rows have "
                f"{width}: if their commas mark decimals, give --decimal comma, "
                "and separate columns with semicolons"
            )
    return best[1], best[2]


def _readings(line: str, delimiter: str | None, commented: bool) -> list[list[str]]:
    """The ways to cut a line into names, the likeliest last."""
    line = line.rstrip() if delimiter and not commented else line.strip()
    if commented:
        line = re.sub(r"^[\w ]*(?i:format|columns|fields)\s*:", "", line).strip()
    readings = [split(line, delimiter)]
    if commented or delimiter is None:
        spaced = [_SPACED_HEADER.findall(line), re.split(r"\s{2,}|\t", line)]
        readings = [*readings, *spaced, split(line, ",")]
    if commented:
        # A sentence that happens to mention a time or a size is not a header.
        readings = [names for names in readings if not any(":" in name for name in names)]
        readings = [names for names in readings if all(len(name.split()) < 6 for name in names)]
    return [[name.strip('",; ') for name in names] for names in readings if any(names)]


def _with_units(names: list[str], row: list[str]) -> list[str]:
    """The names, with the row under them taken as their units."""
    units = [*(cell.strip("()[]") for cell in row), *[""] * len(names)]
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]
