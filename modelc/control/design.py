"""The entry points: checking a law, and deriving one, for one plant or for a master and a slave."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from modelc import limits
from modelc.algebra.numbers import decimals, substitute
from modelc.algebra.terms import multiply_out
from modelc.arguments import fresh_name
from modelc.control import theorems
from modelc.control.certificate import Certificate
from modelc.control.certifying import decide
from modelc.control.fuzzy import Rule, RuleBase
from modelc.control.problem import (
    WITH_LAW,
    Branch,
    Law,
    LyapunovProblem,
    read_actuated,
    read_gains,
    read_law,
    read_matrix,
    read_model,
    read_premise,
    read_start,
    read_target,
    with_domain,
    with_parameters,
)
from modelc.control.synthesis import (
    at_equilibrium,
    cancellation,
    is_provable,
    riccati_design,
    with_feedback,
    with_region,
)
from modelc.control.theorems import kernel
from modelc.errors import UsageError, warn
from modelc.limits import OutOfTime, sympy_locked, within
from modelc.spec import Model, Operator, exact, t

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


@sympy_locked
def certify(
    model: Model,
    control: Mapping[Any, Any] | RuleBase | None = None,
    Q: Any = None,
    domain: Any = None,
    *,
    target: Any = None,
    master: Model | None = None,
    start: Any = None,
    parameters: Mapping[Any, Any] | None = None,
) -> Certificate:
    """Decide whether V = e'Qe / 2 decreases along D x = f + u, where e = x - target.

    For a closed loop from `stabilise` or `synchronise`, whatever is left out is as in its design.

    Args:
        control: `{state: input}`, or a `RuleBase`. The default is no input.
        Q: A symmetric positive definite matrix, or its diagonal. The default is the identity.
        domain: A box `{state: (low, high)}` around the target. The default is the whole space.
        target: Where the states should go. The default is the origin.
        master: A model that the states should follow. The law names its states `x_master`.
        start: The time from which the inequality is to hold.
        parameters: Values that replace the model's, or that declare the law's own parameters.
    """
    model = read_model(model)
    if target is not None and master is not None:
        raise UsageError("Give either a `target` or a `master`.")
    base = _as_rules(control, "law")
    mentions = [target, start, *(rule.law for rule in base.rules)]
    gains = [rule.gains for rule in base.rules]
    earlier = model.certificate if isinstance(model.certificate, Certificate) else None
    if master is not None:
        plant, reference = join(read_model(master, "master"), model)
        plant = with_parameters(plant, parameters, mentions, gains)
    else:
        plant = with_parameters(model, parameters, mentions, gains)
        reference = read_target(target, plant)
    problem = LyapunovProblem(plant, reference, sp.ImmutableMatrix.eye(len(reference)))
    if earlier is not None and master is None and target is None:
        asked = dataclasses.replace(problem, start=read_start(start, plant))
        designed = dataclasses.replace(problem, start=earlier.start)
        acting = start is None or asked.begin >= designed.begin
        problem = _resume(earlier, plant, keep_law=control is None and bool(acting))
    if Q is not None:
        problem = dataclasses.replace(problem, Q=read_matrix(Q, problem))
    if start is not None:
        problem = dataclasses.replace(problem, start=read_start(start, plant))
    if domain is not None:
        problem = with_domain(problem, domain)
    if control is not None:
        states = list(problem.reference)
        problem = _bounded(lambda: _with_global_law(problem, base, states))
    return decide(problem)


@sympy_locked
def stabilise(
    model: Model,
    target: Any = None,
    gains: Any = 1,
    start: Any = None,
    actuated: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    initial: Mapping[Any, Any] | None = None,
) -> Model:
    """Return the closed loop that takes `model` to `target`, with its `.certificate`.

    Args:
        target: An equilibrium from `analyse`, or a mapping or a sequence of numbers or expressions
            in parameters. The default is 0.
        gains: One gain, a sequence, a mapping or a `RuleBase`. New symbols become parameters.
        start: When control is switched on. The default is at once.
        actuated: The states that take an input. The default is all.
        parameters: Values for the new parameters, which are otherwise 1, or for the model's own.
        initial: New initial values, by name.
    """
    base = _as_rules(gains, "gains")
    plant = _declare(read_model(model, initial=initial), parameters, base, [target, start])
    reference = read_target(target, plant)
    return _design(plant, reference, base, start, read_actuated(actuated, plant.states))


@sympy_locked
def synchronise(
    master: Model,
    slave: Model,
    gains: Any = 1,
    start: Any = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    initial: Mapping[Any, Any] | None = None,
) -> Model:
    """Return one model in which `slave` is driven to follow `master`, with its `.certificate`.

    The slave's states keep their names, and the master's end in `_master`. The other arguments are
    as for `stabilise`, and `initial` is the slave's.
    """
    base = _as_rules(gains, "gains")
    slave = read_model(slave, "slave", initial)
    plant, reference = join(read_model(master, "master"), slave)
    return _design(_declare(plant, parameters, base, [start]), reference, base, start, slave.states)


def _as_rules(given: Any, kind: str) -> RuleBase:
    """Treat plain gains or a plain law as one rule that always fires."""
    if isinstance(given, Rule) or (
        isinstance(given, list | tuple) and any(isinstance(r, Rule) for r in given)
    ):
        given = RuleBase([given] if isinstance(given, Rule) else given)
    if isinstance(given, RuleBase):
        return given
    return RuleBase([Rule({}, **{kind: {} if given is None else given})])


def _declare(plant: Model, parameters: Any, base: RuleBase, mentions: list[Any]) -> Model:
    laws, gains = [rule.law for rule in base.rules], [rule.gains for rule in base.rules]
    return with_parameters(plant, parameters, [mentions, laws], gains)


def _resume(earlier: Certificate, loop: Model, keep_law: bool) -> LyapunovProblem:
    """Take up a closed loop's problem, trusting its law only if the equations are unchanged."""
    problem = earlier._problem
    if loop.states != problem.plant.states:
        raise UsageError("The model's certificate belongs to a model with other states.")
    if not keep_law or loop.rhs != earlier._loop:
        return dataclasses.replace(problem, plant=loop, branches=(Branch((), {}),))
    open_loop = dict(zip(loop.equations, problem.plant.rhs, strict=True))
    plant = dataclasses.replace(
        loop, equations=open_loop, outputs=problem.plant.outputs, certificate=None
    )
    return dataclasses.replace(problem, plant=plant)


