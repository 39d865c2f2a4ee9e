"""What a controller can do with all of its calls at once."""

from typing import Self

from pydantic import BaseModel, Field, model_validator

from app import limits
from app.schemas.calls import NamedCall, Result
from app.schemas.names import Name
from core.model import Model
from core.units import Duration


class Holdings(Model):
    """The calls that a controller really holds."""

    calls: list[NamedCall] = Field(max_length=limits.RECONCILED_CALLS)
    grace: Duration = Field(
        10.0,
        description="Calls admitted or changed this recently are left alone, because the list "
        "may be older than they are.",
    )
    after: Name | None = Field(None, description="The list covers only the ids after this one.")
    through: Name | None = Field(None, description="The list covers only the ids up to this one.")

    @model_validator(mode="after")
    def _ids_are_distinct_and_in_range(self) -> Self:
        seen: set[str] = set()
        for call in self.calls:
            if call.id in seen:
                raise ValueError(f"call {call.id!r} is listed twice")
            if call.id <= (self.after or "") or call.id > (self.through or call.id):
                raise ValueError(f"call {call.id!r} is outside the range of after and through")
            seen.add(call.id)
        return self


class Reconciliation(BaseModel):
    """A dry run lists the difference, without asking whether the calls would fit."""

    unchanged: int = 0
    admitted: list[str] = Field([], description="Held by the controller, missing from the ledger.")
    released: list[str] = Field([], description="In the ledger, not held by the controller.")
    changed: list[str] = Field([], description="In both, on different terms.")
    recent: list[str] = Field([], description="Different, but within the grace; left alone.")
    refused: list[Result] = Field([], description="Held, but the ledger cannot take them.")


class Released(BaseModel):
    released: int


class Renewed(BaseModel):
    renewed: int
