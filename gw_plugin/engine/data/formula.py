"""The numeric columns of a model, built from its fields: logarithms, squares and products."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError
from ..base.labels import factorize
from .categories import Coding
from .terms import Product, Terms


@dataclass(frozen=True)
class Formula(Terms):
    """Products are of the fields less their `centres`, the means in the data.

    A main effect is then the one at typical values, and is far less collinear with the product.
    """

    centres: Mapping[str, float]
    warnings: tuple[str, ...] = ()

    @classmethod
    def learn(
        cls,
        fields: Sequence[str],
        logged: Sequence[str],
        pairs: Sequence[tuple[str, str]],
        numbers: Mapping[str, np.ndarray],
        labels: Mapping[str, np.ndarray],
    ) -> Formula:
        """Each pair's first field is numeric. With a category, each level but the base gets a product."""
        products, warnings = [], []
        for first, second in pairs:
            if second in fields:
                products.append(Product(first, second))
                continue
            # Equally frequent levels go by the numeric field, so that the order of the rows cannot matter.
            coding = Coding.learn(second, labels[second], np.argsort(numbers[first], kind="stable"))
            codes, levels = factorize(labels[second], second, len(numbers[first]))
            # A level in which the field has one value shows no slope, so it shares the base's.
            flat = [level for code, level in enumerate(levels) if not np.ptp(numbers[first][codes == code])]
            sloped = [level for level in coding.levels if level not in flat]
            products += [Product(first, second, level) for level in sloped[1:]]
            if not sloped:
                raise InputError(
                    f"'{first}' has one value in each level of '{second}', so the two cannot interact. Leave "
                    "one of them out."
                )
            warnings += [
                f"'{first}' has only one value where '{second}' is '{level}', so that level gets no "
                f"interaction, and shares the slope of '{sloped[0]}'."
                for level in flat
            ]
        plain = cls(tuple(fields), frozenset(logged), (), {})
        centres = {field: float(plain.values(field, numbers).mean()) for field in fields}
        for each in products:
            if each.first == each.second and len(np.unique(numbers[each.first])) == 2:
                raise InputError(
                    f"'{each.first}' has only two values, so its square adds nothing. Leave the square out."
                )
        return cls(plain.fields, plain.logged, tuple(products), centres, tuple(warnings))

    def values(self, field: str, numbers: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.log(numbers[field]) if field in self.logged else numbers[field]

    def matrix(
        self, numbers: Mapping[str, np.ndarray], labels: Mapping[str, np.ndarray], count: int
    ) -> np.ndarray:
        """(count, terms), for the data or for any other rows."""
        main = {field: self.values(field, numbers) for field in self.fields}
        columns = list(main.values())
        for each in self.products:
            if each.level is None:
                other = main[each.second] - self.centres[each.second]
            else:
                codes, levels = factorize(labels[each.second], each.second, count)
                other = (np.array(levels) == each.level)[codes]
            columns.append((main[each.first] - self.centres[each.first]) * other)
        return np.column_stack([np.empty((count, 0)), *columns])