def _bounded(work: Any) -> LyapunovProblem:
    try:
        return within(limit := limits.seconds("control design"), work)
    except OutOfTime:
        raise UsageError(
            f"No law within {limit:g} s: the model is too large. Try inputs on more states, "
            "or a smaller model."
        ) from None


def _design(
    plant: Model, reference: Law, base: RuleBase, start: Any, actuated: Sequence[sp.Symbol]
) -> Model:
    identity = sp.ImmutableMatrix.eye(len(reference))
    problem = LyapunovProblem(plant, reference, identity, read_start(start, plant))
    if max(theorems.orders(problem)) == 2:
        raise UsageError(
            "At order 2, feedback of the states alone cannot damp an oscillation. "
            "Write that equation as two of order 1, so that the velocity is a state."
        )
    certificate = decide(_bounded(lambda: _derive(problem, base, actuated)))
    if not certificate.holds:
        reason = f"{certificate.reason} {_advice(certificate._problem, base)}"
        certificate = dataclasses.replace(certificate, reason=reason)
        warn(f"This loop is not certified. {reason}", stacklevel=4)
    return _close(certificate)


def _advice(problem: LyapunovProblem, base: RuleBase) -> str:
    """Say what to change in a design that could not be certified."""
    gains = [
        gain
        for rule in base.rules
        if rule.law is None
        for gain in read_gains(rule.gains, problem, problem.law).values()
    ]
    if any(problem.at_values(gain) == 0 for gain in gains):
        return "Try gains above 0."
    if any(rule.law is not None for rule in base.rules):
        return "Try `gains` in place of each rule's `law`, or certify(loop, domain=...) on a box."
    if any(branch.premise for branch in problem.branches):
        return "Try rules that cover every state, or plain gains."
    if len(problem.law) < len(problem.reference):
        return "Try inputs on more states."
    return "Try larger gains, or certify(loop, domain=...) on a box around the target."


