import sympy as sp

from modelc import Model, Ordinary, delayed
from modelc.control.optimal import incidence
from tests.control.optimal.problems import E, I, S, u, v

D = Ordinary()


def test_new_infections_are_whole_terms_and_transfers_are_left_out():
    new = 0.5 * (1 - u) * S * delayed(I, 2) / (S + E + I)
    equations = {D(S): -new, D(E): new - 0.3 * E, D(I): 0.3 * E - (0.1 + v) * I}
    model = Model(equations, {u: 0, v: 0}, {S: 9, E: 0, I: 1}, infected=[E, I])
    assert sp.cancel(incidence(model) - new) == 0
    assert incidence(model.replace(infected=[])) is None
