"""The page and its text parts. Plain strings are always escaped; only `Markup` goes in as it is."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from html import escape, unescape
from typing import Any, Callable

# All that shows before anything is unfolded keeps within this many words.
FIRST_SCREEN_WORDS = 250
# So many warnings show there,
_MOST_GISTS = 2
# each cut to so many words.
_GIST_WORDS = 18
_MOST_ROWS = 400
# A table of up to this many rows is kept on one sheet of paper.
_SHORT_TABLE = 25
_STYLE = """
body{font:15px/1.55 system-ui,"Segoe UI",Helvetica,Arial,sans-serif;color:#1f2933;background:#fff;margin:0}
main{max-width:980px;margin:0 auto;padding:28px 24px 60px}
h1{font-size:26px;line-height:1.25;margin:0 0 4px;overflow-wrap:anywhere}
h2{font-size:17px;margin:0}
summary{cursor:pointer;padding:7px 0;border-top:1px solid #d9dee4}summary h2{display:inline}
.folded{padding-bottom:18px}@media screen{details:not([open])+.folded{display:none}}
.answer{display:flex;flex-wrap:wrap;gap:12px 24px;align-items:flex-start;margin:16px 0}
.answer>figure{width:350px;max-width:100%}
h3{font-size:15px;margin:20px 0 4px}
p,li{max-width:78ch}li{margin:4px 0}
.subtitle,.note{color:#56616d}.note{font-size:13.5px}
.findings{flex:1 1 420px;padding:10px 18px 2px;border-left:4px solid #2166ac;background:#f2f7fc}
.findings ul{padding-left:20px;margin:6px 0 10px}.findings .note{margin:0 0 8px}
.warnings{padding:0 18px;border-left:4px solid #c77700;background:#fff8ec;margin-bottom:16px}
.warnings summary{border:0}.gist{margin-left:10px}.warnings [open] .gist{display:none}
.warnings .folded{padding-bottom:1px}
.scroll{overflow-x:auto}
table{border-collapse:collapse;margin:10px 0;font-size:14px;font-variant-numeric:tabular-nums}
th,td{padding:5px 11px;text-align:right;border-bottom:1px solid #e6e9ed}
th{font-weight:600;border-bottom:2px solid #aab3bd;vertical-align:bottom}
.text{text-align:left}
.figures{display:flex;flex-wrap:wrap;gap:18px 24px;margin:12px 0}
figure{margin:0;width:300px;break-inside:avoid}figure.wide{width:462px;max-width:100%}
figcaption{font-weight:600;font-size:14px;overflow-wrap:anywhere}
figure>svg{width:100%;height:auto;display:block}svg text{font-size:11px;fill:#3c4752}
.legend{font-size:12px;display:flex;flex-wrap:wrap;gap:0 12px}
.legend svg{width:14px;height:14px;margin-right:4px;vertical-align:-3px}
.textures{position:absolute;width:0;height:0}
@page{margin:16mm 15mm}
@media print{
body{font-size:10pt;line-height:1.4;color:#000;-webkit-print-color-adjust:exact;print-color-adjust:exact}
main{max-width:none;padding:0}p,li{max-width:none;orphans:3;widows:3}
h1{font-size:18pt}h2{font-size:13pt}h3{font-size:10.5pt}
summary{list-style:none}.gist{display:none}.answer{flex-wrap:nowrap}.answer>figure{flex:0 0 36%}
details{break-inside:avoid}.folded{break-before:avoid}
h1,details,summary,h3,.folded>p:first-child,h3+p{break-after:avoid}
.findings,.warnings{background:none}.warnings{border-left-style:double}.note{font-size:9pt}
.scroll{overflow:visible}table{font-size:8.5pt;max-width:100%}th,td{padding:2pt 5pt}
td.text{overflow-wrap:break-word}tr,li,.short{break-inside:avoid}
.figures{display:block;margin:0}
figure{display:inline-block;vertical-align:top;width:31%;margin:6pt 2% 6pt 0}figure.wide{width:55%}
figcaption{font-size:9pt}.legend{font-size:7.5pt;gap:0 6pt}.legend svg{width:9pt;height:9pt}
}
"""


class Markup(str):
    """HTML that is already safe."""


# Draws a figure for a page, which may have to define its textures.
Picture = Callable[["Page"], Markup]


def text(value: Any) -> str:
    return value if isinstance(value, Markup) else escape(value if isinstance(value, str) else number(value))


def join(*parts: Any) -> Markup:
    return Markup("".join(map(text, parts)))


def bold(value: Any) -> Markup:
    return Markup(f"<strong>{text(value)}</strong>")


def number(value: Any, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    if isinstance(value, int) or 1000 <= abs(value) < 1e9:
        return f"{value:,.0f}".replace("-", "−")
    rounded = float(f"{value + 0.0:.{digits}g}")
    return (
        f"{rounded:,.{max(digits, 4)}g}" if 1 <= abs(rounded) <= 1000 else f"{rounded:.{digits}g}"
    ).replace("-", "−")


def apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers to three digits, or to as many as it takes to tell them apart."""
    digits = next((each for each in range(3, 7) if number(first, each) != number(second, each)), 3)
    return number(first, digits), number(second, digits)


def roughly(value: float) -> str:
    """To two digits."""
    return number(float(f"{value:.2g}"))


def decimal(value: float, places: int = 2) -> str:
    return f"{value:,.{places}f}".replace("-", "−") if math.isfinite(value) else "–"


def percent(share: Any) -> str:
    if 0 < share < 0.005 or 0.995 < share < 1:
        return "<1%" if share < 0.5 else ">99%"
    return f"{share:.0%}" if math.isfinite(share) else "–"


def p_value(value: float) -> str:
    return "<0.0001" if value < 1e-4 else decimal(value, 4 if value < 0.01 else 3)


def p_equals(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {p_value(value)}"


def listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def count_words(html: str) -> int:
    """Of the text that a reader sees. The drawings' own numbers and labels do not count."""
    shown = re.sub(r"(?s)<svg.*?</svg>|</(?:li|p|h\d|span|figcaption)>", " ", html)
    return len(unescape(re.sub(r"<[^>]*>", "", shown)).split())


def _gist(warning: str) -> str:
    """As many of its sentences as fit, or else the start of the first."""
    words = warning.split()
    start = " ".join(words[:_GIST_WORDS])
    if len(words) <= _GIST_WORDS:
        return start
    sentences, stop, _ = f"{start} ".rpartition(". ")
    return f"{sentences}." if stop else f"{start.rstrip(',:;')} …"


def _items(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{text(line)}</li>' for line in lines)}</ul>"


def _fold(heading: str, beside: str = "") -> str:
    """Opens a section, which the caller must close.

    The content follows the <details> and is not inside it, since only so can a style unfold it for printing.
    """
    return f'<details><summary><h2>{text(heading)}</h2>{beside}</summary></details><div class="folded">'


class Page:
    """The answer comes first. Each heading then starts a section that is folded away on the screen."""

    def __init__(self, title: str, subtitle: str) -> None:
        self._title = title
        self._definitions: dict[str, str] = {}
        self._parts = [f"<h1>{text(title)}</h1>", f'<p class="subtitle">{text(subtitle)}</p>']
        self._in_section = False

    def answer(
        self,
        findings: Sequence[str],
        warnings: Sequence[str] = (),
        picture: Picture | None = None,
        note: str = "",
    ) -> None:
        """`findings` come most important first. Those that overflow the first screen are folded away."""
        drawn, warned = picture(self) if picture else "", ""
        noted = f'<p class="note">{text(note)}</p>' if note else ""
        if warnings:
            gists = text(" ".join(map(_gist, warnings[:_MOST_GISTS])))
            warned = _fold(f"Warnings ({len(warnings)})", f'<span class="gist">{gists}</span>')

        def screen(lines: Sequence[str]) -> str:
            return (
                f'<div class="answer"><section class="findings"><h2>Findings</h2>{_items(lines)}{noted}'
                f"</section>{drawn}</div>"
            )

        shown = len(findings)
        while (
            shown > 1
            and count_words("".join([*self._parts, screen(findings[:shown]), warned])) > FIRST_SCREEN_WORDS
        ):
            shown -= 1
        self._parts.append(screen(findings[:shown]))
        if warnings:
            self._parts.append(f'<section class="warnings">{warned}{_items(warnings)}</div></section>')
        if findings[shown:]:
            self.heading("More findings")
            self.items(findings[shown:])

    def heading(self, heading: str, level: int = 2) -> None:
        if level > 2:
            self._parts.append(f"<h{level}>{text(heading)}</h{level}>")
            return
        self._parts.append("</div>" * self._in_section + _fold(heading))
        self._in_section = True

    def items(self, lines: Iterable[str]) -> None:
        self._parts.append(_items(lines))

    def paragraph(self, words: str) -> None:
        self._parts.append(f"<p>{text(words)}</p>")

    def note(self, words: str) -> None:
        self._parts.append(f'<p class="note">{text(words)}</p>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: int = 1) -> None:
        def line(tag: str, cells: Sequence[Any]) -> str:
            opening = (
                f'<{tag} class="text">' if index < text_columns else f"<{tag}>" for index in range(len(cells))
            )
            return (
                "<tr>"
                + "".join(f"{start}{text(cell)}</{tag}>" for start, cell in zip(opening, cells))
                + "</tr>"
            )

        body = [line("td", row) for row in rows]
        self._parts.append(
            f'<div class="scroll{" short" if len(body) <= _SHORT_TABLE else ""}"><table>'
            f"<thead>{line('th', header)}</thead>{''.join(body[:_MOST_ROWS])}</table></div>"
        )
        if len(body) > _MOST_ROWS:
            self.note(f"The first {_MOST_ROWS} of {len(body)} rows are shown.")

    def figures(self, figures: Iterable[Markup]) -> None:
        self._parts.append(f'<div class="figures">{"".join(figures)}</div>')

    def define(self, name: str, drawing: str) -> None:
        """SVG, already safe, that several figures refer to by its id."""
        self._definitions[name] = drawing

    def html(self) -> str:
        head = (
            '<meta charset="utf-8"><meta name="viewport" '
            f'content="width=device-width,initial-scale=1"><title>{text(self._title)}</title>'
        )
        shared = "".join(self._definitions.values())
        body = (
            "\n".join([f'<svg class="textures" aria-hidden="true"><defs>{shared}</defs></svg>', *self._parts])
            + "</div>" * self._in_section
        )
        return (
            "<!DOCTYPE html>\n<html "
            f'lang="en"><head>{head}<style>{_STYLE}</style></head>\n<body><main>\n{body}\n</main></body></html>\n'
        )


def square(fill: str) -> Markup:
    """A legend's key, in a box of 28 units. It is drawn, since browsers do not print backgrounds."""
    return Markup(f'<path d="M1 1h26v26H1z" fill="{fill}" stroke="#56616d"/>')


def figure(
    caption: str,
    width: float,
    height: float,
    drawing: str,
    legend: Sequence[tuple[str, str]] = (),
    *,
    wide: bool = False,
) -> Markup:
    """`drawing` is SVG that is already safe; `legend` pairs colours, or drawn keys, with labels."""
    keys = "".join(
        f'<span><svg viewBox="0 0 28 28" aria-hidden="true">'
        f"{key if isinstance(key, Markup) else square(key)}</svg>{text(label)}</span>"
        for key, label in legend
    )
    opening = '<figure class="wide">' if wide else "<figure>"
    return Markup(
        f"{opening}<figcaption>{text(caption)}</figcaption><svg "
        f'viewBox="0 0 {width:g} {height:g}" role="img" '
        f'aria-label="{text(caption)}">{drawing}</svg><div class="legend">{keys}</div></figure>'
    )
