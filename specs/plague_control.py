"""Fuzzy control of the Bombay plague models: four stabilisers and two synchronisers.

After Borah, Roy, Kapitaniak, Rajagopal and Volos (2021), section 3 and Tables 2 to 4. Control is
switched on at t = 10. The laws are derived and certified here, and have no division.

The paper's: three rules (positive, negative, zero) on x1 or its error, their breakpoints, and the
gains. Its stabilisers put no gain on x1, which is damped already. For p0 it damps x3 through the
input to x1, dividing by x1; the same gains act on x3 here.

Our choice: the gains marked OURS, which we could not read in the paper; the shapes of the
memberships, which add up to 1 and stay level beyond the last breakpoints; and the slave's order as
the common order of each synchronised pair, where the paper leaves the two orders different.
"""

from math import inf

from plague import alpha, p0, p1, p2, p3, p4, p5, x1

from modelc.control import Rule, RuleBase, error, stabilise, synchronise, trapezoid

START = 10
OURS = 1


def three_rules(variable, breakpoints, positive, negative, zero):
    """Give the gains on (x1, x2, x3) for a positive, a negative and a small `variable`."""
    a, b, c, d = breakpoints
    return RuleBase(
        [
            Rule({variable: trapezoid(c, d, inf, inf)}, gains=positive),
            Rule({variable: trapezoid(-inf, -inf, a, b)}, gains=negative),
            Rule({variable: trapezoid(a, b, c, d)}, gains=zero),
        ]
    )


def stabiliser(plant, *gains):
    rules = three_rules(x1, (-490, -10, 10, 1990), *gains)
    return stabilise(plant, gains=rules, start=START)


def synchroniser(master, slave, *gains):
    rules = three_rules(error(x1), (-1480, -20, 20, 1480), *gains)
    master = master.replace(parameters={alpha: slave.parameters[alpha]})
    return synchronise(master, slave, gains=rules, start=START)


models = {
    "p0": stabiliser(p0, (0, 1, 1), (0, 2.93, 3.76), (0, 2.93, OURS)),
    "p1": stabiliser(p1, (0, 1, 1), (0, 4.77, 2.12), (0, 1.3164, 6.247)),
    "p2": stabiliser(p2, (0, 1, OURS), (0, 3.92, OURS), (0, 5.98, OURS)),
    "p3": stabiliser(p3, (0, 1, OURS), (0, 4.57, 1.75), (0, 6.335, OURS)),
    "p0_to_p4": synchroniser(p4, p0, (1, 1, 1), (6.5, 9.5, 1), (6.5, 9.5, 13)),
    "p2_to_p5": synchroniser(p5, p2, (1, 1, 1), (7.5, 10.5, 1), (7.5, 10.5, 15)),
}
