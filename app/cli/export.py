"""`tailgate export`."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

import orjson

from app.cli._ledger import snapshot_of
from app.control.backup import export_lines
from app.errors import CommandError
from app.settings import STORE_FLAGS, add_flags


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "export",
        help="write the links, classes and calls to a file",
        description="Write the links, classes and calls, as of one instant, as JSON Lines.",
    )
    parser.add_argument("file", nargs="?", default="-", help="standard output by default")
    add_flags(parser, STORE_FLAGS)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    lines = (orjson.dumps(line) + b"\n" for line in export_lines(snapshot_of(arguments)))
    if arguments.file == "-":
        sys.stdout.buffer.writelines(lines)
        return
    path = Path(arguments.file).resolve()
    # An earlier export stays whole until this one is. A device or a pipe is simply written to.
    is_special = path.exists() and not path.is_file()
    draft = path if is_special else path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        with draft.open("wb") as file:
            file.writelines(lines)
            file.flush()
            if not is_special:
                os.fsync(file.fileno())
                draft.replace(path)
    except OSError as error:
        raise CommandError(f"cannot write {arguments.file}: {error.strerror}") from None
