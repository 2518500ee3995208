"""Joining a master and a slave into one plant."""

import sympy as sp

from modelc.algebra.numbers import substitute
from modelc.algebra.terms import fresh_name
from modelc.control.theorems import kernel
from modelc.errors import UsageError
from modelc.spec import Model, Operator, exact

_SUFFIX = "_master"


def join(master: Model, slave: Model) -> tuple[Model, dict[sp.Symbol, sp.Symbol]]:
    """Return the two as one model, and the master state that each slave state is to follow.

    Parameters of one name and one value are shared. The master takes the slave's operators, so no
    change of a parameter can part their orders.
    """
    partners = _partners(master, slave)
    if master.events:
        raise UsageError("The master has events, which synchronisation does not take. Remove them.")
    if master.t_span[0] != slave.t_span[0]:
        raise UsageError(
            f"The master starts at t = {master.t_span[0]:g} and the slave at "
            f"t = {slave.t_span[0]:g}. Their memories must begin together: give them one t_span."
        )
    for x, operator in zip(slave.states, slave.operators, strict=True):
        _require_same(
            x, master, master.operators[master.states.index(partners[x])], slave, operator
        )
    renamed = _rename(master, slave)
    fields = {
        name: {renamed[x]: v.xreplace(renamed) for x, v in getattr(master, name).items()}
        for name in ("initial", "initial_slope", "history")
    }
    sides = dict(zip(master.states, master.rhs, strict=True))
    fields["equations"] = {
        operator(renamed[partners[x]]): sides[partners[x]].xreplace(renamed)
        for x, operator in zip(slave.states, slave.operators, strict=True)
    }
    taken = {*slave.outputs, *(x.name for x in (*slave.states, *renamed.values()))}
    fields["outputs"] = {
        fresh_name(name + _SUFFIX, taken): value.xreplace(renamed)
        for name, value in master.outputs.items()
    }
    used = set().union(*(v.free_symbols for field in fields.values() for v in field.values()))
    fields["parameters"] = {
        renamed[p]: v for p, v in master.parameters.items() if renamed[p] in used
    }
    kept = {*fields["initial"], *fields["parameters"]}
    meanings = {renamed.get(x): text for x, text in master.meanings.items()}
    fields["meanings"] = {x: meanings[x] for x in meanings if x in kept and x not in slave.meanings}
    return slave.replace(**fields), {x: renamed[partner] for x, partner in partners.items()}


def _partners(master: Model, slave: Model) -> dict[sp.Symbol, sp.Symbol]:
    """Match states by name if the names are the same, and otherwise by position."""
    if len(master.states) != len(slave.states):
        raise UsageError(
            f"The master has {len(master.states)} states and the slave {len(slave.states)}. "
            "Each state of the slave needs one of the master to follow."
        )
    by_name = {x.name: x for x in master.states}
    if all(x.name in by_name for x in slave.states):
        return {x: by_name[x.name] for x in slave.states}
    return dict(zip(slave.states, master.states, strict=True))


def _rename(master: Model, slave: Model) -> dict[sp.Symbol, sp.Symbol]:
    own = {x.name: x for x in (*slave.states, *slave.parameters, *slave.derived)}
    taken = {*own, *slave.outputs, *(p.name for p in master.parameters)}
    renamed = {}
    for x in (*master.states, *master.parameters):
        is_parameter = x not in master.states
        if is_parameter and x.name not in own:
            renamed[x] = x
        elif (
            is_parameter
            and x in slave.parameters
            and exact(slave.parameters[x]) == exact(master.parameters[x])
        ):
            renamed[x] = own[x.name]
        else:
            name = x.name + _SUFFIX
            while name in taken:
                name += _SUFFIX
            taken.add(name)
            renamed[x] = sp.Symbol(name)
    return renamed


def _require_same(
    x: sp.Symbol, master: Model, theirs: Operator, slave: Model, ours: Operator
) -> None:
    leading, following = _at_defaults(theirs, master), _at_defaults(ours, slave)
    if kernel(leading) != kernel(following):
        raise UsageError(
            f"Cannot synchronise {x}: the master has {_describe(leading)} and the slave has "
            f"{_describe(following)}. The error has an equation of its own only under one operator "
            "and one order. Otherwise the difference between the two derivatives of the master's "
            "path keeps driving it, and no feedback of the present states takes it to 0. "
            "Give both the same order, with model.replace(parameters=...)."
        )


def _at_defaults(operator: Operator, model: Model) -> Operator:
    values = {p: exact(value) for p, value in model.parameters.items()}
    return operator.rewritten(lambda part: substitute(exact(part), values))


def _describe(operator: Operator) -> str:
    settings = " and ".join(f"{name} {float(value):.12g}" for name, value in vars(operator).items())
    return f"{type(operator).__name__} {settings}".strip()
