"""The structs that the compiled code works on. `n` counts states, and a row has 8 nodes."""

from modelc.runtime.jit import compiled, inlined, invoke
from modelc.runtime.jit.structs import Floats, Integers, Rows, Struct


class Sparse(Struct):
    """Eight complex matrices I - J W side by side, and their LU factors: see `sparse`."""

    ready: bool  # False until they are laid out, and if they would be too large.
    products: int  # In one factorisation.
    place: Integers  # (n) each state's position.
    starts: Integers  # (n + 1) where each row begins,
    diagonal: Integers  # (n) where its pivot is,
    columns: Integers  # and the column of each number.
    where: Integers  # (entries) the number to which each derivative belongs.
    values: Rows  # In real and imaginary parts.
    vector: Rows  # (n, 2)


class Krylov(Struct):
    """What the iterative solution of Newton's equations works on."""

    slopes: Rows  # (entries) the Jacobian at each node.
    weights: Rows  # (n) of the norm.
    residual: Rows  # (n)
    correction: Rows  # (n)
    moves: Rows  # (n + lags) scratch.
    directions: Rows  # (24, n)
    images: Rows  # (24, n) the matrix times each, made orthogonal,
    lengths: Floats  # (24) and their squared lengths.


class Newton(Struct):
    """The Jacobian, and what Newton's method has made of it."""

    entries: int
    row: Integers  # (entries)
    state: Integers  # (entries) by which state each derivative is taken,
    column: Integers  # (entries) and that again, or n plus the lag if it is delayed.
    slopes: Floats  # (8, entries) their values at each node.
    node: int  # The node at which to take them next,
    inward: bool  # and from which side, at the edge of f's domain.
    spectrum: Rows  # (powers, 2) the eigenvalues of A,
    transform: Rows  # (24) and the way to and from its eigenvectors.
    factored_h: float  # The step for which a matrix is factorised, or -1,
    whole: bool  # and whether it has a Jacobian for each node.
    stiffness: float  # The fastest decay in the last Jacobian.
    used: bool  # Whether the step being tried needed Newton's method.
    iterations: int  # How many that step took.
    failures: int  # Attempts in a row without a solution.
    weights: Rows  # (n + lags, 2) W, in real and imaginary parts.
    sparse: Sparse  # The complete factors,
    incomplete: Sparse  # and those without fill, which are laid out if the others are costly.
    mirror: Integers  # (entries) in that case, the derivative across the diagonal, or -1.
    complete: bool  # Whether to use the complete ones,
    decoupled: bool  # and whether any have been factorised in this solve.
    budget: float  # The most products that a complete factorisation may take now.
    spent: int  # Krylov iterations since the last factorisation.
    mode: Rows  # (n, 2) scratch for `find_root`, as are
    change: Rows  # (n + lags, 2) and
    gain: Rows  # (2).
    krylov: Krylov


RUNNING, FINISHED, EVENT, STALLED, NO_JUMP, POLE = range(6)  # How a burst ends.
FRESH, ARRIVED, SETTLING, STEPPING = range(4)  # What the solve does next: see `stepper`.


class Clock(Struct):
    """Time is `anchor + offset`, where the anchor is the last breakpoint.

    Steps just after a breakpoint can then be far shorter than the spacing of floats at that time,
    as small orders need.
    """

    phase: int
    anchor: float
    offset: float
    limit: float  # The next breakpoint in the plan.
    level: int  # How many delays carried the last one there.
    h: float  # The length that the error control wants,
    step: float  # that of the step being tried,
    last_h: float  # and that of the last one.
    error: float  # Of the step being tried, in tolerances. It is infinite without a solution.
    good: bool  # Whether that lets the step stand.
    accepted_error: float
    last_error: float  # Of the last attempt if it was rejected, or else 0,
    rejected_h: float  # and its length.
    nudged: int  # While above 0, y has been moved a little and f has not.
    attempts: int  # Those left in this burst,
    until: float  # which also ends once past this time.
    next_event: float
    steps: int
    rejected: int
    evaluations: int
    factorisations: int


class Volterra(Struct):
    """The equations. A state of order above 1 is split: y' = v, and v, added last, takes f."""

    n: int
    own: int  # The states before the v.
    split: Integers  # The states that were split, in the order of their v.
    rhs: int
    wide: bool  # Whether `rhs` takes all eight nodes at once.
    jacobian: int
    history: int  # 0 if the past is constant.
    parameters: Floats
    first_parameters: Floats  # As they were before any event.
    start: float
    span: float
    initial: Floats  # (n)
    c0: Floats  # (n)
    c1: Floats  # (n)
    power: Floats  # (n)
    kernel: Integers  # (n) which of the distinct powers each state has.
    integration: Rows  # (powers, 8)
    lowest_power: float
    highest_power: float
    jumps: bool  # Whether any c0 is above 0.


