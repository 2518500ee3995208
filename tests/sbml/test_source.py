"""`modelc new --from model.xml`."""

import ast
from xml.sax.saxutils import escape

import pytest

import modelc
from tests.helpers import invoke
from tests.sbml.files import (
    always,
    compartment,
    document,
    event,
    fields,
    parameter,
    rate,
    reaction,
    species,
    write,
)

CREDIT = """<annotation><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
 xmlns:bqmodel="http://biomodels.net/model-qualifiers/"><rdf:Description rdf:about="#top">
<bqmodel:isDescribedBy><rdf:Bag><rdf:li rdf:resource="urn:example:paper"/></rdf:Bag>
</bqmodel:isDescribedBy></rdf:Description></rdf:RDF></annotation>"""


def notes(text):
    return f'<notes><pre xmlns="http://www.w3.org/1999/xhtml">{text}</pre></notes>'


def written(folder, text):
    """Return the spec's source, having checked that it gives the file's model."""
    file, spec = write(folder, text), folder / "mine.py"
    assert invoke("new", spec, "--from", file).code == 0
    assert fields(modelc.load(spec)["mine"]) == fields(modelc.load(file)["model"])
    return spec.read_text("utf-8")


def test_the_spec_has_named_rates_meanings_and_its_source(tmp_path):
    text = document(
        compartment("cell"),
        species("S", initialConcentration=0.99, name="susceptible"),
        species("I", initialConcentration=0.01),
        parameter("beta", 0.1234567890123456),
        reaction("infection", {"S": 1}, {"I": 1}, "cell * I * S * beta"),
        event("lockdown", "time >= 30", {"beta": "beta / 3"}),
        about=notes("Run it for a year.") + CREDIT,
        name="An epidemic",
        metaid="top",
    )
    source = written(tmp_path, text)
    assert ast.get_docstring(ast.parse(source)) == "An epidemic\n\nDescribed in urn:example:paper"
    lines = [line.strip() for line in source.splitlines()]
    for line in ("# S -> I", "infection = beta * S * I", "D(S): -infection,", "D = Caputo(order)"):
        assert line in lines
    assert "# infected=[...]," in lines and "# Run it for a year." in lines
    assert max(map(len, source.splitlines())) <= 100


def test_ids_cannot_shadow_what_the_spec_needs(tmp_path):
    names = ["lambda", "sp", "D", "Model", "model", "models", "Caputo", "delayed", "__doc__"]
    names += ["__builtins__", "None", "_", "lambda_"]
    total = " + ".join(f"{k}.5 * {name}" for k, name in enumerate(names))
    written(
        tmp_path,
        document(
            *(parameter(name, k) for k, name in enumerate(names)),
            *map(parameter, ["Event", "x"]),
            always("Event", "piecewise(1, !(D > 1 && x != 2) || time < 1, max(D, 1/3)^-2)"),
            always("x", "delay(D, 1)^(1/3) + exponentiale + 1/7"),
            rate("D", f"{total} + Event"),
            event("e", "D > 2 || D < 1", {"D": "sqrt(D)"}),
        ),
    )


@pytest.mark.parametrize(
    "text", ['"""; raise SystemExit #', "ends in \\", 'ends in "', "a\nraise SystemExit\u2028b\x85"]
)
def test_names_and_notes_stay_text(tmp_path, text):
    quoted = escape(text, {'"': "&quot;", "\n": "&#10;"})
    elements = (parameter("x", 0, name=quoted), rate("x", "1"))
    source = written(tmp_path, document(*elements, about=notes(quoted), name=quoted))
    assert not any(isinstance(node, ast.Raise) for node in ast.walk(ast.parse(source)))
    assert modelc.load(tmp_path / "mine.py")["mine"].meanings["x"] == " ".join(text.split())


def test_a_refused_file_leaves_no_spec(tmp_path):
    file = write(tmp_path, document(parameter("x"), rate("x", "1")))
    result = invoke("new", tmp_path / "mine.py", "--from", file)
    assert result.code == 2 and "x has no value" in result.err
    assert not (tmp_path / "mine.py").exists()
