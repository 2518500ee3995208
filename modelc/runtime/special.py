"""The special functions of generated modules. Each works in compiled code and in Python alike.

Stored modules call these names, so they are part of the module format.
"""

import math
from collections.abc import Callable
from typing import Any

import scipy.special
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address, overload, register_jitable


def _from_scipy(name: str, fused: bool = True) -> Callable[..., float]:
    """Link scipy's C function for real arguments, by name so that the caller can be cached."""
    ufunc = getattr(scipy.special, name)
    exported = f"__pyx_fuse_1{name}" if fused else name
    address = get_cython_function_address("scipy.special.cython_special", exported)
    binding.add_symbol(f"modelc_{name}", address)
    signature = types.float64(*[types.float64] * ufunc.nin, types.intc)
    linked = types.ExternalFunction(f"modelc_{name}", signature)

    def function(*arguments: float) -> Any:
        return ufunc(*arguments)

    overload(function)(lambda *arguments: lambda *arguments: linked(*arguments, 0))
    return function


gamma = _from_scipy("gamma")
loggamma = _from_scipy("loggamma")
digamma = _from_scipy("psi")
beta = _from_scipy("beta", fused=False)
gammainc = _from_scipy("gammainc", fused=False)
gammaincc = _from_scipy("gammaincc", fused=False)
erf = _from_scipy("erf")
erfc = _from_scipy("erfc")
erfi = _from_scipy("erfi")
Ei = _from_scipy("expi")
besselj = _from_scipy("jv")
bessely = _from_scipy("yv")
besseli = _from_scipy("iv")
besselk = _from_scipy("kv")

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)


@register_jitable
def polygamma(n: float, x: float) -> float:
    """The n-th derivative of digamma, n = 0, 1, ...: Euler-Maclaurin for sum_k (x + k)^-(n+1)."""
    if n == 0:
        return digamma(x)
    if n < 0 or n % 1 or not x > -1e6 or (x <= 0 and x % 1 == 0):
        return math.nan
    result = 0.0
    while x < 20 + n:
        result += x ** -(n + 1.0)
        x += 1.0
    result += x**-n / n + x ** -(n + 1.0) / 2
    term = (n + 1) / 2 * x ** -(n + 2.0)
    for k in range(len(_BERNOULLI)):
        result += _BERNOULLI[k] * term
        term *= (n + 2 * k + 2) * (n + 2 * k + 3) / ((2 * k + 3) * (2 * k + 4) * x * x)
    return (1.0 if n % 2 else -1.0) * gamma(n + 1.0) * result


@register_jitable
def LambertW(x: float) -> float:
    """The principal branch of the inverse of w exp(w), by Halley's iteration."""
    if not x > -1 / math.e:
        return -1.0 if x == -1 / math.e else math.nan
    w = math.sqrt(max(2 * (math.e * x + 1), 1e-30)) - 1 if x < -0.25 else math.log1p(x)
    if x > 3:
        w -= math.log(w)
    for _ in range(12):
        miss = w - x * math.exp(-w)
        w -= miss / (w + 1 - (w + 2) * miss / (2 * w + 2))
    return w
