"""What cannot be represented, or is not SBML, is refused by name and line. Nothing is run."""

import functools
import gzip
import sys

import pytest

import modelc
from modelc import SpecError, limits
from tests.helpers import invoke
from tests.sbml.files import (
    NAMESPACES,
    always,
    compartment,
    document,
    event,
    fields,
    function,
    initially,
    math,
    parameter,
    rate,
    reaction,
    species,
    tag,
    write,
)

CLOCK = (parameter("x", 0), rate("x", "1"))
CELL = (compartment("cell"), species("A", initialAmount=1))
PACKAGES = "http://www.sbml.org/sbml/level3/version1"


def refusal(folder, text, name="model.xml"):
    with pytest.raises(SpecError) as raised:
        modelc.load(write(folder, text, name))
    return raised.value


def timed(part):
    return event("e", "time > 1", {"x": 0}, extra=tag(part, math("2")))


@pytest.mark.parametrize(
    ("culprit", "others", "message"),
    [
        (tag("algebraicRule", math("y - x")), [parameter("y")], "algebraic rule"),
        (timed("delay"), [], "The event e has a delay"),
        (timed("priority"), [], "The event e has a priority"),
        (always("y", "delay(x, time / 2)"), [parameter("y")], "y has a delay that varies"),
        (reaction("r", {"A": 1}, {}, "delay(A, x)"), CELL, "r has a delay that varies, with x"),
        (reaction("r", {"A": 1}, {}, None), CELL, "r has no kinetic law"),
        (reaction("r", {"A": None}, {}, "1"), CELL, "stoichiometry of A in r is not given"),
        (species("B", "", initialAmount=1), CELL, "B is in no compartment|not valid"),
        (parameter("k"), [parameter("y"), always("y", "k")], "k has no value"),
        (compartment("cell", None), CELL[1:], "compartment cell has no value"),
        (parameter("k", "INF"), [parameter("y"), always("y", "k")], "k has no finite value"),
        (always("y", "7").replace(" 7 ", "1e3"), [parameter("y")], "'1e3' is not a number"),
        (always("y", "0.5").replace("0.5", "1,5"), [parameter("y")], "'1,5' is not a number"),
        (event("e", "x == 1", {"x": 0}), [], "equality"),
        (always("y", "x + 10^10^10"), [parameter("y")], "beyond floating point"),
        (always("y", "x + exp(exp(exp(10)))"), [parameter("y")], "beyond floating point"),
        (always("y", "x * factorial(10^9)"), [parameter("y")], "beyond floating point"),
        (always("y", "x + sqrt(-1)"), [parameter("y")], "complex"),
        (always("y", "x / 0"), [parameter("y")], "not a finite number"),
        (always("y", "nobody"), [parameter("y")], "not valid.*\n.*\n.*nobody"),
        (initially("y", "y + 1"), [parameter("y")], "not valid"),
        (function("f", "lambda(a, f(a))"), [], "function f is defined by itself"),
    ],
)
def test_by_name_and_line(tmp_path, culprit, others, message):
    text = document(*CLOCK, *others, culprit)
    error = refusal(tmp_path, text)
    with pytest.raises(SpecError, match=message):
        raise error
    assert text.split("\n")[error.line - 1] == culprit and error.file.endswith("model.xml")


def test_a_fast_reaction(tmp_path):
    fast = tag("reaction", tag("listOfProducts", tag("speciesReference", species="A")), id="r")
    text = document(*CELL, fast.replace('id="r"', 'id="r" fast="true"'), level=2)
    assert "r is fast" in str(refusal(tmp_path, text))


def with_package(name, inside, after=""):
    declared = f'{NAMESPACES[3]} xmlns:{name}="{PACKAGES}/{name}/version1" {name}:required="true"'
    text = document(*CLOCK).replace(NAMESPACES[3], declared)
    return text.replace("</model>", f"{inside}</model>{after}")


def test_other_packages(tmp_path):
    text = with_package("qual", "<qual:listOfTransitions/>")
    assert "<listOfTransitions> is of the SBML package qual" in str(refusal(tmp_path, text))
    unknown = text.replace(f"{PACKAGES}/qual/version1", "urn:example:package")
    assert "needs the package 'urn:example:package'" in str(refusal(tmp_path, unknown))


def test_a_harmless_fault_hides_no_other(tmp_path):
    twice = [parameter(name, 1, metaid="same") for name in "ab"]
    assert "not valid" in str(refusal(tmp_path, document(*CLOCK, *twice, always("x", "2"))))


def test_nothing_outside_the_file_is_read(tmp_path):
    other = write(tmp_path, document(*CLOCK), "other.xml")
    outside = f'<comp:externalModelDefinition comp:id="o" comp:source="{other.name}"/>'
    outside = tag("comp:listOfExternalModelDefinitions", outside)
    assert "not fetched" in str(refusal(tmp_path, with_package("comp", "", outside)))
    entity = f'?><!DOCTYPE sbml [<!ENTITY e SYSTEM "{other.as_uri()}">]>'
    text = document(*CLOCK, name="&e;").replace("?>", entity)
    assert "expands no entities" in str(refusal(tmp_path, text))


