"""The characteristic roots: counting those in the right half plane, and finding the nearest.

The contour is the boundary of a sector of an annulus, which is a rectangle in z = log s. Its radii
come from bounds that leave no root outside it, and by symmetry its upper half is enough.
"""

import itertools
from typing import NamedTuple

import numpy as np

from modelc.analysis.stability.linearisation import Linear, spectral_radius
from modelc.equations.evaluation import Array

BOUNDARY = 1e-9  # A root whose argument is this close to pi/2 is on the imaginary axis.


MAX_ENTRIES = 20_000_000  # Of all the matrices on one path.
MAX_POINTS = 400_000
_LARGEST_EXPONENT = 300.0


class Undecided(Exception):
    """The roots cannot be located reliably. The message says why."""


def count_roots(linear: Linear, angle: float) -> int:
    """Count the non-zero roots with |arg s| < `angle`, which is close to pi/2."""
    return wind(linear, angle)[0]


def wind(linear: Linear, angle: float) -> tuple[int, Array]:
    """Do as `count_roots`, and also return the points that resolve the ray at `angle`."""
    inner, outer = log_radii(linear)
    ray = 1j * angle
    junction = quiet_radius(linear, inner, outer, angle)
    # Beyond the junction the delayed terms are a factor that cannot wind around zero.
    plain, at = linear.undelayed(), np.array([junction + ray])
    traced = [
        *_traces(plain, [outer, outer + ray, junction + ray]),
        *_traces(linear, [junction + ray, inner + ray, inner]),
    ]
    turn = sum(np.angle(phase[1:] / phase[:-1]).sum() for _, phase in traced)
    turn += np.angle(np.linalg.eigvals(np.linalg.solve(plain.matrix(at), linear.matrix(at)))).sum()
    z = np.concatenate([z for z, _ in traced])
    return round(turn / np.pi), np.unique(z[z.imag == angle])


def log_radii(linear: Linear) -> tuple[float, float]:
    """Return the logarithms of two radii between which lie all roots with Re s >= 0 but zero."""
    outer = _outer_radius(linear)
    return min(_inner_radius(linear), outer - 3), outer + 1


def _outer_radius(linear: Linear) -> float:
    """A root needs y = (I - c0 J0)^-1 (c0 (delayed terms) + c1 s^-power (all terms)) y."""
    c0, c1, power = linear.weights
    sizes = abs(linear.jacobians)
    try:
        inverse = np.linalg.inv(np.eye(linear.size) - c0[:, None] * linear.jacobians[0])
    except np.linalg.LinAlgError:
        raise Undecided("the equations are on the edge of being ill posed") from None
    lasting = abs(inverse * c0) @ sizes[1:].sum(axis=0)
    if spectral_radius(lasting) >= 1:
        raise Undecided("delayed terms act at once, through c0, too strongly to bound the roots")
    z = float((np.log(c1 * sizes.max()) / power).min()) - 1
    while (
        spectral_radius(lasting + abs(inverse) * c1 * np.exp(-power * z) @ sizes.sum(axis=0)) >= 1
    ):
        z += 0.5 / power.max()
        if z * power.max() > _LARGEST_EXPONENT:
            raise Undecided("the orders are too far apart")
    if linear.has_delay and z > 2 * _LARGEST_EXPONENT:
        raise Undecided("the order is too small for the model's fastest rates")
    return z


def _inner_radius(linear: Linear) -> float:
    """Go down until M(s) is close to M(0), or, if zero is a root, to the limit of rounding."""
    _, c1, power = linear.weights
    sizes = abs(linear.jacobians)
    values = abs(linear.eigenvalues())
    if not values.all():
        slowest = min([sizes.max(), *values[values > 0]])
        wanted = (np.log(c1 * 1e-6 * slowest) / power).min()
        return float(max(wanted, (np.log(c1 * 1e-12 * sizes.max()) / power).max()))
    inverse = abs(np.linalg.inv(linear.jacobians.sum(axis=0)))
    lag = np.tensordot(linear.delays, sizes[1:], 1)
    z = min(float((np.log(c1 * values.min()) / power).min()), _LARGEST_EXPONENT / 2)
    while spectral_radius(inverse @ (np.diag(np.exp(power * z) / c1) + np.exp(z) * lag)) > 0.3:
        z -= 1 / power.min()
    return z