class Tolerance(Struct):
    """What the user asked for, and what is made of it."""

    rtol: float
    given_atol: Floats  # (n)
    atol: Floats  # (n) See `barriers` for where it is lowered.
    max_step: float
    share: float  # Of the tolerance, to which the stage equations are solved.


class Stages(Struct):
    """The step being tried, and the point from which it starts.

    States are measured from `origin`, which is 0 unless a barrier is nearer.
    """

    origin: Floats  # (n)
    y: Floats  # (n)
    f: Floats  # (n)
    present: Floats  # (n) the weight of F_i in Y_i: c0.
    recent: Floats  # (n) the weight of A F: c1 h^a.
    noise: Floats  # (n) the rounding error in H.
    rises: Floats  # (n) the latest jump in y.
    point: Floats  # (n + lags) scratch: a kernel's arguments at one node,
    value: Floats  # (n) and its result.
    last_F: Rows  # (n) of the last accepted step.
    H: Rows  # (n)
    F: Rows  # (n)
    Y: Rows  # (n)
    G: Rows  # (n) f(Y), which F is to equal.
    guess: Rows  # (n)
    trial: Rows  # (n) scratch: states near Y,
    absolute: Rows  # (n) and states measured from 0.
    times: Rows  # (1)


class Tables(Struct):
    """How each mode fares over a step: see `memory.tabulate_step`."""

    rates: Floats
    count: int
    h: float
    decay: Rows  # (capacity)
    gain: Floats  # (9, capacity)
    capacity: int


class Memory(Struct):
    """The modes z' = -x z + w f, whose sum is the fractional integral of f."""

    first: int  # Mode m has the rate 2^((first + m) / 2).
    capacity: int
    live: int  # The modes that are up to date,
    needed: int  # and those that the step being tried needs.
    weights: Floats  # (powers, capacity)
    lasting: Floats  # (powers) the weight of the rate 0,
    base: Floats  # (n) and y0 plus its share.
    z: Floats  # (n, capacity)
    grid: Tables  # For all the steps on the grid,
    own: Tables  # and for one off it.
    tables: Tables  # Which of them serves the step being tried,
    row: int  # and its row for mode 0.


class Past(Struct):
    """The stored steps, and the delayed values that are read from them."""

    keeps: bool  # Whether steps are stored at all.
    stored: int
    capacity: int
    times: Floats  # (capacity, 4) anchor, offset, h and end.
    values: Floats  # (capacity, n, 9) the start, then Y.
    lags: int
    state: Integers  # (lags)
    delay: Floats  # (lags)
    cursor: Integers  # (lags) the step in which each was last found.
    lag: Rows  # (lags)
    before: Floats  # (lags) their values at the start of the step.
    blur: Floats  # (lags) how far the rounding of time can move them.
    inside: Integers  # (lags) the first node that looks back into the present step, or 8.
    basis: Rows  # (lags, 8) for those nodes, the weights of Y.


class Samples(Struct):
    """The times at which the states are wanted."""

    count: int
    filled: int
    times: Floats
    values: Floats  # (count, own)


class Walls(Struct):
    """The barriers besides 0, and the tolerance within which dense output is kept behind them."""

    count: int
    state: Integers
    value: Floats
    rtol: float
    atol: Floats  # (own)


class Breakpoints(Struct):
    """The times still to be stepped on, latest first, with how many delays carried each there."""

    known: Floats  # Those that are known beforehand.
    known_count: int
    pending: int
    capacity: int
    times: Floats
    levels: Integers
    delays: Floats
    delay_count: int
    max_level: int


class Levels(Struct):
    """The functions whose signs decide conditions: see `thresholds`."""

    kernel: int
    count: int
    events: int  # The first so many belong to events,
    edges: int  # and those up to here to anything abrupt. The rest mark smooth features.
    value: Floats  # (count) at the start of the step.
    side: Floats  # (count) the sign that each counts as having.
    band: Floats  # (count) how far past 0 it must go to change side.
    rounding: Floats  # (count) how much it is blurred by rounding errors,
    slack: Floats  # (count) and by the tolerance.
    watched: Integers  # (count) whether its crossing is sought in this step.
    previous: Floats  # (count) scratch: its value where the search has come to,
    grain: Floats  # (count) and its rounding error there.
    G: Rows  # (count) at the nodes,
    probed: Rows  # (count) at the points of the search,
    shaken: Rows  # (count) and around one point.
    points: Rows  # (n + lags + 1) scratch: the states, lags and times there.
    weights: Rows  # (8) scratch: what Y - y weighs there.
    hit: int  # The one whose crossing was found last.
    aim: float  # The offset at which a step is to end, just short of that.
    flipped: bool  # Whether one that belongs to an event has changed side.


