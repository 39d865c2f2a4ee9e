"""The `tailgate` command. Each module of this package is one subcommand."""

import argparse
import importlib
import pkgutil
import sys
from collections.abc import Sequence
from importlib.metadata import version

from app.errors import CommandError
from core.errors import ModelError


def _parser(wanted: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tailgate", description="Admission control that proves a link's loss or delay target."
    )
    parser.add_argument("--version", action="version", version=f"tailgate {version('tailgate')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    names = [found.name for found in pkgutil.iter_modules(__path__) if found.name[0] != "_"]
    # Importing only the command that was asked for keeps the small ones quick to start.
    for name in [wanted] if wanted in names else names:
        importlib.import_module(f"{__name__}.{name}").register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = _parser(words[0] if words else None).parse_args(words)
    try:
        return int(arguments.run(arguments) or 0)
    except (CommandError, ModelError) as error:
        print(f"tailgate: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