def test_what_would_explode_is_refused_at_once(tmp_path):
    calls = [function(f"f{n + 1}", f"lambda(a, f{n}(f{n}(a)))") for n in range(60)]
    text = document(*CLOCK, function("f0", "lambda(a, a + 1)"), *calls)
    assert "10,000 parts" in str(refusal(tmp_path, text))
    rules = [always(f"y{n + 1}", f"sin(y{n}) + cos(y{n})") for n in range(60)]
    names = [parameter(f"y{n}") for n in range(61)]
    text = document(*CLOCK, *names, always("y0", "x"), *rules)
    assert "100,000 parts" in str(refusal(tmp_path, text))

    def uses(model):
        parts = (f'<comp:submodel comp:id="{x}" comp:modelRef="m{model}"/>' for x in "ab")
        return tag("comp:listOfSubmodels", *parts)

    models = [tag("comp:modelDefinition", uses(n - 1) * bool(n), id=f"m{n}") for n in range(60)]
    text = with_package("comp", uses(59), tag("comp:listOfModelDefinitions", *models))
    assert "30,000 parts" in str(refusal(tmp_path, text))
    text = document(*CLOCK, *(parameter(f"k{n}", 1) for n in range(30_000)))
    assert "30,000 ids" in str(refusal(tmp_path, text))
    deep = "<apply><minus/>" * 5000 + "<cn>1</cn>" + "</apply>" * 5000
    text = document(*CLOCK).replace('<cn type="integer"> 1 </cn>', deep)
    assert "nested over 200" in str(refusal(tmp_path, text))


def nested(wrapper, times, inner="x"):
    return functools.reduce(lambda formula, _: wrapper.format(formula), range(times), inner)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("f40(x)", "f30 calls others over 30 deep"),
        (nested("twice({})", 40), "too large once twice is written out"),
        (f"xor({', '.join(f'x > {n}' for n in range(7))})", "xor of over 6"),
        (f"max({', '.join(f'sin({n} * x)' for n in range(101))})", "max of over 100"),
        (f"piecewise({', '.join(f'{n}, x < {n}' for n in range(1001))})", "1,000 pieces"),
    ],
    ids=range(5),
)
def test_what_libsbml_or_sympy_would_take_minutes_over(tmp_path, formula, message):
    chain = [function(f"f{n + 1}", f"lambda(a, f{n}(a))") for n in range(40) if "f40" in formula]
    functions = [function("f0", "lambda(a, a)"), function("twice", "lambda(a, sin(a) + cos(a))")]
    text = document(*CLOCK, *functions, *chain, parameter("y"), always("y", formula))
    assert message in str(refusal(tmp_path, text))


def test_a_file_with_many_formulas_is_checked_in_another_process(tmp_path, monkeypatch):
    def chain(length, first):
        rules = [always(f"y{n + 1}", f"y{n}") for n in range(length)]
        names = [parameter(f"y{n}") for n in range(length + 1)]
        return document(*CLOCK, *names, always("y0", first), *rules)

    error = refusal(tmp_path, text := chain(40, "nobody"))
    assert "not valid" in str(error) and "nobody" in text.split("\n")[error.line - 1]
    monkeypatch.setitem(limits.SECONDS, "checking SBML", 1e-3)
    assert "did not finish checking" in str(refusal(tmp_path, chain(1000, "x")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not SBML"),
        ("raise SystemExit('ran')", "not SBML"),
        ("<!DOCTYPE html><html></html>", "web page"),
        ("<sedML/>", "starts with <sedML>"),
        (document(*CLOCK)[:300], "cut short"),
        (f"<sbml {NAMESPACES[3]}/>", "no model"),
        (gzip.compress(document(*CLOCK).encode()), "archive"),
        (document(*CLOCK, name="é").encode("latin-1"), "Save it as UTF-8"),
        (document(*CLOCK, parameter("x", 1)), "not valid"),
    ],
    ids=range(9),
)
def test_files_that_are_not_sbml(tmp_path, content, message):
    assert message in str(refusal(tmp_path, content))


@pytest.mark.parametrize(
    ("declared", "encoding", "name"),
    [
        ("UTF-8", "utf-8-sig", "model.XML"),
        ("UTF-8", "utf-16", "model.sbml"),
        ("UTF-16", "utf-16", "model.txt"),
        ("UTF-16", "utf-8", "model"),
        ("windows-1252", "cp1252", "model.xml"),
    ],
)
def test_encodings_and_names(tmp_path, declared, encoding, name):
    text = document(parameter("x", 0, name="café"), rate("x", "1"))
    saved = text.replace("UTF-8", declared).replace("\n", "\r\n").encode(encoding)
    model = modelc.load(write(tmp_path, saved, name))["model"]
    assert model.meanings["x"] == "café"
    assert fields(model) == fields(modelc.load(write(tmp_path, text, "plain.xml"))["plain"])


@pytest.mark.parametrize("command", [["run"], ["new", "mine", "--from"], ["export"]])
def test_without_libsbml_it_says_what_to_install(tmp_path, monkeypatch, command):
    file = write(tmp_path, document(*CLOCK))
    monkeypatch.setitem(sys.modules, "libsbml", None)
    result = invoke(*command, file)
    assert result.code == 2 and "python-libsbml" in result.err and "[sbml]" in result.err
