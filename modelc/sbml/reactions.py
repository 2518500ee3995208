"""From species and reactions to differential equations, and the derivatives that rateOf asks for.

A reaction's rate is an amount per time. In a compartment of constant size, a concentration gains
that over the size. In one that changes, the amount is the state, and the concentration follows.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from modelc.sbml.formulas import rate_of
from modelc.sbml.records import Contents, Quantity, reach
from modelc.spec import delayed, t


class Species(NamedTuple):
    """A species, with the value or None for each way in which the file can give its start."""

    symbol: sp.Symbol
    size: sp.Expr
    is_amount: bool
    reacts: bool
    factor: sp.Expr
    amount: sp.Expr | None
    concentration: sp.Expr | None


class Reaction(NamedTuple):
    """A reaction, with each species and its stoichiometry on either side."""

    symbol: sp.Symbol
    reactants: list[tuple[sp.Symbol, sp.Expr]]
    products: list[tuple[sp.Symbol, sp.Expr]]

    @property
    def scheme(self) -> str:
        """The reaction as chemists write it."""
        sides = (self.reactants, self.products)
        terms = ([f"{x}" if n == 1 else f"{n} {x}" for x, n in side] for side in sides)
        return " -> ".join(map(" + ".join, terms)).strip()


def add_reactions(contents: Contents, kinds: Sequence[Species], reactions: list[Reaction]) -> None:
    """Give each species its start and its rate."""
    quantities, species = contents.quantities, {kind.symbol: kind for kind in kinds}
    shares: dict[sp.Symbol, list[tuple[sp.Symbol, sp.Expr]]] = defaultdict(list)
    for reaction in reactions:
        for x, n in (*((x, -n) for x, n in reaction.reactants), *reaction.products):
            if x in species and species[x].reacts:
                shares[x].append((reaction.symbol, n))
    moving = {t, *shares, *contents.targets()}
    moving |= {x for x, quantity in quantities.items() if quantity.rate is not None}
    used = reach(contents.rules())
    sizes, changing = {kind.size for kind in kinds}, set[sp.Expr]()
    while more := {size for size in sizes - changing if used(size) & moving}:
        changing |= more
        moving |= {kind.symbol for kind in kinds if kind.size in more and not kind.is_amount}
    rates = {r.symbol: _per_size(contents, r, species, changing) for r in reactions}
    contents.rewrite(lambda formula: formula.xreplace(rates))
    for kind in kinds:
        quantity = quantities[kind.symbol]
        terms = [n.xreplace(rates) * kind.factor * rates[r] for r, n in shares[kind.symbol]]
        if quantity.rule is not None:
            continue
        if kind.size in changing and not kind.is_amount:
            quantity.size = kind.size
        if quantity.size is not None and quantity.rate is None:
            _follow_amount(contents, kind, terms)
            continue
        size = sp.S.One if kind.is_amount else kind.size
        if quantity.start is None and kind.amount is not None:
            quantity.start = kind.amount / size
        elif quantity.start is None and kind.concentration is not None:
            quantity.start = kind.concentration * kind.size / size
        if terms:
            quantity.rate = sp.Add(*(term / size for term in terms))


def _per_size(
    contents: Contents, reaction: Reaction, species: dict[sp.Symbol, Species], changing: set
) -> sp.Expr:
    """Take the compartment out of a law that has it as a factor. Return the whole rate."""
    quantity = contents.quantities[reaction.symbol]
    quantity.remark = reaction.scheme
    contents.named.add(reaction.symbol)
    kinds = [species[x] for x, _ in (*reaction.reactants, *reaction.products) if x in species]
    sizes = {sp.S.One if kind.is_amount else kind.size for kind in kinds if kind.reacts}
    size = sizes.pop() if len(sizes) == 1 else sp.S.One
    if not size.is_Symbol or size in changing or size not in sp.Mul.make_args(quantity.rule):
        return reaction.symbol
    quantity.rule /= size
    quantity.factor = size
    return size * reaction.symbol


def _follow_amount(contents: Contents, kind: Species, terms: list[sp.Expr]) -> None:
    quantity = contents.quantities[kind.symbol]
    if quantity.start is None and kind.amount is None:
        quantity.start = kind.concentration
    amount = Quantity(
        quantity.title,
        quantity.location,
        f"the amount of {quantity.meaning or kind.symbol}",
        kind.amount if quantity.start is None else kind.symbol * kind.size,
        rate=sp.Add(*terms) if terms else None,
    )
    quantity.amount = contents.add(f"{kind.symbol}_amount", amount)
    quantity.rule = quantity.amount / kind.size
    quantity.remark = f"A concentration, in {kind.size}, whose size changes"


def put_in_rates(contents: Contents) -> None:
    """Replace each rateOf by the right side that it stands for."""
    quantities, found = contents.quantities, dict[sp.Expr, sp.Expr | None]()
    formulas = [formula for formula, *_ in contents.formulas()]
    if not any(formula.has(rate_of) for formula in formulas):
        return
    has_past, used = any(formula.has(delayed) for formula in formulas), reach(contents.starts())

    def slope(expression: sp.Expr) -> sp.Expr:
        if expression not in quantities:
            symbols = expression.free_symbols
            return sp.Add(*(expression.diff(x) * (1 if x == t else slope(x)) for x in symbols))
        quantity = quantities[expression]
        if expression not in found:
            found[expression] = None
            found[expression] = own_slope(expression, quantity)
        if found[expression] is None:
            raise quantity.error("has a rate that is defined by itself")
        return found[expression]

    def own_slope(x: sp.Symbol, quantity: Quantity) -> sp.Expr:
        if quantity.rule is not None:
            if quantity.rule.has(delayed):
                raise quantity.error("has a delay in its rule, so its rateOf is not known")
            return slope(resolved(quantity.rule))
        rate = sp.S.Zero if quantity.rate is None else resolved(quantity.rate)
        if has_past and t in used(x):
            raise quantity.error("moves before the start, where modelc cannot take its rateOf")
        return sp.Piecewise((0, t < 0), (rate, True)) if has_past else rate

    def resolved(formula: sp.Expr) -> sp.Expr:
        return formula.replace(rate_of, slope)

    contents.rewrite(resolved)
