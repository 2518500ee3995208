"""The direction of a bifurcation, from the second and third derivatives of the right sides.

B and C are those derivatives as symmetric forms. Their arguments have an entry for each present or
delayed state that the equations use, and a last one for the parameter.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import eig

from modelc.algebra.derivatives import Expansion
from modelc.algebra.floating import regular
from modelc.analysis.evaluation import Array, numeric
from modelc.analysis.stability.linearisation import keeping_totals
from modelc.studies.branches.curves import Node, by_rows
from modelc.studies.branches.line import EquilibriumLine

_DEGENERATE = 1e-7  # A coefficient that is this share of its terms counts as 0.


class Threshold(NamedTuple):
    """Castillo-Chavez and Song's coefficients, and "forward", "backward" or None if a is 0."""

    a: float
    b: float
    direction: str | None


class HigherDerivatives:
    """B and C along a line, from the derivatives of f(x + e d) by e."""

    def __init__(self, line: EquilibriumLine) -> None:
        self._line, self._family, equations = line, line.family, line.family.equations
        self._variables = (*equations.places, line.family.varied[line.k])
        self._direction = tuple(sp.Symbol(f"d{k}", real=True) for k in range(len(self._variables)))
        self._e = sp.Symbol("e", real=True)
        self._expansion = Expansion([self._e])
        self._delays, self._states = np.array(list(equations.places.values())).T

    def _derived(self, sides: list[sp.Expr]) -> list[sp.Expr]:
        return [self._expansion.gradient(side).get(self._e, sp.S.Zero) for side in sides]

    @cached_property
    def _second(self) -> list[sp.Expr]:
        moved = {x: x + self._e * d for x, d in zip(self._variables, self._direction, strict=True)}
        sides = (regular(side, self._variables) for side in self._family.equations.rhs)
        return self._derived(self._derived([side.xreplace(moved) for side in sides]))

    def _compiled(self, sides: list[sp.Expr]) -> Callable[..., Array]:
        equations, at_zero = self._family.equations, {self._e: sp.S.Zero}
        there = tuple(side.xreplace(at_zero) for side in sides)
        return numeric(there, tuple(equations.places), equations.p, self._direction)

    @cached_property
    def _quadratic(self) -> Callable[..., Array]:
        return self._compiled(self._second)

    @cached_property
    def _cubic(self) -> Callable[..., Array]:
        return self._compiled(self._derived(self._second))

    def _at(self, form: Callable[..., Array], u: Array, d: Array) -> Array:
        return form(u[self._states], self._family.p(self._line.whole(u)[self._family.n :]), d)

    def _b(self, u: Array, v: Array, w: Array) -> Array:
        """Return B(v, w), by polarisation."""
        if np.iscomplexobj(v):
            return self._b(u, w, v.real) + 1j * self._b(u, w, v.imag)
        if np.iscomplexobj(w):
            return self._b(u, w, v)
        scale = self._line.scale(u)[np.r_[self._states, -1]]
        first, second = (abs(x / scale).max() or 1 for x in (v, w))
        plus, minus = (self._at(self._quadratic, u, v / first + s * w / second) for s in (1, -1))
        return (plus - minus) * first * second / 4

    def _c(self, u: Array, q: Array) -> Array:
        """Return C(q, q, conj q), the first Fourier coefficient of the cubic form on a circle."""
        turns = np.exp(0.25j * np.pi * np.arange(4))
        return np.sum([self._at(self._cubic, u, 2 * (q * x).real) / x for x in turns], axis=0) / 12

    def _lagged(self, vector: Array, s: complex, delays: Array) -> Array:
        """Spread a mode exp(s t) over the present and delayed states."""
        return np.r_[vector[self._states] * np.exp(-s * np.r_[0, delays][self._delays]), 0]

    def threshold(self, node: Node) -> Threshold | None:
        """Return a and b where a disease-free branch loses its stability to infection.

        With w and v the right and left null vectors, the infected entries of w adding up to 1 and
        v . w = 1, a = v . B(w, w) and b = v . B(w, the branch's derivative by the parameter).
        """
        family, u, infected = self._family, node.u, self._family.infected
        whole, others = self._line.whole(u), np.setdiff1d(np.arange(family.n), infected)
        jacobian = family.linear(whole, whole=True).jacobians.sum(axis=0)
        feeding = abs(jacobian * self._line.scale(u)[:-1])[infected][:, others]
        if feeding.max(initial=0) > 1e-12 * abs(jacobian).max() or not node.tangent[-1]:
            return None
        values, left, right = eig(jacobian[np.ix_(infected, infected)], left=True)
        if (k := abs(values).argmin()) != values.real.argmax():
            return None  # Another infection can invade already.
        w, scale = np.zeros(family.n), self._line.scale(u)[:-1]
        w[infected] = right[:, k].real / right[:, k].real.sum()
        v = left[:, k].real / (left[:, k].real @ w[infected])
        rows = by_rows(np.r_[jacobian[others], family.totals(whole[family.n :])[0]] * scale)
        scaled = np.linalg.lstsq(rows[:, others], -rows @ (w / scale), rcond=None)[0]
        w[others] = scaled * scale[others]
        mode = np.r_[w[self._states], 0]
        drift = node.tangent[np.r_[self._states, -1]] / node.tangent[-1]
        parts = np.array([v @ self._b(u, mode, x)[infected] for x in np.diag(mode)[mode != 0]])
        a, b = float(parts.sum()), float(v @ self._b(u, mode, drift)[infected])
        if not np.isfinite([a, b]).all():
            return None
        if abs(a) <= _DEGENERATE * abs(parts).sum():
            return Threshold(0.0, b, None)
        return Threshold(a, b, "backward" if a > 0 else "forward")

    def criticality(self, u: Array, frequency: float) -> str | None:
        """Say at order 1 if a Hopf point is "supercritical" or "subcritical", or None if neither.

        With M(i w) q = 0, p M(i w) = 0 and p M'(i w) q = 1, that is the sign of the real part of
        p [C(q, q, conj q) + B(conj q, M(2 i w)^-1 B(q, q)) + 2 B(q, M(0)^-1 B(q, conj q))].
        """
        family, whole, s = self._family, self._line.whole(u), 1j * frequency
        linear, totals = family.linear(whole), family.totals(whole[family.n :])[0]
        kept, basis = keeping_totals(totals)
        z = np.log(np.array([s, 2 * s]))
        (first, second), scale = linear.matrix(z), self._line.scale(u)[kept]
        left, _, right = np.linalg.svd(first * scale / scale[:, None])
        p, q = left[:, -1].conj() / scale, right[-1].conj() * scale
        p /= p @ linear.slope(z)[0] @ q / s

        def mode(vector: Array, rate: complex) -> Array:
            return self._lagged(basis @ vector, rate, linear.delays)

        wave = mode(q, s)
        double = mode(np.linalg.solve(second, self._b(u, wave, wave)[kept]), 2 * s)
        mean = np.linalg.solve(-linear.jacobians.sum(axis=0), self._b(u, wave, wave.conj())[kept])
        forms = (
            self._c(u, wave),
            self._b(u, wave.conj(), double),
            2 * self._b(u, wave, mode(mean, 0j)),
        )
        terms = np.array([p * form[kept] for form in forms])
        if not abs(terms.sum().real) > _DEGENERATE * abs(terms).sum():
            return None
        return "subcritical" if terms.sum().real > 0 else "supercritical"
