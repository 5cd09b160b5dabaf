"""Formulas as MathML, which browsers set by themselves."""

import unicodedata
from contextlib import suppress

from markupsafe import Markup

from .._methods.syntax import Node, tree
from .._names import spelled

_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "%": "mod"}
_THIN = Markup('<mspace width="0.17em"/>')


def tag(name: str, *contents: str) -> Markup:
    """Contents that are not Markup are escaped."""
    return Markup(f"<{name}>") + Markup("").join(contents) + Markup(f"</{name}>")


def upright(text: str) -> Markup:
    return Markup('<mi mathvariant="normal">{}</mi>').format(text)


def operator(sign: str) -> Markup:
    return tag("mo", _SIGNS.get(sign, sign))


def side_by_side(*parts: str) -> Markup:
    return tag("mrow", _THIN.join(parts))


def fenced(*parts: str, fences: str = "()") -> Markup:
    return tag("mrow", operator(fences[0]), operator(",").join(parts), operator(fences[1]))


def _letter(word: str) -> Markup:
    case, name = ("CAPITAL" if word[0].isupper() else "SMALL"), spelled(word).upper().replace("LAMBDA", "LAMDA")
    with suppress(KeyError):
        word = unicodedata.lookup(f"GREEK {case} LETTER {name}") if word[1:].islower() else word
    return tag("mi", word)


def symbol(name: str) -> Markup:
    """sigma is σ, and x1 and x_max have subscripts."""
    stem, _, below = name.partition("_")
    if not (stem and below):
        stem = name.rstrip("0123456789")
        below = name[len(stem) :]
    return tag("msub", _letter(stem), tag("mn" if below.isdigit() else "mi", below)) if below else _letter(stem)


def _bare(node: Node) -> Markup:
    """Where a bar or a raised position groups it already."""
    return _bare(node.parts[0]) if node.kind == "brackets" else _set(node)


def _factor(node: Node) -> Markup:
    return fenced(_set(node)) if node.kind == "sign" else _set(node)


def _product(node: Node) -> Markup:
    """a*b/c*d has the bar under a and b. @ is a dot, with brackets wherever it meets another product."""
    factors: list[Node | Markup] = [node.parts[0]]

    def joined() -> Markup:
        text = Markup("")
        for i, one in enumerate(factors):
            gap = operator("⋅") if i and _starts_with_a_digit(one) else _THIN if i else ""
            text += gap + (one if isinstance(one, Markup) else _factor(one) if i else _set(one))
        return tag("mrow", text)

    for word, following, part in zip(node.words, (*node.words[1:], ""), node.parts[1:], strict=False):
        if word == "@":
            dotted = tag("mrow", fenced(joined()) if len(factors) > 1 else joined(), operator("⋅"), _factor(part))
            factors = [fenced(dotted) if following == "*" else dotted]
        elif word == "%":
            factors = [fenced(tag("mrow", joined(), operator(word), _factor(part)))]
        elif word != "*":
            above = _bare(factors[0]) if len(factors) == 1 and isinstance(factors[0], Node) else joined()
            fraction = tag("mfrac", above, _bare(part))
            factors = [fraction if word == "/" else fenced(fraction, fences="⌊⌋")]
        else:
            factors.append(part)
    return joined()


def _starts_with_a_digit(one: Node | Markup) -> bool:
    return isinstance(one, Node) and (one.kind == "number" or (one.kind == "power" and one.parts[0].kind == "number"))


def _delayed(formula: Node, lag: Node) -> Markup:
    """x(t − lag) for a name or its entry; any other formula has that time as a subscript."""
    is_loose = lag.kind in ("sum", "comparison", "sign")
    then = tag("mrow", symbol("t"), operator("-"), fenced(_set(lag)) if is_loose else _set(lag))
    if formula.kind in ("name", "item") and formula.words != ("t",):
        return tag("mrow", _set(formula), fenced(then))
    return tag("msub", fenced(_bare(formula), fences="[]"), then)


def _call(name: str, arguments: tuple[Node, ...]) -> Markup:
    if name == "past":
        given = {one.words[0]: one.parts[0] for one in arguments if one.kind == "keyword"}
        return _delayed(*arguments[: len(arguments) - len(given)], **given)
    inside = [_bare(one) for one in arguments]
    if name == "sqrt":
        return tag("msqrt", *inside)
    if name == "abs":
        return fenced(*inside, fences="||")
    if name == "floor":
        return fenced(*inside, fences="⌊⌋")
    return tag("mrow", upright("Γ" if name == "gamma" else name), fenced(*inside))


def _set(node: Node) -> Markup:
    match node.kind:
        case "number":
            return tag("mn", node.words[0].replace("-", "−"))
        case "name":
            return symbol(node.words[0])
        case "item":
            return tag("msub", _set(node.parts[0]), tag("mrow", operator(",").join(map(_bare, node.parts[1:]))))
        case "call":
            return _call(spelled(node.words[0]).lower(), node.parts)
        case "keyword":
            return tag("mrow", upright(node.words[0]), operator("="), _bare(node.parts[0]))
        case "table":
            return fenced(*map(_bare, node.parts), fences="[]")
        case "brackets":
            return fenced(_bare(node))
        case "sign":
            return tag("mrow", operator(node.words[0]), _factor(node.parts[0]))
        case "power":
            return tag("msup", _set(node.parts[0]), _bare(node.parts[1]))
        case "product":
            return _product(node)
    rest = (operator(word) + _set(part) for word, part in zip(node.words, node.parts[1:], strict=True))
    return tag("mrow", _set(node.parts[0]), *rest)


def _tree(formula: str | float) -> Node:
    return tree(formula if isinstance(formula, str) else f"{formula:.15g}")


def typeset(formula: str | float) -> Markup:
    return _set(_tree(formula))


def coefficient(formula: str | float) -> tuple[str, Markup] | None:
    """Its sign, and the rest as a factor before a differential; None if it is zero."""
    node, sign = _tree(formula), "+"
    first = node.parts[0] if node.kind == "product" else node
    if first.kind == "sign":
        sign, (unsigned,) = first.words[0], first.parts
        node = node._replace(parts=(unsigned, *node.parts[1:])) if node.kind == "product" else unsigned
    if node.kind == "number" and float(node.words[0]) in (0, 1):
        return (sign, Markup("")) if float(node.words[0]) else None
    return sign, fenced(_set(node)) if node.kind in ("sum", "comparison", "sign") else _set(node)
