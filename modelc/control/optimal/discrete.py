"""The problem on a mesh: the states that a control gives, and the cost's exact derivatives.

On each element a right side f is the quadratic through three Gauss nodes. A state is the integral
of that, projected on quadratics again. This is Galerkin's method, whose transpose is the same
method for the right-sided integral, so the discrete adjoint is as accurate as the states are.
A fourth node, of no weight, holds the exact value just before the element's end.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import rgamma

from modelc.control.optimal.problem import ControlProblem, ReadGroup
from modelc.runtime.exponentials import Array

NODES = 4
_FAR = 20  # In widths of an element. Beyond, its own Gauss rule integrates the kernel to 1e-8.
_DEGREES = np.arange(3)


def gauss(count: int) -> tuple[Array, Array]:
    """Return the Gauss rule of [0, 1]."""
    points, weights = leggauss(count)
    return (points + 1) / 2, weights / 2


POINTS, WEIGHTS = gauss(3)
# Row r holds the coefficients of x^r, and of (x - 1)^r, in the Lagrange polynomials of the nodes.
_ABOUT_START, _ABOUT_END = (np.linalg.inv((POINTS - x)[:, None] ** _DEGREES) for x in (0, 1))
_ROOTS, _SHARES = gauss(8)  # In x = root^2, which smooths a power of the time since an edge.


def lagrange(x: Array) -> Array:
    """Return the Lagrange polynomials of the Gauss nodes, along a new last axis."""
    return x[..., None] ** _DEGREES @ _ABOUT_START


class Mesh:
    """Elements between increasing `edges`. A control is linear on each, and continuous."""

    def __init__(self, edges: Array) -> None:
        self.edges, self.widths, self.size = edges, np.diff(edges), edges.size - 1
        self.span = float(edges[-1] - edges[0])
        self.weights = np.outer(self.widths, [*WEIGHTS, 0]).ravel()
        self.times = self.inside(np.append(POINTS, 1))
        self.masses = np.convolve(self.widths, [0.5, 0.5])  # The integral of each edge's hat.

    def inside(self, shares: Array) -> Array:
        """Return the times at these shares of each element, a little clear of its edges."""
        low, high = self.edges[:-1, None], self.edges[1:, None]
        clear = np.maximum(64 * np.spacing(abs(low) + abs(high)), 1e-9 * (high - low))
        return np.clip(low + (high - low) * shares, low + clear, high - clear).ravel()

    @cached_property
    def hats(self) -> Array:
        """The matrix from a control's values at the edges to those at the nodes."""
        shares, own = np.append(POINTS, 1), np.arange(self.size)
        hats = np.zeros((self.size, NODES, self.size + 1))
        hats[own, :, own], hats[own, :, own + 1] = 1 - shares, shares
        return hats.reshape(-1, self.size + 1)

    def densities(self, amounts: Array) -> Array:
        """Divide rows of amounts by the nodes' weights. A node of no weight gets 0."""
        return amounts / np.where(self.weights > 0, self.weights, np.inf)[:, None]

    def spread(self, values: Array, shares: Array) -> Array:
        """Interpolate values at the nodes, a row for each, to `inside(shares)`."""
        gaussian = values.reshape(self.size, NODES, -1)[:, :-1]
        return (lagrange(shares) @ gaussian).reshape(self.size * shares.size, -1)

    def at_edges(self, values: Array) -> Array:
        """Extrapolate values at the nodes to the edges, trusting the shorter element more."""
        ends = self.spread(values, np.array([0.0, 1.0]))
        left = (self.widths[1:] / (self.widths[:-1] + self.widths[1:]))[:, None]
        return np.vstack((ends[0], left * ends[1:-1:2] + (1 - left) * ends[2::2], ends[-1]))

    def integral(self, power: float, times: Array) -> Array:
        """Return the matrix from f at the nodes to I^power f at `times`. I^0 f is f."""
        result = np.zeros((times.size, self.size, NODES))
        since = (times[:, None] - self.edges[:-1]) / self.widths
        far = since > (1 if power in (0, 1) else _FAR)
        if power:
            weights = self.weights.reshape(-1, NODES) * rgamma(power)
            if power != 1:
                ages = times[:, None, None] - self.times.reshape(-1, NODES)
                weights = weights * np.power(ages, power - 1, where=far[..., None], out=result)
            result = weights * far[..., None]
        rows, near = np.nonzero((since > 0) & ~far)
        x, widths = since[rows, near, None], self.widths[near, None]
        factors = np.array([math.factorial(r) * rgamma(power + r + 1) for r in range(3)])
        begun = factors * x ** (power + _DEGREES)
        ended = factors * np.maximum(x - 1, 0) ** (power + _DEGREES) * (x > 1)
        result[rows, near, :-1] = widths**power * (begun @ _ABOUT_START - ended @ _ABOUT_END)
        return result.reshape(times.size, -1)


