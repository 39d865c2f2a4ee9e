"""Finishes the OpenAPI document that FastAPI generates."""

from typing import Any

from app.schemas.problems import Problem

_SCHEMAS = "#/components/schemas/"
# A kind that tells each union apart, and the union's name.
_UNIONS = {"sum": "Source", "pareto": "GapDistribution", "queue": "Target"}


def finish(document: dict[str, Any]) -> dict[str, Any]:
    schemas = document["components"]["schemas"]
    problem = Problem.model_json_schema(ref_template=_SCHEMAS + "{model}")
    schemas.update(problem.pop("$defs"), Problem=problem)
    unions: dict[str, Any] = {}
    _name_unions(schemas, unions)
    schemas.update(unions)
    for name, schema in schemas.items():
        # Client generators name classes by title, so a request's and a reply's must differ.
        schema["title"] = name.replace("-Input", "").replace("-", "")
    return document


def _name_unions(node: Any, unions: dict[str, Any]) -> None:
    """Sources nest. Written out at each use, their union sends tools down every path through it."""
    if isinstance(node, dict):
        kinds = node.get("discriminator", {}).get("mapping", {})
        for kind in _UNIONS.keys() & kinds.keys():
            _, dash, side = kinds[kind].partition("-")
            name = _UNIONS[kind] + dash + side
            unions[name] = {key: node.pop(key) for key in ("oneOf", "discriminator")}
            node["$ref"] = _SCHEMAS + name
            node.pop("title", None)
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            _name_unions(child, unions)