def quiet_radius(linear: Linear, inner: float, outer: float, angle: float) -> float:
    """Return the log radius on a ray beyond which the delayed terms have a loop gain below 1."""
    if not linear.has_delay:
        return inner
    plain = linear.undelayed()
    z, _ = trace(plain, inner + 1j * angle, outer + 1j * angle, strict=False)
    inverse = np.linalg.inv(plain.matrix(z))
    gains = [inverse @ jacobian for jacobian in linear.jacobians[1:]]
    gain = spectral_radius(gains[0] if len(gains) == 1 else sum(map(abs, gains)))
    loud = np.flatnonzero(gain > max(0.7, (1 + gain[-1]) / 2))
    return float(z[min(loud[-1] + 1, len(z) - 2)].real) if len(loud) else inner


def _traces(linear: Linear, corners: list[complex]) -> list[tuple[Array, Array]]:
    return [trace(linear, a, b) for a, b in itertools.pairwise(corners) if a != b]


def trace(linear: Linear, start: complex, end: complex, strict: bool = True) -> tuple[Array, Array]:
    """Return points on a segment, and the phase of det M at each.

    Steps are halved until the phase, the logarithmic derivative and each delay's own phase all
    change little over them. The second cannot overlook a double root, as the phase alone would.
    """
    count = 9 + int(4 * abs(end - start) * linear.weights[2].max())
    z = np.linspace(start, end, count, dtype=complex)
    phase, rate = _sample(linear, z)
    while True:
        step = abs(np.diff(z))
        coarse = (abs(np.angle(phase[1:] / phase[:-1])) > 1) | (
            step * np.maximum(rate[1:], rate[:-1]) > 0.5
        )
        divisible = step > 1e-13 * (1 + abs(z[1:]))
        if strict and (coarse & ~divisible).any():
            raise Undecided("a root lies too close to the boundary of stability")
        where = np.flatnonzero(coarse & divisible)
        if not len(where):
            return z, phase
        if len(z) + len(where) > min(MAX_POINTS, MAX_ENTRIES / linear.size**2):
            raise Undecided("a delay is too long for the model's fastest rates")
        middle = (z[where] + z[where + 1]) / 2
        new = (middle, *_sample(linear, middle))
        z, phase, rate = (
            np.insert(a, where + 1, b) for a, b in zip((z, phase, rate), new, strict=True)
        )


def _sample(linear: Linear, z: Array) -> tuple[Array, Array]:
    """Return the phase of det M, and a rate at which it may change with z."""
    matrices = linear.matrix(z)
    phase = np.linalg.slogdet(matrices)[0]
    singular = phase == 0
    matrices[singular], phase[singular] = np.eye(linear.size), 1
    rate = abs(np.trace(np.linalg.solve(matrices, linear.slope(z)), axis1=1, axis2=2))
    if len(linear.delays):
        rate = np.maximum(rate, np.exp(z.real) * linear.delays.max())
    return phase, np.where(singular, np.inf, rate)


# As z = log s, a root is on the axis where Im z = pi/2, for any frequency and operators.

AXIS = np.pi / 2
MAX_NEAR = 12  # Roots of one block, where they have to be searched for.
_ITERATIONS = 8


class Roots(NamedTuple):
    """How many roots are in the right half plane, and those nearest to its upper boundary.

    `margin` is the least distance of those from the axis, up to 1: as an angle, or as |Re s| times
    the longest delay if that is more.
    """

    unstable: int
    near: Array
    margin: float