class Projection:
    """From a function's values at `times` to the nodes. It may be rough a `delay` after an edge."""

    def __init__(self, mesh: Mesh, delay: float) -> None:
        edges = mesh.edges
        cuts = np.union1d(edges, np.minimum(edges + delay, edges[-1]))
        owners = edges.searchsorted(cuts[:-1], "right") - 1
        lengths, widths = np.diff(cuts)[:, None], mesh.widths[owners, None]
        offsets = lengths * _ROOTS**2
        shares = ((cuts[:-1] - edges[owners])[:, None] + offsets) / widths
        weights = 2 * _ROOTS * _SHARES * lengths / widths
        self._rules = (lagrange(shares) * weights[..., None] / WEIGHTS).transpose(0, 2, 1)
        self._firsts = cuts.searchsorted(edges[:-1])
        ends = mesh.times[NODES - 1 :: NODES] if delay else edges[1:]
        self.times = np.concatenate(((cuts[:-1, None] + offsets).ravel(), ends))

    def __call__(self, values: Array) -> Array:
        """Take a row for each of `times`, and return one for each node."""
        count, width = self._firsts.size, values.shape[1]
        pieces = self._rules @ values[:-count].reshape(-1, _ROOTS.size, width)
        if len(pieces) > count:
            pieces = np.add.reduceat(pieces, self._firsts)
        return np.concatenate((pieces, values[-count:, None]), axis=1).reshape(-1, width)


# Runs and their derivatives.
#
# The unknowns of a run are the right sides F at the nodes. What the equations read, present and
# delayed states alike, is Z = base + R F, where R is causal. So each linear system is solved by one
# sweep over the elements: forwards for changes, and backwards for the adjoint.

_SETTLED = 1e-5  # A Newton step of this relative size leaves an error near its square.
_ITERATIONS = 12


class NoRun(ArithmeticError):
    """The equations could not be solved on the element that starts at this time."""

    def __init__(self, time: float) -> None:
        self.time = time


