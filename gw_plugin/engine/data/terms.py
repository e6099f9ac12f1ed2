"""The names of a model's numeric terms. Dialogs ask for them too, so this needs no numpy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Product:
    """Of two numeric fields, which may be the same; or of `first` and one `level` of a category."""

    first: str
    second: str
    level: str | None = None


@dataclass(frozen=True)
class Terms:
    """A logged field is replaced by its logarithm, in the products too. `logged` may hold the response."""

    fields: tuple[str, ...]
    logged: frozenset[str]
    products: tuple[Product, ...]

    def term(self, field: str) -> str:
        """The name under which a field reaches the model."""
        return f"log({field})" if field in self.logged else field

    def _spelled(self, field: str) -> str:
        return f"log_{field}" if field in self.logged else field

    def _names_of(self, product: Product) -> tuple[str, str]:
        """As a term, and as part of a field's name."""
        first, second = product.first, product.second
        if first == second:
            return f"{self.term(first)}²", f"{self._spelled(first)}_sq"
        level = "" if product.level is None else f"_{product.level}"
        return (
            f"{self.term(first)}×{self.term(second)}{level}",
            f"{self._spelled(first)}_x_{self._spelled(second)}{level}",
        )

    @property
    def names(self) -> list[str]:
        return [*map(self.term, self.fields), *(self._names_of(each)[0] for each in self.products)]

    @property
    def spellings(self) -> dict[str, str]:
        """For each built term, a form without signs, so that expressions need not quote its fields."""
        logarithms = {self.term(field): self._spelled(field) for field in self.logged}
        return {**logarithms, **dict(map(self._names_of, self.products))}

    def with_products(self, fields: Sequence[str]) -> list[str]:
        """The terms of these fields, and the products that involve no other field."""
        own = [each for each in self.products if {each.first, each.second} <= set(fields)]
        return [*map(self.term, fields), *(self._names_of(each)[0] for each in own)]
