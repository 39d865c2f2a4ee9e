"""The file of links and classes that `--config` declares."""

from functools import partial
from pathlib import Path

from pydantic import Field, ValidationError

from app.control.configuration import Conditions, Configuration
from app.documents import read_document
from app.errors import CommandError, ProblemError
from app.ledger.records import LinkEntry
from app.schemas.classes import ClassDefinition
from app.schemas.links import LinkDefinition
from app.schemas.names import Name
from app.schemas.problems import describe_invalid
from core.model import Model


class Config(Model):
    links: dict[Name, LinkDefinition] = Field(default_factory=dict)
    classes: dict[Name, ClassDefinition] = Field(default_factory=dict)


def load_config(path: Path) -> Config:
    document = read_document(path)
    if isinstance(document, dict):
        # YAML reads a heading with nothing under it as null.
        document = {key: {} if value is None else value for key, value in document.items()}
    try:
        return Config.model_validate({} if document is None else document)
    except ValidationError as error:
        raise CommandError(f"{path}: {describe_invalid(error.errors(), document)}") from None


async def apply_config(config: Config, configuration: Configuration) -> None:
    """Creates or changes what the file declares, and leaves everything else alone.

    A file may enlarge a link and a class together, or shrink both, so what does not fit in one
    order is tried again after the rest.
    """
    steps = {
        f"links.{name}": partial(configuration.set_link, name, partial(_keep_draining, link))
        for name, link in config.links.items()
    } | {
        f"classes.{name}": partial(configuration.set_class, name, class_)
        for name, class_ in config.classes.items()
    }
    while steps:
        failed: dict[str, ProblemError] = {}
        for where, step in steps.items():
            try:
                await step(Conditions())
            except ProblemError as problem:
                if problem.code not in ("would_overcommit", "proof_pending"):
                    raise CommandError(f"{where}: {problem}") from None
                failed[where] = problem
        if len(failed) == len(steps) and all(p.code != "proof_pending" for p in failed.values()):
            where, first = next(iter(failed.items()))
            raise CommandError(f"{where}: {first}")
        steps = {where: steps[where] for where in failed}


def _keep_draining(link: LinkDefinition, old: LinkEntry | None) -> LinkDefinition:
    """A restart must not put a drained link back in service, unless the file says so."""
    if old and "draining" not in link.model_fields_set:
        return link.model_copy(update={"draining": old.rule.draining})
    return link
