"""Adaptive collocation at eight Radau IIA nodes: the default method.

On a step of length h, f is the polynomial through its values F_j at the nodes c_j, and

    Y_i = H_i + c0 F_i + c1 h^a sum_j A_ij F_j,    F_i = f(t + c_i h, Y_i),

where H is what the earlier steps contribute and A_ij is the fractional integral of the j-th
Lagrange polynomial up to c_i. The error along a step is of order 8 in h. At a = 1 this is the
Radau IIA method, of order 15 at the ends of steps.
"""

from modelc.runtime.collocation.march import Collocation

__all__ = ["Collocation"]
