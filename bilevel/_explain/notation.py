"""How the model's names and SymPy's expressions are set in text and in LaTeX."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter, greek_letters_set, translate
from sympy.printing.str import StrPrinter

from bilevel._errors import BilevelError

_ESCAPES = {
    **{char: "\\" + char for char in "_&%$#{}"},
    "\\": r"\backslash{}",
    "^": r"\hat{}",
    "~": r"\sim{}",
    " ": r"\,",
    "-": r"\text{-}",
    "'": "",
}
_INDEX = re.compile(r"\[(.*?)\](?=\.|$)")
_TERMS_PER_LINE = 6


def number(value: float) -> Any:
    """A whole number exactly, and any other with the digits that a float holds."""
    return sympy.Integer(int(value)) if float(value).is_integer() else sympy.Float(value, 15)


def word(text: str) -> str:
    """Upright letters, safe in mathematics."""
    # pdfLaTeX takes accents only in text.
    escaped = "".join(_ESCAPES.get(c, c) if c.isascii() else rf"\text{{{c}}}" for c in text)
    return escaped if len(text) == 1 or text.isdigit() else rf"\mathrm{{{escaped}}}"


def parts(name: str) -> tuple[str, list[str]]:
    """`market.p[coal,3].ub` as its component `market.p.ub` and its indices."""
    indices = [each for index in _INDEX.findall(name) for each in index.split(",")]
    return _INDEX.sub("", name), indices


def shortened(components: Collection[str]) -> dict[str, str]:
    """Each name without its blocks' names, wherever that leaves it unique."""

    def local(name: str) -> str:
        steps = name.split(".")
        return ".".join(steps[-2:] if steps[-1] in ("lb", "ub", "fixed") else steps[-1:])

    short = {name: local(name) for name in components}
    uses = Counter(short.values())
    return {name: label if uses[label] == 1 else name for name, label in short.items()}


def checked(symbols: Any, known: Callable[[], Collection[str]]) -> dict[str, str]:
    """The user's LaTeX, by the name of a known component."""
    if not isinstance(symbols, Mapping) or not all(
        isinstance(each, str) for pair in symbols.items() for each in pair
    ):
        raise BilevelError('symbols maps names to LaTeX, as in {"market.balance": r"\\pi"}.')
    for name in symbols:
        if name not in known():
            close = difflib.get_close_matches(parts(name)[0], known(), 1)
            remedy = f"Write {close[0]!r} if that is meant" if close else "Remove that entry"
            raise BilevelError(f"symbols names {name!r}, which has no symbol here. {remedy}.")
    return dict(symbols)


def variable_latex(label: str, indices: list[str], given: str | None) -> str:
    """`p_g` becomes p with a superscript g, and `alpha` a Greek letter."""
    head, _, tail = (label, "", "") if label.endswith("_") else label.partition("_")
    greek = head.lower() in greek_letters_set and translate(head) == "\\" + head
    if given is not None:
        stem = given
    elif 0 < len(head) <= 2 or (head and greek):
        stem = ("\\" + head if greek else word(head)) + (f"^{{{word(tail)}}}" if tail else "")
    else:
        stem = word(label)
    return _indexed(stem, indices)


def multiplier_latex(letter: str, label: str, indices: list[str], given: str | None) -> str:
    return _indexed(given or f"{letter}^{{{word(label)}}}", indices)


def _indexed(stem: str, indices: list[str]) -> str:
    if not indices:
        return stem
    if re.search(r"(?<!\\)_", stem):
        stem = f"{{{stem}}}"
    return f"{stem}_{{{','.join(map(word, indices))}}}"


def _positive_first(expression: Any) -> list[Any]:
    """So a slack reads `offer - own`, and a Lagrangian starts with the costs."""
    return sorted(expression.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())


class _Text(StrPrinter):
    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        return _positive_first(expression)


def text(expression: Any) -> str:
    return str(_Text({"full_prec": False}).doprint(expression))


class Latex(LatexPrinter):
    def __init__(self, symbols: Mapping[Any, str]) -> None:
        super().__init__({"symbol_names": dict(symbols), "mul_symbol": r" \, "})

    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        return _positive_first(expression)

    def _print_Float(self, value: Any) -> str:
        digits, _, exponent = f"{float(value):.6g}".partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def broken(self, expression: Any) -> str:
        """A sum over several lines of an aligned environment, if it is long."""
        printed = [self.doprint(term) for term in _positive_first(expression)]
        signed = printed[:1] + [t if t.startswith("-") else f"+ {t}" for t in printed[1:]]
        lines = range(0, len(signed), _TERMS_PER_LINE)
        return (r" \\" + "\n" + r"& \quad ").join(
            " ".join(signed[k : k + _TERMS_PER_LINE]) for k in lines
        )
