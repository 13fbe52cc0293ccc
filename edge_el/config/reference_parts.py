"""Keys of the parts with a known verdict, which a line runs now and then to check its station."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, field_validator

from edge_el.config.base import Section


class ReferencePartConfig(Section):
    part_ids: Annotated[tuple[Annotated[str, Field(min_length=1)], ...], Field(min_length=1)]
    """Patterns for its id, written as for a product: `REF-BAD*`."""
    expect: Literal["pass", "fail"]
    """The verdict that it must get."""
    every_h: Annotated[float, Field(gt=0, le=100_000)] | None = None
    """It is overdue this many hours after its last run. Unset: never."""

    @field_validator("part_ids", mode="before")
    @classmethod
    def _one_pattern(cls, value: object) -> object:
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("expect", mode="before")
    @classmethod
    def _any_letter_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value
