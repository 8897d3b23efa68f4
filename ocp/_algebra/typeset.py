"""An expression as text, LaTeX or MathML, in the order in which it is written."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from html import escape

from ocp_models.expression import PI, Expr, node, terms

_SMALL = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"  # the others look Latin, and LaTeX has none
_GREEK = {
    word: unicodedata.lookup(f"GREEK {case} LETTER {word.lower().replace('lambda', 'lamda')}")
    for case, words in (("SMALL", f"{_SMALL} upsilon"), ("CAPITAL", _CAPITAL))
    for word in words.split()
}
_COMMANDS = {letter: f"\\{word}" for word, letter in _GREEK.items()}
_LATEX_TEXT = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{letter: f"\\ensuremath{{{command}}}" for letter, command in _COMMANDS.items()},
}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def name_parts(name: str) -> tuple[str, str]:
    """A name's letter and its subscript: beta1 and beta_1 are (β, 1), βH is (β, H), and lambda_S is (λ, S)."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_(.+)|(\d.*))", name)
    base, subscript = (match[1], match[2] or match[3]) if match else (name, "")
    if name[0] in _GREEK.values() and base[1:].isascii() and base[1:]:
        base, subscript = name[0], name[1:].replace("_", "")
    return _GREEK.get(base, base), _GREEK.get(subscript, subscript)


def latex_text(text: str) -> str:
    """`text` as pdfLaTeX prints it with no package. A letter that it cannot print becomes its code point."""

    def printed(char: str) -> str:
        bare = unicodedata.normalize("NFKD", char)[0]
        return _LATEX_TEXT.get(char) or (_LATEX_TEXT.get(bare, bare) if bare.isascii() else f"U+{ord(char):04X}")

    return "".join(printed(char) if char.isprintable() else " " for char in text)


def _unsigned(term: Expr) -> tuple[int, Expr]:
    """A product's leading minus, which the parser binds to its first factor, and the product without it."""
    if term.op == "neg" or term.value < 0:
        return -1, -term
    if term.op not in ("mul", "div"):
        return 1, term
    sign, first = _unsigned(term.args[0])
    return sign, node(term.op, first, term.args[1])


class Text:
    """The model file's own syntax. The other notations override its pieces."""

    fractions_need_brackets = True

    def __call__(self, expr: Expr) -> str:
        return self.row(self.terms(expr))

    def terms(self, expr: Expr) -> list[str]:
        """The additive terms with their signs, between which a line may break."""
        found: list[str] = []
        for sign, term in terms(expr):
            factor, term = _unsigned(term)
            found.append(self.signed(sign * factor, not found, self._at(term, _PRODUCT)))
        return found or [self.number(0)]

    def _at(self, expr: Expr, least: int) -> str:
        text, level = self._set(expr)
        return self.bracketed(text) if level < least else text

    def _set(self, expr: Expr) -> tuple[str, int]:
        op, args = expr.op, expr.args
        if op == "sym" or expr is PI:
            return self.name(expr.name or "pi"), _ATOM
        if op == "num":
            return self.number(
                expr.value
            ), _SUM if expr.value < 0 else _PRODUCT if "e" in f"{expr.value:.15g}" else _ATOM
        if op in ("add", "sub") or _unsigned(expr)[0] < 0 or op == "neg":
            return self(expr), _SUM
        if op == "mul":
            left, right = self._at(args[0], _PRODUCT), self._at(args[1], _PRODUCT)
            first = args[1]
            while first.op in ("mul", "pow"):
                first = first.args[0]
            return self.product(left, right, first.op == "num" or (args[0].op == "num" and first.op == "div")), _PRODUCT
        if op == "div":
            levels = (_PRODUCT, _POWER) if self.fractions_need_brackets else (_SUM, _SUM)
            return self.fraction(*map(self._at, args, levels)), _PRODUCT
        if op == "pow":
            return self.power(
                self._at(args[0], _ATOM), self._at(args[1], _ATOM if self.fractions_need_brackets else _SUM)
            ), _POWER
        return self.function(
            op.lower(), [self(arg) for arg in args]
        ), _ATOM if self.fractions_need_brackets else _PRODUCT

    def row(self, pieces: Sequence[str]) -> str:
        return " ".join(pieces)

    def signed(self, sign: int, first: bool, term: str) -> str:
        return ("-" * (sign < 0) if first else "- " if sign < 0 else "+ ") + term

    def bracketed(self, inner: str) -> str:
        return f"({inner})"

    def name(self, name: str) -> str:
        return name

    def number(self, value: float) -> str:
        return f"{value:.15g}"

    def product(self, left: str, right: str, marked: bool) -> str:
        return f"{left}*{right}"

    def fraction(self, above: str, below: str) -> str:
        return f"{above}/{below}"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{exponent}"

    def function(self, name: str, args: Sequence[str]) -> str:
        return f"{name}({', '.join(args)})"


