"""The compartment diagram, as SVG: a row of boxes for each population, and an arrow for each flow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from html import escape

import sympy

from ocp._algebra import typeset
from ocp._algebra.convert import from_sympy, shortest, to_sympy
from ocp._algebra.deadline import Deadline
from ocp._analysis.flows import flows, populations
from ocp._report import markup
from ocp._report.markup import Html
from ocp_models.expression import ZERO, Expr
from ocp_models.model import Model

_MOST_STATES = 16
_SECONDS = 2.0  # for simplifying the labels
_PITCH, _BOX, _STUB, _ARC, _MARGIN = 150, (56, 38), 30, 24, 34  # pixels
_LONGEST_LABEL = 13  # characters; a longer rate gets a number, and is written out below the diagram
_LONGEST_NAME = 6
_HEAD = (
    '<defs><marker id="head" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="7" markerHeight="7" orient="auto">'
    '<path d="M0 0 10 5 0 10z"/></marker></defs>'
)


class _Label(typeset.Text):
    def name(self, name: str) -> str:
        base, subscript = map(escape, typeset.name_parts(name))
        return (
            f'<tspan font-style="italic">{base}</tspan>'
            + f'<tspan baseline-shift="sub" font-size="75%">{subscript}</tspan>' * bool(subscript)
        )

    def product(self, left: str, right: str, marked: bool) -> str:
        return left + ("·" if marked else "\u2009") + right

    def row(self, pieces: Sequence[str]) -> str:
        return "".join(pieces)

    def signed(self, sign: int, first: bool, term: str) -> str:
        return ("−" if sign < 0 else "" if first else "+") + term


def _simplified(rate: Expr) -> Expr:
    [expr] = to_sympy([rate])
    return from_sympy(shortest(sympy.factor_terms(expr), sympy.factor(expr)))


def diagram(model: Model) -> Html:
    if len(model.states) > _MOST_STATES:
        return markup.absent(
            f"There is no compartment diagram: with more than {_MOST_STATES} states it could not be read."
        )
    found = flows(model)
    if not model.epidemic and not any(flow.transfer and flow.source and flow.target for flow in found):
        return markup.absent("There is no compartment diagram: nothing passes from one of these states to another.")
    groups = populations(model, found)
    rows = [group for group in groups if len(group) > 1] or [[]]
    rows[0] = rows[0] + [group[0] for group in groups if len(group) == 1]
    row_of = {name: i for i, row in enumerate(rows) for name in row}
    arrows: dict[tuple[str | None, str | None], tuple[Expr, bool]] = {}
    for flow in found:
        apart = flow.source and flow.target and row_of[flow.source] != row_of[flow.target]
        ends = (None if apart else flow.source, flow.target)
        rate, solid = arrows.get(ends, (ZERO, False))
        arrows[ends] = (rate + flow.rate, solid or flow.transfer or not ends[0])

    deadline, numbered, shapes, top = Deadline(_SECONDS), [], [], 0.0
    for row in rows:
        own = {ends: value for ends, value in arrows.items() if (ends[0] or ends[1]) in row}
        spans = [row.index(target) - row.index(source) for source, target in own if source and target]
        above = _height(max(spans, default=0)) if max(spans, default=0) > 1 else _STUB + _BOX[1] / 2
        y = top + _MARGIN + above
        for (source, target), (rate, solid) in own.items():
            rate = deadline.attempt(partial(_simplified, rate)) or rate
            label = _Label()(rate)
            if typeset.visible_length(typeset.text(rate).replace(" ", "")) > _LONGEST_LABEL:
                numbered.append(rate)
                label = f"({len(numbered)})"
            a, b = (None if name is None else row.index(name) for name in (source, target))
            shapes.append(_arrow(a, b, y, label, solid))
        shapes += [_box(model, name, i, y) for i, name in enumerate(row)]
        top = y + (_height(-min(spans)) if min(spans, default=0) < 0 else _STUB + _BOX[1] / 2) + _MARGIN
    width = _PITCH * max(map(len, rows))
    svg = (
        f'<svg class="diagram" role="img" aria-label="Compartment diagram" viewBox="0 0 {width} {top:g}" '
        f'style="max-width:{width}px;min-width:{width * 0.55:g}px">{_HEAD}{"".join(shapes)}</svg>'
    )
    key = [markup.equation(f"<mtext>({i})</mtext>", markup.formula(rate)) for i, rate in enumerate(numbered, 1)]
    caption = "The flows, read off the equations." + " Infected compartments are shaded." * bool(model.epidemic)
    caption += " A dashed arrow takes nothing from its source." * (not all(solid for _, solid in arrows.values()))
    return markup.tag("figure", markup.tag("div", Html(svg), kind="wide"), *key, markup.tag("figcaption", caption))


def _height(span: int) -> float:
    """Of an arc over or under this many boxes, clear of the short arrows and of the arcs inside it."""
    return _BOX[1] / 2 + _STUB + _ARC * (span if span > 1 else 0.4)


def _box(model: Model, name: str, position: int, y: float) -> str:
    x, (width, height) = _PITCH * (position + 0.5), _BOX
    infected = ' class="infected"' * bool(model.epidemic and name in model.epidemic.infected)
    squeezed = f' textLength="{width - 6}" lengthAdjust="spacingAndGlyphs"' * (len(name) > _LONGEST_NAME)
    return (
        f'<rect{infected} x="{x - width / 2:g}" y="{y - height / 2:g}" width="{width}" height="{height}" rx="5"/>'
        f'<text class="state" x="{x:g}" y="{y + 6:g}"{squeezed}>{_Label().name(name)}</text>'
    )


def _arrow(source: int | None, target: int | None, y: float, label: str, solid: bool) -> str:
    a, b = (_PITCH * (position + 0.5) for position in (source or 0, target or 0))
    side, edge = _BOX[0] / 2, _BOX[1] / 2
    if source is None:
        path, at = f"M{b:g} {y - edge - _STUB:g}v{_STUB}", (b, y - edge - _STUB - 6)
    elif target is None:
        path, at = f"M{a:g} {y + edge:g}v{_STUB}", (a, y + edge + _STUB + 15)
    elif target == source + 1:
        path, at = f"M{a + side:g} {y:g}H{b - side:g}", ((a + b) / 2, y - 8)
    else:
        way = 1 if target > source else -1  # forward arcs go over the boxes, backward ones under
        a, b, base, apex = (
            a + way * side * 0.8,
            b - way * side * 0.8,
            y - way * edge,
            y - way * _height(abs(target - source)),
        )
        pull, lean = base + (apex - base) * 4 / 3, way * 22
        path, at = (
            f"M{a:g} {base:g}C{a + lean:g} {pull:g} {b - lean:g} {pull:g} {b:g} {base:g}",
            ((a + b) / 2, apex + (-6 if way > 0 else 15)),
        )
    dashes = "" if solid else ' stroke-dasharray="5 4"'
    text = f'<text x="{at[0]:g}" y="{at[1]:g}">{label}</text>'
    return f'<path class="flow" d="{path}"{dashes} marker-end="url(#head)"/>{text}'
