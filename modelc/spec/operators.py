"""The derivative operators.

Each one turns its equation into y(t) = y0 + c0 f(t, y) + c1 int k(t - s) f(s, y(s)) ds, with the
kernel k(t) = t^(power - 1) / Gamma(power). Solvers and analyses need only c0, c1 and power.
"""

from dataclasses import dataclass, field, fields
from typing import ClassVar

import sympy as sp

from modelc.errors import Location, SpecError
from modelc.spec.locations import caller


@dataclass(frozen=True)
class Operator:
    """A derivative. Calling it on a state makes the left side of that state's equation."""

    order: sp.Expr
    max_order: ClassVar[int] = 1
    tag: ClassVar[str] = ""  # The superscript that marks it in print.

    def __post_init__(self) -> None:
        for name in (argument.name for argument in fields(self)):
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

    def __call__(self, state: sp.Symbol) -> "Derivative":
        if not isinstance(state, sp.Symbol) or state.name == "t":
            raise SpecError(
                f"{state!r} cannot be a state.",
                'A state is a plain symbol other than t, such as I = sympy.Symbol("I").',
                caller(),
            )
        return Derivative(self, state, caller())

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


@dataclass(frozen=True, eq=False)
class Derivative:
    """The left side of an equation.

    No two are equal, so a dict keeps both equations of a state that was given two, and the mistake
    can be reported.
    """

    operator: Operator
    state: sp.Symbol
    location: Location | None = field(default=None, repr=False)

    @property
    def name(self) -> str:
        """The name of the state."""
        return str(self.state.name)
