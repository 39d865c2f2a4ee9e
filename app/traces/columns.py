"""Which columns hold the times, gaps and sizes: from `--columns`, the headers, or the values."""

from itertools import pairwise

from app.traces.dates import is_date, is_day
from app.traces.layout import Layout
from app.traces.numbers import is_number, plain
from app.traces.options import Remarks, TraceOptions, UnreadableError, quoted

_ROLES = {"time": "time", "gap": "gap", "size": "size", "length": "size", "amount": "size"}
_SKIP = ("skip", "_", "-", "")

Columns = dict[str, int]


def choose_columns(layout: Layout, options: TraceOptions, remarks: Remarks) -> Columns:
    if options.columns is not None:
        columns = _given(layout, options.columns)
    else:
        columns = _by_headers(layout) or _by_values(layout, options, remarks)
        others = [k for k in _numeric(layout) if k not in columns.values()]
        if "size" not in columns and others:
            ((role, index),) = columns.items()
            raise UnreadableError(
                f"no header says which column is the size (there are {_listed(layout)}): give "
                f"--columns {role}={index + 1},size={others[-1] + 1} with the right number"
            )
    if "time" in columns and "gap" in columns:
        raise UnreadableError("--columns takes a time or a gap, and not both")
    if list(columns) == ["size"] and options.slot is None:
        raise UnreadableError(
            f"{describe(layout, columns['size'])} holds sizes, and no header names a time: give "
            "--slot for one amount a slot (--slot 40ms), or name the time with --columns"
        )
    return columns


def date_column(layout: Layout, time: int) -> int | None:
    """The column of days beside a column of times of day."""
    row = layout.sample[0]
    if time < len(row) and is_date(row[time]) and row[time][:3].count(":"):
        return next((k for k, cell in enumerate(row) if is_day(cell)), None)
    return None


def describe(layout: Layout, index: int) -> str:
    text = layout.headers[index].text
    return f"column {index + 1}" + (f" ({quoted(text)})" if text else "")


def cells(layout: Layout, index: int) -> list[str]:
    return [row[index] for row in layout.sample if index < len(row) and row[index]]


def _given(layout: Layout, text: str) -> Columns:
    items = [item.strip() for item in text.split(",")]
    if all(item.lower() in _ROLES or item.lower() in _SKIP for item in items):
        pairs = _in_order(layout, [_ROLES.get(item.lower()) for item in items])
    else:
        pairs = [_named(layout, item) for item in items]
    columns = dict(pairs)
    if not pairs or len(set(columns.values())) < len(pairs):
        raise UnreadableError("--columns must give each of its roles once, to a column of its own")
    return columns


def _in_order(layout: Layout, roles: list[str | None]) -> list[tuple[str, int]]:
    headers = layout.headers
    if len(roles) > len(headers):
        raise UnreadableError(f"--columns has {len(roles)} roles, for {_listed(layout)}")
    pairs = [(role, index) for index, role in enumerate(roles) if role]
    if None not in roles and len(roles) < len(headers):
        # Too few roles to be a list of every column: they may well be headers.
        found = [(role, _best(layout, role)) for role, _ in pairs]
        if all(len(indices) == 1 for _, indices in found):
            return [(role, indices[0]) for role, indices in found]
    for role, index in pairs:
        if headers[index].role and (headers[index].role == "size") != (role == "size"):
            raise UnreadableError(
                f"--columns makes {describe(layout, index)} the {role}, against its header: "
                f"if that is meant, give numbers, as in {role}={index + 1}"
            )
    return pairs


def _named(layout: Layout, item: str) -> tuple[str, int]:
    role, equals, name = (part.strip() for part in item.partition("="))
    name = name if equals else role
    texts = [header.text.casefold() for header in layout.headers]
    found = [k for k, text in enumerate(texts) if name and text == name.casefold()]
    if not found and name.isdecimal() and 1 <= int(name) <= len(texts):
        found = [int(name) - 1]
    if len(found) != 1:
        raise UnreadableError(
            f"--columns: {quoted(name)} is not time, gap, size, skip, or just one of "
            + _listed(layout)
        )
    meant = _ROLES.get(role.lower()) if equals else layout.headers[found[0]].role
    if meant is None:
        raise UnreadableError(f"--columns: put time=, gap= or size= before {quoted(name)}")
    return meant, found[0]


def _best(layout: Layout, role: str) -> list[int]:
    ranks = {k: header.rank for k, header in enumerate(layout.headers) if header.role == role}
    return [k for k, rank in ranks.items() if rank == max(ranks.values())]


def _by_headers(layout: Layout) -> Columns:
    columns = {}
    for role in ("time" if _best(layout, "time") else "gap", "size"):
        found = _best(layout, role)
        if len(found) > 1:
            both = " and ".join(describe(layout, index) for index in found[:2])
            raise UnreadableError(
                f"{both} could both be the {role}: give --columns time=N,size=N with their numbers"
            )
        if found:
            columns[role] = found[0]
    return columns


def _by_values(layout: Layout, options: TraceOptions, remarks: Remarks) -> Columns:
    width = len(layout.headers)
    if width == 1 and _is_clock(cells(layout, 0)) and not is_number(layout.sample[0][0]):
        return {"time": 0}
    if width == 1 and options.slot is not None:
        return {"size": 0}
    if width == 1:
        raise UnreadableError(
            "the file is one column with no header to say what it holds: give --slot for one "
            "amount a slot (--slot 40ms), or --columns time, or --columns gap"
        )
    if width == 2:
        for time, size in ((0, 1), (1, 0)):
            sizes = cells(layout, size)
            whole = all(cell.isdecimal() for cell in sizes)
            if whole and _is_clock(cells(layout, time)) and not _is_clock(sizes):
                remarks.reading.append(
                    f"No header names the columns. Column {time + 1} only rises and column "
                    f"{size + 1} holds whole numbers, so they are taken for time and size; "
                    "--columns says otherwise."
                )
                return {"time": time, "size": size}
    raise UnreadableError(
        f"no header says what the {width} columns hold, and their values do not show it: "
        "give their roles in order, as in --columns time,size or --columns skip,size,gap"
    )


def _is_clock(texts: list[str]) -> bool:
    """Dates, or numbers that rise and are not just a count of the rows."""
    if texts and all(is_date(text) for text in texts):
        return True
    numbers = [plain(text, ".") or plain(text, ",") for text in texts]
    steps = {b - a for a, b in pairwise(float(number) for number in numbers if number)}
    return bool(steps) and min(steps) >= 0 and not steps <= {0, 1}


def _numeric(layout: Layout) -> list[int]:
    return [k for k in range(len(layout.headers)) if any(map(is_number, cells(layout, k)[:5]))]


def _listed(layout: Layout) -> str:
    names = ", ".join(quoted(header.text) for header in layout.headers[:12] if header.text)
    count = len(layout.headers)
    return f"{count} column{'s' * (count > 1)}" + (f": {names}" if names else "")