def find_roots(linear: Linear) -> Roots:
    """Count and locate the roots other than 0, or raise `Undecided`."""
    if _is_plain(linear):
        return _from_eigenvalues(linear)
    parts = [block.merged() for block in linear.merged().blocks()]
    found = [_from_eigenvalues(part) if _is_plain(part) else _search(part) for part in parts]
    counts, near, margins = zip(*found, strict=True)
    return Roots(sum(counts), np.concatenate(near), min(margins))


def is_unstable(z: Array) -> Array:
    """Tell which roots `find_roots` counts."""
    return abs(z.imag) < AXIS - BOUNDARY


def _is_plain(linear: Linear) -> bool:
    return linear.has_one_operator and not linear.has_delay


def _from_eigenvalues(linear: Linear) -> Roots:
    """An eigenvalue v has the root with s^power = c1 v / (1 - c0 v)."""
    if not linear.size:
        return Roots(0, np.zeros(0, complex), 1.0)
    c0, c1, power = linear.weights[:, 0]
    values = np.linalg.eigvals(linear.jacobians.sum(axis=0)).astype(complex)
    values = values[(values != 0) & (c0 * values != 1)]
    powers = c1 * values / (1 - c0 * values)
    z = (np.log(abs(powers)) + 1j * abs(np.angle(powers))) / power
    upper = (values.imag >= 0) & (z.imag > 0) & (z.imag < np.pi)
    return Roots(int(is_unstable(z).sum()), z[upper], abs(z.imag - AXIS).min(initial=1))


def _search(linear: Linear) -> Roots:
    """Start Newton's method from each point of the axis where its step is locally shortest."""
    count, z = wind(linear, AXIS - BOUNDARY)

    def weight(z: Array) -> Array:
        return np.maximum(1, np.exp(z.real) * linear.delays.max(initial=0))

    lengths = abs(steps_to_roots(linear, z)[:, 0]) * weight(z)
    padded = np.r_[np.inf, lengths, np.inf]
    dips = np.flatnonzero((lengths <= padded[:-2]) & (lengths < padded[2:]) & (lengths < 0.7))
    found = refine_roots(linear, z[dips[np.argsort(lengths[dips])[:MAX_NEAR]]])
    found = found[np.isfinite(found)]
    repeated = np.tril(abs(found[:, None] - found) < 1e-7, -1).any(axis=1)
    distances = abs(found.imag - AXIS) * weight(found)
    return Roots(count, found[~repeated & (distances < 1)], distances.min(initial=1))


def steps_to_roots(linear: Linear, z: Array) -> Array:
    """Return each point's steps back that make the linearised M singular, shortest first."""
    matrices = linear.matrix(z)
    singular = np.linalg.slogdet(matrices)[0] == 0
    matrices[singular] = linear.matrix(z[singular] + 1e-13)
    rates = np.linalg.eigvals(np.linalg.solve(matrices, linear.slope(z)))
    steps = 1 / np.where(abs(rates) > 1e-100, rates, 1e-100)
    return np.take_along_axis(steps, np.argsort(abs(steps), axis=1), axis=1)


def refine_roots(linear: Linear, starts: Array) -> Array:
    """Return the root that Newton's method reaches from each start, or NaN if it is lost."""
    z, lengths = starts.astype(complex), np.full(len(starts), np.inf)
    longest = linear.delays.max(initial=0)
    for _ in range(_ITERATIONS):
        moving = np.flatnonzero((lengths > 1e-8) & np.isfinite(z))
        if not len(moving):
            break
        steps = steps_to_roots(linear, z[moving])[:, 0]
        lengths[moving] = abs(steps)
        z[moving] -= steps / np.maximum(1, 2 * abs(steps))
        z[(abs(z.imag - AXIS) > 1.2) | (np.exp(z).real * longest < -20)] = np.nan
    return np.where(lengths < 1e-7, z, np.nan)