class Barriers(Struct):
    """The values other than 0 that a state may be unable to pass: see `barriers`."""

    kernel: int
    count: int
    factors: int  # For the first so many, f is the distance from the value times a rate.
    state: Integers  # (count)
    table: Rows  # (count + factors) the values, then the rates.
    chosen: Integers  # (n) the barrier from which each state is measured, or -1 for 0.
    grain: Floats  # (n) the rounding error with which the equations see that distance.
    mends: bool  # Whether a dip may be mended. Not so in a step that lands on a threshold.
    crossed: Integers  # (n) whether a state has memory, and has crossed.
    bounded: Floats  # (n) the side of the origin on which alone f has a value, or 0.


class Growth(Struct):
    """The watch for modes that grow unseen: see `growth`."""

    moved: Integers  # (n) whether f has ever been other than 0.
    tiny: Floats  # (n) the size below which a state has lost its relative accuracy,
    least: Floats  # (n) its least size since it fell below that,
    sank: Floats  # (n) and when it fell.
    mark: Floats  # (n) its value at the start of this period,
    swing: Floats  # (n) and its greatest distance from that since.
    calm: Integers  # (n) whether it hardly moved in the last period.
    alarm: Floats  # (n) the swing at which it has begun to move.
    lost: Floats  # (n) when it first could grow while it was tiny, or infinity,
    depth: Floats  # (n) its least size at such a time,
    floor: Floats  # (n) and its origin then.
    tested: Integers  # (n) scratch: whether it takes part in the test for growth.
    sums: Floats  # (n, 3) scratch for that test.
    age: int  # Steps in this period.
    next_look: float
    wait: int  # Steps until a look is due on account of Newton's method.
    passes: int  # Factorisations in this look.
    rate: float  # The roots to count: see `unstable_modes`.
    radius: float
    top: float
    ceiling: float  # The longest step that follows the fastest growing mode.
    hidden_since: float  # Since when a mode has been growing unseen, or infinity,
    unsure_from: float  # and the first such time from which it went on to grow by e^2.
    uncounted: float  # When there were first too many states to count the modes that might grow.


class Variation(Struct):
    """The watch for growth that comes from changes in the Jacobian: see `growth`."""

    hidden: Integers  # (n) whether a state is calm or tiny.
    exposure: Floats  # (n) how much J has changed round it while it was. Above 1, that counts.
    gain: Floats  # (n) scratch: what this step adds to it,
    feeds: Floats  # (n) and how strongly the state acts on other hidden ones.
    course: Rows  # (entries) J at the nodes,
    before: Floats  # (entries) and at the last look, or NaN outside the hidden states.
    seen: bool  # Whether there is such a look,
    switched: bool  # and whether the equations may have changed since.
    next_look: float
    kick: float  # When the exposed states are next moved.
    spell: float  # The time before which an unstable spell is suspected.
    longest: float  # The longest step that follows J.


class Work(Struct):
    """All that a solve works on."""

    clock: Clock
    model: Volterra
    tolerance: Tolerance
    stages: Stages
    memory: Memory
    past: Past
    samples: Samples
    plan: Breakpoints
    newton: Newton
    levels: Levels
    barriers: Barriers
    walls: Walls
    growth: Growth
    variation: Variation
    links: Integers  # The address of each part that has been loaded: see `workspace`.
    loader: int
    broken: bool  # Whether one could not be loaded.


(
    ADVANCE,
    TABULATE,
    LOOK_BACK,
    SEES_PAST,
    CARRY_FORWARD,
    DIFFERENTIATE,
    FACTORISE_SPARSE,
    FACTORISE_INCOMPLETE,
    PREPARE_DECOUPLED,
    CORRECT_DECOUPLED,
    PREPARE_WHOLE,
    CORRECT_ITERATED,
    SOLVE_AT_EDGE,
    KEEP_SIDES,
    CHOOSE_ORIGINS,
    FIND_CROSSING,
    READ_SIDES,
    REVIEW_GROWTH,
    WATCH_VARIATION,
    RULE_OUT,
    COUNT_ROOTS,
    FIND_ROOT,
) = range(LINKS := 22)


@compiled
def _load(work: Work, link: int) -> int:
    """Have Python load a part. If that fails, as on Ctrl-C, bring the burst to its end."""
    if not work.broken:
        invoke(work.loader, link)
    if not work.links[link]:
        work.broken, work.clock.attempts = True, 0
    return work.links[link]


@inlined
def run(work: Work, link: int, argument: object) -> int:
    """Call a part, and return its result, or 0 if it could not be loaded."""
    address = work.links[link] or _load(work, link)
    return invoke(address, argument) if address else 0
