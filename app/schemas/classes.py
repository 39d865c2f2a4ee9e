"""Source classes."""

from pydantic import BaseModel, Field

from core.link import Priority
from core.model import Model
from core.sources import AnySource


class ClassDefinition(Model):
    source: AnySource
    priority: Priority = Field("low", description="Matters only on two-level priority links.")


class ClassView(ClassDefinition):
    name: str
    generation: int = Field(description="Rises by one with each change of the definition.")
    mean_rate: float | None = Field(description="Cells/s.")
    peak_rate: float | None = Field(description="Cells/s; null when there is no peak.")


class ClassPage(BaseModel):
    classes: list[ClassView]
    next_cursor: str | None
