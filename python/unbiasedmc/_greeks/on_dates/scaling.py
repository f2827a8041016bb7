"""How an expression changes when some prices are all multiplied by one factor."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from unbiasedmc._greeks.calculus import Calculus
from unbiasedmc._trace.symbol import Symbol, Value


class Form(NamedTuple):
    """a + b factor^power, or for a power of 0, a + b log(factor)."""

    power: float
    has_offset: bool  # whether there is an a
    slope: float | None = None  # the b of a logarithm, if it is a known number


STILL = Form(0.0, True, 0.0)
_PICKS = "maximum", "minimum", "fmax", "fmin"


def _pure(power: float) -> Form:
    return Form(power, False) if power else STILL


def _power_of(form: Form) -> float | None:
    return 0.0 if form == STILL else None if form.has_offset else form.power


def _logarithm(slope: float | None) -> Form:
    return Form(0.0, True, slope)


def _sum(a: Form, b: Form, sign: float) -> Form | None:
    if a.power == b.power == 0:
        known = a.slope is not None and b.slope is not None
        return _logarithm((a.slope or 0) + sign * (b.slope or 0) if known else None)
    if STILL in (a, b) or a.power == b.power:
        return Form(a.power or b.power, a.has_offset or b.has_offset)
    return None


def _product(forms: Sequence[Form], values: Sequence[Value], sign: float) -> Form | None:
    first, second = map(_power_of, forms)
    if first is not None and second is not None:
        return _pure(first + sign * second)
    if forms[1] != STILL and (sign < 0 or forms[0] != STILL):
        return None
    form, factor = (forms[0], values[1]) if forms[1] == STILL else (forms[1], values[0])
    known = form.slope is not None and not isinstance(factor, Symbol) and factor != 0
    return form._replace(slope=form.slope * factor**sign if known else None)


def _form(op: str, forms: Sequence[Form], values: Sequence[Value]) -> Form | None:
    first, power = forms[0], _power_of(forms[0])
    if op in ("add", "subtract"):
        return _sum(first, forms[1], 1.0 if op == "add" else -1.0)
    if op in ("multiply", "chain", "divide"):
        return _product(forms, values, -1.0 if op == "divide" else 1.0)
    if op == "negative":
        return _sum(STILL, first, -1.0) if first.has_offset else first
    if op in _PICKS or (op == "where" and first == STILL):
        alike = forms[-2] == forms[-1] and (not forms[-1].has_offset or forms[-1].slope)
        return forms[-1] if alike else None
    if op in ("less", "less_equal", "equal"):
        return STILL if first == forms[1] and (power or first.slope) else None
    if op == "exp":
        return _pure(first.slope) if first.slope else None
    exponent = {"absolute": 1.0, "sqrt": 0.5, "power": values[-1]}.get(op)
    if power is None or isinstance(exponent, Symbol):
        return None
    return _logarithm(power) if op == "log" else _pure(power * exponent) if exponent else None


def form_of(calculus: Calculus, value: Value, scaled: Container[int]) -> Form | None:
    """None unless its operations show that it has such a form. `scaled` are leaves."""
    forms: dict[int, Form] = {}
    for index in calculus.ancestors([value]):
        op, operands, _ = calculus.nodes[index]
        own = [forms[i] for i in operands]
        if all(form == STILL for form in own):
            forms[index] = _pure(float(index in scaled))
        elif form := _form(op, own, [calculus.at(i) for i in operands]):
            forms[index] = form
        else:
            return None
    return forms[value.index]
