"""What a report says of a distance other than the straight line."""

from __future__ import annotations

from ..engine.geometry.neighbourhoods import Measure, Neighbourhoods
from ..engine.models.regressions.gwr_result import StraightLine
from .charts import INK, PALE
from .page import Markup, Page, apart, bold, decimal, figure, join

_SIZE = 200
# Half the long axis of the longest ellipse that is drawn, and the radius of its circle at most.
_LONGEST = 88
_RADIUS = 50


def ellipse(angle: float, stretch: float) -> Markup:
    """Beside the circle of the same area."""
    radius, middle = min(_RADIUS, _LONGEST / stretch**0.5), _SIZE / 2
    short, long = radius / stretch**0.5, radius * stretch**0.5
    drawing = (
        f'<g transform="translate({middle} {middle}) rotate({angle:.1f})">'
        f'<ellipse rx="{short:.1f}" ry="{long:.1f}" fill="{PALE}" stroke="{INK}"/>'
        f'<circle r="{radius:.1f}" fill="none" stroke="#555" stroke-dasharray="4 3"/></g>'
        '<text x="14" y="14" text-anchor="middle">N</text><path d="M14 44V20l-4 8h8l-4-8" stroke="#555"/>'
    )
    return figure("The window, and a circle of the same area", _SIZE, _SIZE, drawing)


def finding(measure: Measure | None, line: StraightLine | None) -> list[str]:
    """Whether the other distance helped GWR."""
    if measure is None:
        return []
    if line is None:
        return [f"Nearness is by {measure.name}. By straight lines, this model cannot be fitted."]
    gain, errors = line.beside.gain(), apart(*(each.rmspe for each in line.beside.criteria))
    figures = (
        f"the AICc is {decimal(abs(gain), 1)} {'lower' if gain > 0 else 'higher'} than by straight lines, "
        f"and the leave-one-out error is {' against '.join(errors)}."
    )
    subject = "A direction" if measure.ellipse else "The other distance"
    if line.is_beaten:
        return [join(bold(f"{subject} helped"), f": by {measure.name}, {figures}")]
    chance = f" A search for a direction can gain {line.needed:.0f} by chance." * bool(measure.searched)
    return [
        join(bold(f"{subject} did not clearly help"), f": by {measure.name}, {figures}{chance * (gain > 0)}")
    ]


def section(page: Page, hoods: Neighbourhoods) -> None:
    if (measure := hoods.measure) is None:
        return
    page.heading("Distance")
    page.paragraph(
        f"Nearness is by {measure.name}. {' '.join(measure.notes)} The verdicts, the model of the errors "
        "behind the robust tests, and Moran's I use straight lines."
    )
    if measure.ellipse:
        page.figures([ellipse(*measure.ellipse)])