class Discrete:
    """A problem on one mesh. Controls have a row for each edge, and all else one for each node."""

    def __init__(self, problem: ControlProblem, mesh: Mesh) -> None:
        self.problem, self.mesh = problem, mesh
        self.base = np.empty((mesh.times.size, problem.reads))
        self.groups: list[tuple[ReadGroup, Array]] = []
        for memory in problem.memories:
            project = Projection(mesh, memory.delay)
            self.base[:, memory.reads] = project(problem.unforced(memory, project.times))
            matrix = project(self._response(memory, project.times, bool(memory.delay)))
            if not memory.delay:
                matrix[np.diag_indices_from(matrix)] += memory.c0
            self.groups.append((memory, matrix))
        own = np.arange(mesh.size)
        self.blocks = np.zeros((mesh.size, NODES, problem.reads, NODES, problem.states))
        for memory, matrix in self.groups:
            diagonal = matrix.reshape(mesh.size, NODES, mesh.size, NODES)[own, :, own]
            self.blocks[:, :, memory.reads, :, memory.states] = diagonal

    def _response(self, memory: ReadGroup, times: Array, present: bool) -> Array:
        then = times - memory.delay
        matrix = memory.c1 * self.mesh.integral(memory.power, then)
        return matrix + memory.c0 * self.mesh.integral(0, then) if present and memory.c0 else matrix

    def read_at(self, times: Array, rates: Array) -> Array:
        """Return Z between the nodes, without projecting it."""
        reads = np.empty((times.size, self.problem.reads))
        for memory, _ in self.groups:
            forced = self._response(memory, times, True) @ rates[:, memory.states]
            reads[:, memory.reads] = self.problem.unforced(memory, times) + forced
        return reads

    def respond(self, rates: Array, nodes: slice = slice(None)) -> Array:
        """Return R F at some nodes, from the rows of F that are given. F may have a third axis."""
        count, shape = len(rates), rates.shape[2:]
        if len(self.groups) == 1:
            flat = self.groups[0][1][nodes, :count] @ rates.reshape(count, -1)
            return flat.reshape(-1, *rates.shape[1:])
        result = np.empty((self.mesh.times[nodes].size, self.problem.reads, *shape))
        for memory, matrix in self.groups:
            flat = matrix[nodes, :count] @ rates[:, memory.states].reshape(count, -1)
            result[:, memory.reads] = flat.reshape(len(result), -1, *shape)
        return result

    def recall(self, weights: Array, nodes: slice = slice(None), first: int = 0) -> Array:
        """Return R' G at some nodes, from the rows of G from `first` on."""
        if len(self.groups) == 1:
            return self.groups[0][1][first:, nodes].T @ weights[first:]
        result = np.zeros((self.mesh.times[nodes].size, self.problem.states))
        for memory, matrix in self.groups:
            result[:, memory.states] += matrix[first:, nodes].T @ weights[first:, memory.reads]
        return result

    def inverses(self, jacobians: Array, elements: slice = slice(None)) -> Array:
        """Invert each element's own block of 1 - J R."""
        blocks, size = self.blocks[elements], NODES * self.problem.states
        own = jacobians @ blocks.reshape(len(jacobians), -1, size)
        try:
            return np.asarray(np.linalg.inv(np.eye(size) - own.reshape(-1, size, size)), float)
        except np.linalg.LinAlgError:
            return np.full((len(own), size, size), np.nan)

    def run(self, controls: Array, guess: Array | None = None) -> "Run":
        """Solve the equations: all at once from a good guess of F, or else element by element."""
        if guess is not None:
            run = Run(self, controls, guess)
            for _ in range(_ITERATIONS // 2):
                if not run.is_finite:
                    break
                defect = run.values[:, : self.problem.states] - run.rates
                last, run = run, Run(self, controls, run.rates + run.sweep(defect))
                if _is_settled(run.reads - last.reads, run.reads) and run.is_finite:
                    return run
        run = Run(self, controls, self._march(self.mesh.hats @ controls))
        if not run.is_finite:
            raise NoRun(self.mesh.edges[np.argmin(run.finite_nodes) // NODES])
        return run

    def _march(self, controls: Array) -> Array:
        count, functions = self.problem.states, self.problem.functions
        rates = np.zeros((self.mesh.times.size, count))
        for element in range(self.mesh.size):
            own = slice(NODES * element, NODES * element + NODES)
            rates[own] = rates[own.start - 2]
            reads = self.base[own] + self.respond(rates[: own.stop], own)
            for _ in range(_ITERATIONS):
                values, slopes = functions(self.mesh.times[own], reads, controls[own])
                jacobians = slopes[:, :count, : self.problem.reads]
                inverse = self.inverses(jacobians, slice(element, element + 1))[0]
                rates[own] += (inverse @ (values[:, :count] - rates[own]).ravel()).reshape(
                    NODES, -1
                )
                last, reads = reads, self.base[own] + self.respond(rates[: own.stop], own)
                if _is_settled(reads - last, reads):
                    break
            else:
                raise NoRun(self.mesh.edges[element])
        return rates


def _is_settled(change: Array, values: Array) -> bool:
    sizes = abs(values).max(axis=0)
    return bool((abs(change) <= _SETTLED * sizes + 1e-15 * sizes.max()).all())


class Run:
    """The states under given controls, with the cost, the limits and their derivatives.

    The `excesses`, which must not be positive, are those of each cap at each node, and then those
    of the budgets. Derivatives by the controls are by their flattened array.
    """

    def __init__(self, discrete: Discrete, controls: Array, rates: Array) -> None:
        self.discrete, self.controls, self.rates = discrete, controls, rates
        self.problem, self.mesh = problem, mesh = discrete.problem, discrete.mesh
        self.reads, self.inputs = discrete.base + discrete.respond(rates), mesh.hats @ controls
        self.values, self.slopes = problem.functions(mesh.times, self.reads, self.inputs)
        self.values[:-1, problem.final] = self.slopes[:-1, problem.final] = 0
        self.finite_nodes = np.isfinite(self.values.sum(axis=1) + self.slopes.sum(axis=(1, 2)))
        self.is_finite = bool(self.finite_nodes.all())
        running, final = self.values[:, problem.running], self.values[-1, problem.final]
        self.cost = float(mesh.weights @ running + final)
        self.size = float(mesh.weights @ abs(running) + abs(final))
        spent = mesh.weights @ self.values[:, problem.budgets]
        self.excesses = np.append(self.values[:, problem.caps], spent - problem.allowances)
        self.jacobians = self.slopes[:, : problem.states, : problem.reads]

    @cached_property
    def cap_units(self) -> Array:
        """The size of each cap."""
        excesses = self.values[:, self.problem.caps]
        return self.problem.cap_units(self.mesh.times, self.reads, self.inputs, excesses)

    @cached_property
    def units(self) -> Array:
        """The size of the limit that belongs to each of the `excesses`."""
        spending = self.mesh.weights @ abs(self.values[:, self.problem.budgets])
        caps = np.tile(self.cap_units, self.mesh.times.size)
        return np.append(caps, self.problem.budget_units(spending))

    @cached_property
    def _inverses(self) -> Array:
        return self.discrete.inverses(self.jacobians)

    def sweep(self, forcing: Array) -> Array:
        """Solve X = J R X + forcing. A third axis holds several forcings."""
        count, size = self.mesh.size, NODES * self.problem.states
        result = (self._inverses @ forcing.reshape(count, size, -1)).reshape(forcing.shape)
        by_node = self._inverses.reshape(count, size, NODES, -1).transpose(0, 2, 1, 3)
        gains = by_node @ self.jacobians.reshape(count, NODES, self.problem.states, -1)
        gains = gains.transpose(0, 2, 1, 3).reshape(count, size, -1)
        blocks = result.reshape(count, size, -1)
        for element in range(1, count):
            first = NODES * element
            past = self.discrete.respond(result[:first], slice(first, first + NODES))
            blocks[element] += gains[element] @ past.reshape(gains.shape[2], -1)
        return result

    def _sweep_back(self, forcing: Array) -> Array:
        """Solve X = R' (J' X + forcing)."""
        result, passed = self.discrete.recall(forcing), np.zeros_like(forcing)
        for element in reversed(range(self.mesh.size)):
            own = slice(NODES * element, NODES * element + NODES)
            known = result[own] + self.discrete.recall(passed, own, own.stop)
            result[own] = (known.ravel() @ self._inverses[element]).reshape(NODES, -1)
            passed[own] = (result[own, None] @ self.jacobians[own])[:, 0]
        return result

    def multipliers(self, prices: Array) -> Array:
        """Return each function's factor in the Lagrangian, given those of the `excesses`.

        At a Gauss node, those of the right sides are the adjoints times its weight.
        """
        problem, weights = self.problem, self.mesh.weights
        factors = np.zeros_like(self.values)
        capped = prices.size - problem.allowances.size
        factors[:, problem.running], factors[-1, problem.final] = weights, 1
        factors[:, problem.caps] = prices[:capped].reshape(weights.size, -1)
        factors[:, problem.budgets] = np.outer(weights, prices[capped:])
        forcing = (factors[:, None] @ self.slopes)[:, 0, : problem.reads]
        factors[:, : problem.states] = self._sweep_back(forcing)
        return factors

    def gradient(self, factors: Array) -> Array:
        """Return the gradient of the Lagrangian with these `multipliers`, from the adjoint."""
        by_input = (factors[:, None] @ self.slopes)[:, 0, self.problem.reads :]
        return (self.mesh.hats.T @ by_input).ravel()

    @cached_property
    def tangents(self) -> tuple[Array, Array]:
        """The derivatives by the controls: of F, and of Z and the controls at the nodes."""
        problem, nodes = self.problem, self.mesh.times.size
        inputs = np.kron(self.mesh.hats, np.eye(len(problem.controls)))
        inputs = inputs.reshape(nodes, len(problem.controls), -1)
        rates = self.sweep(self.slopes[:, : problem.states, problem.reads :] @ inputs)
        return rates, np.concatenate((self.discrete.respond(rates), inputs), axis=1)

    def excess_slopes(self) -> Array:
        """Return the Jacobian of the `excesses`."""
        moves, size = self.tangents[1], self.controls.size
        spending = self.mesh.weights[:, None, None] * self.slopes[:, self.problem.budgets]
        caps = (self.slopes[:, self.problem.caps] @ moves).reshape(-1, size)
        return np.vstack((caps, np.tensordot(spending, moves, ([0, 2], [0, 1]))))

    def hessian(self, factors: Array) -> Array:
        """Return the Hessian of the Lagrangian with these `multipliers`."""
        functions, size = self.problem.functions, self.controls.size
        local = functions.curvature(self.mesh.times, self.reads, self.inputs, factors)
        bent = functions.curved
        moves = self.tangents[1][:, bent]
        return moves.reshape(-1, size).T @ (local[:, bent][:, :, bent] @ moves).reshape(-1, size)
