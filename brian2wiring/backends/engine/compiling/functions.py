"""Brian2's operators and functions on vectors, with the results that NumPy gives."""

import ast
import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

from brian2wiring.backends.engine.compiling.vectors import BOOL, DOUBLE, FLOAT, INT, LONG, Vector, call
from brian2wiring.errors import UnsupportedError

_RELATIONS: dict[type, str] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_IN_C_LIBRARY = ("expm1", "log", "log10", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_MOST_FACTORS = 8
# The two parts of ln 2. The first has so few bits that its whole multiples are exact.
_LN2_HIGH = 0.693359375
_LN2_LOW = math.log(2) - _LN2_HIGH


def operated(operator: ast.AST, left: Vector, right: Vector) -> Vector:
    """The result of an operator with two sides."""
    if type(operator) in _RELATIONS:
        return left.compared(_RELATIONS[type(operator)], right)
    if isinstance(operator, ast.boolop):
        left, right = left.to(BOOL), right.to(BOOL)
        return left & right if isinstance(operator, ast.And) else left | right
    if left.element == right.element == BOOL and not isinstance(operator, ast.Mult):
        raise UnsupportedError("it does arithmetic on two conditions. Put each into int()")
    return _ARITHMETIC[type(operator)](left, right)


def polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    """A polynomial, by Horner's rule."""
    return reduce(lambda total, each: total * x + each, coefficients[-2::-1], x.lanes.of(coefficients[-1]))


def whole_power(base: Vector, exponent: float) -> Vector | None:
    """A power by multiplication, where that is what NumPy does or single precision cannot tell."""
    most = 2 if base.element == DOUBLE else _MOST_FACTORS
    if exponent in range(1, most + 1):
        return reduce(Vector.__mul__, [base] * int(exponent))
    if -exponent in range(1, most):
        return base.lanes.of(1.0) / reduce(
            Vector.__mul__, base.lanes.alike(base, fractional=True) * int(-exponent)
        )
    return base.intrinsic("sqrt") if exponent == 0.5 else None


def _of_c_library(name: str, *arguments: Vector) -> Vector:
    """A function of the C library in double precision, one lane after another."""
    lanes = arguments[0].lanes
    alike = lanes.alike(*arguments, fractional=True)
    doubles = [each.to(DOUBLE) for each in alike]
    results = [
        call(lanes.builder, name, DOUBLE, *(each.lane(k) for each in doubles)) for k in range(lanes.width)
    ]
    return lanes.gathered(results).to(alike[0].element)


def _exp(x: Vector) -> Vector:
    """The exponential. In single precision it is 2**n times a series, in all lanes at once."""
    (x,) = x.lanes.alike(x, fractional=True)
    if x.element != FLOAT:
        return _of_c_library("exp", x)
    bounded = _clip(x, x.lanes.of(-104.0), x.lanes.of(89.0))
    n = (bounded * (1 / math.log(2))).intrinsic("rint")
    series = polynomial(bounded - n * _LN2_HIGH - n * _LN2_LOW, [1 / math.factorial(k) for k in range(8)])
    # Two factors reach the results that overflow or are denormal.
    whole = x.lanes.choose(n.compared("==", n), n, 0.0).to(INT)
    half = whole.combined("ashr", "", 1)
    first, second = (((each + 127) << 23).cast("bitcast", FLOAT) for each in (half, whole - half))
    return series * first * second


def _exprel(x: Vector) -> Vector:
    """(exp(x) - 1) / x, which is 1 at 0."""
    choose = x.lanes.choose
    return choose(_abs(x) < 1e-16, 1.0, choose(x > 717.0, math.inf, _of_c_library("expm1", x) / x))


def _abs(x: Vector) -> Vector:
    """The magnitude."""
    return x.lanes.choose(x < 0, -x, x) if x.is_whole else x.intrinsic("fabs")


def _sign(x: Vector) -> Vector:
    """1 or -1, and otherwise the number itself, which is 0 or NaN."""
    return x.lanes.choose(x > 0, 1, x.lanes.choose(x < 0, -1, x))


def _clip(x: Vector, low: Vector, high: Vector) -> Vector:
    """The number between two bounds. NaN stays."""
    raised = x.lanes.choose(x < low, low, x)
    return x.lanes.choose(raised > high, high, raised)


def _divided(left: Vector, right: Vector) -> tuple[Vector, Vector]:
    """The quotient, rounded down, and the remainder, which has the divisor's sign."""
    lanes = left.lanes
    left, right = lanes.alike(left, right)
    if left.is_whole:
        # The processor stops at a division by 0 and at one that overflows, where NumPy gives 0 or wraps.
        is_zero, is_minus_one = right.compared("==", 0), right.compared("==", -1)
        left = lanes.choose(is_zero, 0, lanes.choose(is_minus_one, -left, left))
        right = lanes.choose(is_zero | is_minus_one, 1, right)
        quotient, remainder = left.combined("sdiv", "", right), left.combined("srem", "", right)
    else:
        remainder = _of_c_library("fmod", left, right)
        quotient = ((left - remainder) / right).intrinsic("rint")
        quotient = lanes.choose(right.compared("==", 0), left / right, quotient)
    has_other_sign = (remainder < 0) & (right > 0) | (remainder > 0) & (right < 0)
    return quotient - has_other_sign, lanes.choose(has_other_sign, remainder + right, remainder)


_ARITHMETIC: dict[type, Callable[[Vector, Vector], Vector]] = {
    **{ast.Add: Vector.__add__, ast.Sub: Vector.__sub__, ast.Mult: Vector.__mul__},
    **{ast.Div: Vector.__truediv__, ast.Pow: partial(_of_c_library, "pow")},
    ast.FloorDiv: lambda left, right: _divided(left, right)[0],
    ast.Mod: lambda left, right: _divided(left, right)[1],
}

#: Brian2's functions that draw no random number.
FUNCTIONS: dict[str, Callable[..., Vector]] = {
    **{name: partial(_of_c_library, name) for name in _IN_C_LIBRARY},
    **{f"arc{name}": partial(_of_c_library, f"a{name}") for name in ("sin", "cos", "tan")},
    **{name: partial(Vector.intrinsic, name=name) for name in ("sqrt", "floor", "ceil")},
    **{"exp": _exp, "exprel": _exprel, "abs": _abs, "sign": _sign, "clip": _clip},
    "int": lambda x: x.to(INT),
    "timestep": lambda t, dt: ((t.to(DOUBLE) + dt.to(DOUBLE) * 1e-3) / dt).to(LONG),
}
