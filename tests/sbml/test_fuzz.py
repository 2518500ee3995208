"""A damaged or hostile SBML file is read or refused. It never crashes modelc, and never runs."""

import copy
import functools
import json
import re
import tempfile
from pathlib import Path
from xml.sax.saxutils import escape

import pytest
import sympy as sp
from hypothesis import given, strategies as st

import modelc
from modelc import Caputo, Event, Model, SpecError, t
from modelc.errors import Location
from modelc.sbml.exporting import export
from modelc.sbml.source import check_declarative
from tests.helpers import SPECS, invoke
from tests.hostile import ATTACKS, CODE, attacks, extremes, has_run
from tests.sbml.files import always, document, event, function, parameter, rate, write

pytestmark = pytest.mark.filterwarnings("ignore::modelc.ModelcWarning")
ANNOTATION = re.compile(r'\{\n"format".*\n\}', re.DOTALL)


@functools.cache
def exported():
    x, k, a = sp.Symbol("x"), sp.Symbol("k", positive=True), sp.Symbol("a")
    rain = modelc.interpolated([0, 1, 2], [1, 3, 2], outside="hold")
    model = Model(
        {Caputo(a)(x): rain - k * sp.Heaviside(t - 1) * modelc.delayed(x, 1)},
        {k: 1, a: 0.9},
        {x: 1},
        outputs={"twice": 2 * x},
        events=[Event(at=1, every=2, set={x: x + 1}, name="dose")],
        meanings={x: "level"},
        infected=[x],
        description="A decay",
    )
    return export(model, "decay")[0]


def read_or_refused(text):
    """Write a spec from the file, and a module from that, and run both. Return whether it reads."""
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder) / "mine.py"
        result = invoke("new", spec, "--from", write(Path(folder), text))
        assert result.code in (0, 2), result.err
        assert spec.exists() == (result.code == 0)
        if spec.exists():
            (model,) = modelc.load(spec).values()
            modelc.build(model)
    assert not has_run()
    return result.code == 0


def places(value):
    """Yield each container in some JSON, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def with_annotation(data):
    return ANNOTATION.sub(lambda _: escape(json.dumps(data)), exported())


def test_the_attacks_would_be_noticed_and_the_sample_is_sound():
    exec(CODE)
    assert has_run()
    assert read_or_refused(exported())


@pytest.mark.parametrize("attack", ATTACKS[:3])
def test_an_assumption_must_be_one_that_sympy_knows(tmp_path, attack):
    data = json.loads(ANNOTATION.search(exported())[0])
    data["symbols"]["k"][1][attack] = True
    with pytest.raises(SpecError, match="not an assumption"):
        modelc.load(write(tmp_path, with_annotation(data)))


@pytest.mark.parametrize(
    "line",
    [
        "x = open('file')",
        "x = sp.S('1 + 1')",
        "x = sp.sin(f'{sp}')",
        "x = sp.Symbol('x', real=bool(1))",
        "x = sp.sympify",
        "x = t.__class__",
        "import os",
    ],
)
def test_a_written_spec_may_only_declare(line):
    with pytest.raises(SpecError, match="cannot go in a spec"):
        check_declarative(f"import sympy as sp\n{line}\n", Location("model.xml"))


leaves = st.one_of(
    attacks, extremes, st.sampled_from([None, True, 10**400, -1.5, 1e308, "x", "Pow", "Rational"])
)
json_values = st.recursive(leaves, lambda x: st.lists(x, max_size=3) | st.dictionaries(attacks, x))


@given(st.data(), json_values, st.none() | attacks)
def test_any_change_to_the_annotation(draws, value, new_key):
    data = json.loads(ANNOTATION.search(exported())[0])
    container, key = draws.draw(st.sampled_from(list(places(data))))
    if new_key and isinstance(container, dict):
        container[new_key] = copy.deepcopy(container[key])
    else:
        container[key] = value
    read_or_refused(with_annotation(data))


@given(st.data(), st.booleans(), attacks | extremes)
def test_any_change_to_an_attribute_or_a_text(draws, own, text):
    sbml = exported() if own else (SPECS / "seir.xml").read_text("utf-8")
    spans = [found.span() for found in re.finditer(r'(?<==")[^"]*|(?<=>)[^<>\n]+(?=<)', sbml)]
    start, end = draws.draw(st.sampled_from(spans))
    quoted = escape(text, {'"': "&quot;", "\n": "&#10;", "\r": "&#13;"})
    read_or_refused(sbml[:start] + quoted + sbml[end:])


WRAPPERS = (
    *("f({0})", "sin({0})", "({0})^9", "9^({0})", "exp({0})", "factorial({0})", "abs({0})"),
    *("1/(x + {0})", "max(x, k, {0})", "rem({0}, 3)", "delay({0}, 1)", "floor({0})", "ln({0})"),
    *("piecewise({0}, x > k, 2)", "piecewise(1, {0} > x, k)", "(xor(x > 1, {0} < k))"),
)


@given(
    st.sampled_from(["x", "k", "time", "3", "0", "rateOf(x)"]),
    st.lists(st.tuples(st.sampled_from(WRAPPERS), st.sampled_from([1, 1, 2, 30])), max_size=3),
    st.booleans(),
)
def test_any_formula(formula, wrappers, in_trigger):
    for wrapper, times in wrappers:
        for _ in range(times):
            formula = wrapper.format(formula)
    parts = [function("f", "lambda(a, sin(a) + a)"), parameter("x", 1), parameter("k", 2, True)]
    parts += [parameter("y"), always("y", formula), rate("x", "-x")]
    if in_trigger:
        parts.append(event("e", "y > 2", {"x": "y"}))
    read_or_refused(document(*parts))