class Latex(Text):
    fractions_need_brackets = False

    def bracketed(self, inner: str) -> str:
        return rf"\left({inner}\right)"

    def name(self, name: str) -> str:
        def word(part: str) -> str:
            if part in _COMMANDS or (part.isascii() and (part.isdigit() or (len(part) == 1 and part.isalpha()))):
                return _COMMANDS.get(part, part)
            return rf"\mathit{{{part}}}" if part.isascii() and part.isalnum() else rf"\textit{{{latex_text(part)}}}"

        base, subscript = name_parts(name)
        return word(base) + (f"_{{{word(subscript)}}}" if subscript else "")

    def number(self, value: float) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", super().number(value))

    def product(self, left: str, right: str, marked: bool) -> str:
        return left + (r" \cdot " if marked else r" \, ") + right

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{{{exponent}}}"

    def function(self, name: str, args: Sequence[str]) -> str:
        return rf"\sqrt{{{args[0]}}}" if name == "sqrt" else f"\\{name}{self.bracketed(', '.join(args))}"


class MathML(Text):
    fractions_need_brackets = False

    def row(self, pieces: Sequence[str]) -> str:
        return f"<mrow>{''.join(pieces)}</mrow>"

    def signed(self, sign: int, first: bool, term: str) -> str:
        if first:
            return self.row(["<mo>−</mo>" * (sign < 0), term])
        return self.row([f'<mo form="infix">{"−" if sign < 0 else "+"}</mo>', term])

    def bracketed(self, inner: str) -> str:
        return self.row(["<mo>(</mo>", inner, "<mo>)</mo>"])

    def name(self, name: str) -> str:
        base, subscript = (f"<mi>{escape(part)}</mi>" if part else "" for part in name_parts(name))
        return f"<msub>{base}{subscript}</msub>" if subscript else base

    def number(self, value: float) -> str:
        return f"<mn>{super().number(value).replace('-', '−')}</mn>"

    def product(self, left: str, right: str, marked: bool) -> str:
        return self.row([left, "<mo>·</mo>" if marked else '<mspace width="0.17em"></mspace>', right])

    def fraction(self, above: str, below: str) -> str:
        return f"<mfrac>{above}{below}</mfrac>"

    def power(self, base: str, exponent: str) -> str:
        return f"<msup>{base}{exponent}</msup>"

    def function(self, name: str, args: Sequence[str]) -> str:
        if name == "sqrt":
            return f"<msqrt>{args[0]}</msqrt>"
        return self.row([f"<mi>{name}</mi>", self.bracketed("<mo>,</mo>".join(args))])


text, latex, mathml = Text(), Latex(), MathML()


def visible_length(plain: str) -> int:
    """About how many characters wide the typeset form of this text is."""
    return len(re.sub(r"[^\W\d]\w*", lambda name: "".join(name_parts(name[0])), plain).replace("*", ""))
