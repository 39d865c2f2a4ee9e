"""The Lua scripts. Each is its own file after the shared ones that it builds on."""

from importlib.resources import files

from app.store.pool import Script


def _script(*parts: str) -> Script:
    folder = files("app.ledger") / "lua"
    return Script("".join((folder / f"{part}.lua").read_text("utf-8") for part in parts))


DECIDE = _script("staging", "loads", "decide")
SET_LINK = _script("staging", "loads", "set_link")
SET_CLASS = _script("staging", "loads", "set_class")
DELETE = _script("staging", "loads", "delete")
ADD_PROOFS = _script("staging", "loads", "add_proofs")
CONFIRM = _script("staging", "confirm")
MARK_IMPORT = _script("staging", "mark_import")
READ_CATALOG = _script("staging", "read_catalog")
READ_LINKS = _script("staging", "read_links")
READ_FIELDS = _script("staging", "read_fields")
READ_CALLS = _script("staging", "read_calls")
SNAPSHOT = _script("staging", "snapshot")
