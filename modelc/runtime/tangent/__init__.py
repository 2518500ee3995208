"""How fast small perturbations of a solution grow: the numbers behind Lyapunov exponents.

Both methods solve the model together with copies of its linearisation, D v = J(t) v, and keep the
vectors v apart by Gram-Schmidt. They return times and, at each, the logarithm of the growth so far.
"""