def _derive(
    problem: LyapunovProblem, base: RuleBase, actuated: Sequence[sp.Symbol]
) -> LyapunovProblem:
    """Try the global design, and with too few inputs for it, the local one."""
    designed = _with_global_law(problem, base, actuated)
    if len(actuated) == len(problem.reference) or all(r.law is not None for r in base.rules):
        return designed
    problem = at_equilibrium(problem, actuated)
    designed = dataclasses.replace(designed, rounding=problem.rounding)
    if is_provable(designed):
        return designed
    if len(theorems.groups(problem)) > 1 and not theorems.obstacle(problem):
        pooled = _with_global_law(problem, base, actuated, pooled=True)
        if is_provable(pooled):
            return pooled
    try:
        local, law, signals = riccati_design(problem, actuated)
    except UsageError as refusal:
        try:
            return with_region(designed, actuated)
        except UsageError:
            raise refusal from None
    designed = _with_branches(local, base, actuated, law, signals)
    return with_region(designed, actuated)


def _with_global_law(
    problem: LyapunovProblem, base: RuleBase, actuated: Sequence[sp.Symbol], pooled: bool = False
) -> LyapunovProblem:
    WITH_LAW.require(problem.plant._features)
    needed = any(rule.law is None for rule in base.rules)
    law = cancellation(problem, actuated, pooled) if needed else {}
    signals = {x: x - problem.reference[x] for x in actuated}
    return _with_branches(problem, base, actuated, law, signals)


def _with_branches(
    problem: LyapunovProblem, base: RuleBase, actuated: Sequence[sp.Symbol], law: Law, signals: Law
) -> LyapunovProblem:
    """Give each rule its whole law: its own, or `law` with feedback at the rule's gains."""
    branches = []
    for rule in base.rules:
        if rule.law is None:
            whole = with_feedback(law, read_gains(rule.gains, problem, actuated), signals)
        else:
            whole = read_law(rule.law, problem)
        if idle := [x.name for x in whole if x not in actuated]:
            raise UsageError(f"A rule's law acts on {idle[0]}, which is not actuated.")
        branches.append(Branch(read_premise(rule, problem), whole))
    return dataclasses.replace(problem, branches=tuple(branches), conjunction=base.conjunction)


def _close(certificate: Certificate) -> Model:
    """Build the closed loop, with the inputs and errors as outputs."""
    problem = certificate._problem
    plant, equations, outputs = problem.plant, {}, {}
    names = problem.label("u", problem.law)
    for left in plant.equations:
        x = left.state
        if x not in problem.law:
            continue
        u = problem.law[x]
        if problem.start is None:
            side = problem.rhs[x] + exact(u)
            equations[left] = decimals(multiply_out(side) if side.is_polynomial() else side)
        else:
            u = sp.Piecewise((0, t < decimals(problem.start)), (u, True))
            equations[left] = plant.equations[left] + u
        outputs[names[x]] = u
    outputs |= {e.name: decimals(value) for e, value in certificate.errors.items() if e != value}
    loop = dataclasses.replace(plant, infected=(), new_infections={}, disease_free={})
    loop = loop.replace(equations=equations, outputs=outputs)
    return loop.replace(certificate=dataclasses.replace(certificate, _loop=loop.rhs))
