"""The derivative operators.

Each one turns its equation into y(t) = y0 + c0 f(t, y) + c1 int k(t - s) f(s, y(s)) ds, with the
kernel k(t) = t^(power - 1) / Gamma(power). Solvers and analyses need only c0, c1 and power.
"""

import copy
from collections.abc import Callable
from dataclasses import InitVar, dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import sympy as sp

from modelc.errors import Location, SpecError
from modelc.spec.expressions import as_symbol
from modelc.spec.locations import caller


@dataclass(frozen=True)
class Operator:
    """A derivative. Calling it on a state makes the left side of that state's equation."""

    order: sp.Expr
    max_order: ClassVar[int] = 1
    tag: ClassVar[str] = ""  # The superscript that marks it in print.

    def __post_init__(self) -> None:
        for name in (argument.name for argument in fields(self) if argument.type is not Operator):
            try:
                value = sp.sympify(getattr(self, name), strict=True)
            except sp.SympifyError:
                value = None
            if not isinstance(value, sp.Expr):
                raise SpecError(
                    f"The {name} of {type(self).__name__} is {getattr(self, name)!r}.",
                    "Give a number, or a sympy expression in parameters.",
                    caller(),
                )
            object.__setattr__(self, name, value)

    def __call__(self, state: Any) -> "Derivative":
        state = as_symbol(state)
        if not isinstance(state, sp.Symbol) or state.name == "t":
            raise SpecError(
                f"{state!r} cannot be a state.",
                'A state is a symbol other than t, such as I = sympy.Symbol("I"), or I(t) or x[0].',
                caller(),
            )
        return Derivative(self, state, caller())

    def rewritten(self, change: Callable[[Any], Any]) -> Self:
        """Return the operator with `change` applied to each of its expressions."""
        changed = copy.copy(self)
        for name, old in vars(self).items():
            vars(changed)[name] = (
                old.rewritten(change) if isinstance(old, Operator) else change(old)
            )
        return changed

    @property
    def c0(self) -> sp.Expr:
        """The weight of the present value of f."""
        return sp.S.Zero

    @property
    def c1(self) -> sp.Expr:
        """The weight of the memory integral."""
        return sp.S.One

    @property
    def power(self) -> sp.Expr:
        """The order of the memory integral."""
        return self.order

    def transfer(self, s: sp.Expr) -> sp.Expr:
        """Return c0 + c1 K(s), where K is the Laplace transform of the kernel."""
        return self.c0 + self.c1 * s**-self.power


@dataclass(frozen=True)
class Caputo(Operator):
    """The Caputo derivative, 0 < order <= 2. Above 1 the state needs an `initial_slope`."""

    max_order = 2
    tag = "C"


@dataclass(frozen=True)
class Ordinary(Operator):
    """The ordinary derivative d/dt."""

    order: sp.Expr = field(default=sp.S.One, init=False, repr=False)


@dataclass(frozen=True)
class _NonSingular(Operator):
    """A derivative with a bounded kernel, whose integral form has a term in the present f."""

    normalisation: sp.Expr = sp.S.One
    normalization: InitVar[Any] = field(default=None, kw_only=True)

    def __post_init__(self, normalization: Any) -> None:
        if normalization is not None:
            if self.normalisation is not sp.S.One:
                raise SpecError("The normalisation is given twice.", "Spell it one way.", caller())
            vars(self)["normalisation"] = normalization
        super().__post_init__()

    @property
    def c0(self) -> sp.Expr:
        return (1 - self.order) / self.normalisation

    @property
    def c1(self) -> sp.Expr:
        return self.order / self.normalisation


@dataclass(frozen=True)
class AtanganaBaleanu(_NonSingular):
    """The Atangana-Baleanu derivative in the Caputo sense, 0 < order <= 1."""

    tag = "ABC"


@dataclass(frozen=True)
class CaputoFabrizio(_NonSingular):
    """The Caputo-Fabrizio derivative, 0 < order <= 1."""

    tag = "CF"

    @property
    def power(self) -> sp.Expr:
        return sp.S.One


@dataclass(frozen=True)
class FractalFractional(Operator):
    """A fractal-fractional derivative: `operator`, with dimension t^(dimension - 1) f for f."""

    order: sp.Expr = field(init=False, repr=False)
    operator: Operator
    dimension: sp.Expr
    tag = "FF"

    def __post_init__(self) -> None:
        if not isinstance(self.operator, Operator) or isinstance(self.operator, FractalFractional):
            problem = f"The operator of FractalFractional is {self.operator!r}."
            raise SpecError(problem, "Write FractalFractional(Caputo(order), dimension).", caller())
        vars(self).update(order=self.operator.order)
        super().__post_init__()


@dataclass(frozen=True, eq=False)
class Derivative:
    """The left side of an equation.

    No two are equal, so a dict keeps both equations of a state that was given two, and the mistake
    can be reported. `dimension` is that of a fractal factor which the right side already holds.
    """

    operator: Operator
    state: sp.Symbol
    location: Location | None = field(default=None, repr=False)
    dimension: sp.Expr = field(default=sp.S.One, repr=False)

    def rewritten(self, change: Callable[[Any], Any]) -> "Derivative":
        """Apply `change` to the operator's expressions. If none changes, return this one."""
        operator = self.operator.rewritten(change)
        return self if operator == self.operator else replace(self, operator=operator)

    @property
    def name(self) -> str:
        """The name of the state."""
        return str(self.state.name)
