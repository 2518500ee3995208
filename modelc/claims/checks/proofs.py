"""Checks of theorems: regions, Ulam-Hyers constants, global stability and Lyapunov functions."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import sympy as sp

from modelc.algebra.terms import collect, multiply_out
from modelc.analysis.bounds import bound_on, positivity
from modelc.analysis.equilibria import find_equilibria
from modelc.analysis.equilibrium import Equilibrium
from modelc.analysis.global_stability import TOO_LARGE, judge_globally
from modelc.analysis.global_stability.at_equilibrium import Unproved
from modelc.analysis.global_stability.authors_function import Witness, check_function
from modelc.analysis.lipschitz import lipschitz_bounds
from modelc.analysis.r0 import reproduction_number
from modelc.analysis.study import Study
from modelc.arguments import fresh_name
from modelc.claims import kinds
from modelc.claims.arithmetic import Point
from modelc.claims.checks.equilibria import StatedState, all_agree
from modelc.claims.scope import Scope
from modelc.claims.verdicts import Check, Finding, Phrase, agree, show, spell
from modelc.codegen import build
from modelc.errors import unknown_name
from modelc.limits import TooLarge
from modelc.runtime.solution import smooth_times

_NUDGE = 1e-4  # The size of a trial defect, as a share of the box over the constant.


def region(claim: kinds.Region, scope: Scope) -> Check:
    model = scope.model
    total, bound = (model.plain(sp.sympify(x)) for x in (claim.expression, claim.bound))
    weights = collect(multiply_out(total), model.states)
    if not weights or not weights.keys() <= set(model.states) or bound.has(*model.states):
        remedy = "Give a weighted sum of states, and a bound in the parameters."
        raise scope.error("This claim does not bound a total.", remedy)
    scope.generalise([bound])
    stated = scope.function(bound, *(weights.get(x, sp.S.Zero) for x in model.states))

    def test(point: Point) -> Finding:
        system, (limit, *sizes) = scope.study(point), map(float, stated(point))
        if not (signs := positivity(system)).invariant:
            return Finding(None, f"Non-negative states are not known to stay so. {signs.reason}")
        inward = system.equations.inward
        found = bound_on(system, {inward(x): inward(weight) for x, weight in weights.items()})
        text = "No bound could be proved."
        if found is not None:
            value, formula = system.number(found), system.equations.outward(found)
            text = Phrase("the total is bounded by ", show(formula), " = ", spell(value))
            if value <= limit or agree(limit, value, claim.tolerance):
                return Finding(True, text, exact=value <= limit)
        return next(_escapes(system, np.array(sizes), limit), Finding(None, text))

    return Check(Phrase(show(total), " <= ", show(bound), " is invariant and attracts"), test)


def _escapes(system: Study, weights: np.ndarray, limit: float) -> Iterator[Finding]:
    """Yield each equilibrium outside the region, and each corner at which the total grows."""
    if not system.equations.autonomous:
        return
    names = [x.name for x in system.model.states]
    for point in find_equilibria(system).points:
        y = np.array(list(point.state.values()))
        if not point.negative and weights @ y > limit and not agree(weights @ y, limit, None):
            text = f"the total is {spell(weights @ y)} at an equilibrium"
            yield Finding(False, text, dict(zip(names, y.tolist(), strict=True)))
    if len({tuple(kernel) for kernel in system.weights.T[weights != 0]}) > 1 or limit < 0:
        return
    for i in np.flatnonzero(weights > 0):
        y = limit / weights[i] * np.eye(len(weights))[i]
        rate, size = (weights @ system.equations.rates(y, system.p, sizes=x) for x in (False, True))
        if rate > 1e-6 * abs(size):
            text = f"on the boundary the total grows at the rate {spell(rate)}"
            yield Finding(False, text, dict(zip(names, y.tolist(), strict=True)))


def ulam_hyers(claim: kinds.UlamHyers, scope: Scope) -> Check:
    model, stated = scope.model, scope.function(scope.model.plain(sp.sympify(claim.constant)))
    taken = {x.name for x in (*model.states, *model.parameters, *model.derived)}
    defects = [sp.Symbol(fresh_name(f"defect{i}", taken)) for i in range(len(model.states))]
    pairs = zip(model.written.equations.items(), defects, strict=True)
    equations = {left: side + defect for (left, side), defect in pairs}
    forced = model.replace(equations=equations, parameters=dict.fromkeys(defects, 0))
    module = cache(lambda: build(forced))

    def test(point: Point) -> Finding:
        constant = float(stated(point)[0])
        found = lipschitz_bounds(scope.study(point), claim.bounds)
        proved = np.inf if found.ulam_hyers is None else found.ulam_hyers
        text = f"L = {spell(found.sound_constant)} gives the constant {spell(proved)}"
        if proved <= constant or (proved < np.inf and agree(constant, proved, claim.tolerance)):
            return Finding(True, text)
        low, high = np.array(list(found.bounds.values())).T[:, :, None]
        size = _NUDGE * (high - low).max() / max(constant, 1e-3)
        values, start = model._names.split(point)
        options = {"initial": start, "rtol": 1e-10, "atol": 1e-7 * size * max(constant, 1e-3)}
        exact = module().solve(parameters=values, **options)
        x = exact(times := smooth_times(exact))
        for defect, push in ((defect.name, s * size) for defect in defects for s in (1, -1)):
            y = module().solve(parameters=values | {defect: push}, **options)(times)
            inside = ((low <= [x, y]) & ([x, y] <= high)).all(axis=(0, 1))
            ratio = abs(y - x).sum(axis=0)[np.logical_and.accumulate(inside)].max(initial=0) / size
            if ratio > 1.001 * constant:
                return Finding(False, f"a constant defect e moves the solution by {ratio:.4g} e")
        return Finding(None, f"{text}, and no defect was found that needs more than is stated")

    return Check(Phrase("Ulam-Hyers stable with the constant ", show(claim.constant)), test)


def globally_stable(claim: kinds.GloballyStable, scope: Scope) -> Check:
    state = StatedState(scope, claim.state)

    def test(point: Point, found: Equilibrium) -> Finding:
        system = scope.study(point)
        points = find_equilibria(system).points
        r0 = reproduction_number(system, sensitivities=False) if system.model.infected else None
        stays_positive, formula = positivity(system).invariant, r0 and r0.expression
        judged = judge_globally(system, _among(found, points), points, stays_positive, formula)
        return Finding(judged.globally_stable, judged.global_reason, exact=bool(judged.lyapunov))

    return Check(Phrase(state.text, " is globally stable"), state.testing(test))


def _among(found: Equilibrium, points: tuple[Equilibrium, ...]) -> Equilibrium:
    """Return the listed equilibrium that this is, whose zeros are exact."""
    entries = list(found.state.values())
    same = (x for x in points if all_agree(entries, list(x.state.values()), None))
    return next(same, found)


def lyapunov_function(claim: kinds.LyapunovFunction, scope: Scope) -> Check:
    state, model = StatedState(scope, claim.state), scope.model
    known = {x.name: x for x in (*model.states, *model.parameters)}
    stars = [f"{x.name}_star" for x in model.states]
    V = model.plain(sp.sympify(claim.V))
    for name in sorted(x.name for x in V.free_symbols):
        if name not in (*known, *stars):
            raise scope.error(str(unknown_name("symbol", name, [*known, *stars])))
    V = V.xreplace({x: known[x.name] for x in V.free_symbols if x.name in known})
    if not V.has(*model.states):
        raise scope.error("This V holds no state.", "Write it in the states of the model.")

    def test(point: Point, found: Equilibrium) -> Finding:
        system = scope.study(point)
        rest = _among(found, find_equilibria(system).points).state.values()
        try:
            outcome = check_function(system, dict(zip(system.x, rest, strict=True)), V)
        except (Unproved, TooLarge) as reason:
            return Finding(None, str(reason) or TOO_LARGE)
        if not isinstance(outcome, Witness):
            return Finding(True, Phrase("D V <= ", show(outcome, "a sum of losses")), exact=True)
        problem = "V rises at the rate" if outcome.rises else "V is below its value at rest by"
        return Finding(False, f"{problem} {spell(outcome.amount, 4)}", outcome.state)

    return Check(
        Phrase("V = ", show(claim.V), " is a Lyapunov function at ", state.text),
        state.testing(test),
    )
