"""Small SBML files, with each element on a line of its own and formulas typed as text."""

import libsbml
import numpy as np

import modelc

LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    "assignmentRule": "Rules",
    "rateRule": "Rules",
    "algebraicRule": "Rules",
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}
NAMESPACES = {
    2: 'xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"',
    3: 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"',
}


def math(formula):
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(str(formula)))
    return " ".join(text.split("?>")[1].split())


def tag(name, /, *inside, **attributes):
    shown = {k: str(v).lower() if isinstance(v, bool) else v for k, v in attributes.items()}
    given = "".join(f' {key}="{value}"' for key, value in shown.items() if value is not None)
    return f"<{name}{given}>{''.join(inside)}</{name}>"


def listed(name, items):
    return tag(f"listOf{name}", *items) if items else ""


def compartment(id, size=1, constant=True, **more):
    return tag("compartment", id=id, size=size, constant=constant, **more)


def species(id, place="cell", **more):
    usual = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
    return tag("species", id=id, compartment=place, **usual | more)


def parameter(id, value=None, constant=False, **more):
    return tag("parameter", id=id, value=value, constant=constant, **more)


def function(id, formula):
    return tag("functionDefinition", math(formula), id=id)


def initially(id, formula):
    return tag("initialAssignment", math(formula), symbol=id)


def always(id, formula):
    return tag("assignmentRule", math(formula), variable=id)


def rate(id, formula):
    return tag("rateRule", math(formula), variable=id)


def reaction(id, reactants, products, law, local=None, **more):
    def side(shares):
        rows = (x if isinstance(x, dict) else {"stoichiometry": x} for x in shares.values())
        return [
            tag("speciesReference", species=name, **{"constant": True} | row)
            for name, row in zip(shares, rows, strict=True)
        ]

    own = [tag("localParameter", id=key, value=value) for key, value in (local or {}).items()]
    inside = [listed("Reactants", side(reactants)), listed("Products", side(products))]
    inside += [tag("kineticLaw", math(law), listed("LocalParameters", own))] if law else []
    return tag("reaction", *inside, id=id, reversible=False, **more)


def event(id, condition, values, armed=False, persistent=True, early=True, extra=""):
    trigger = tag("trigger", math(condition), initialValue=not armed, persistent=persistent)
    new = [tag("eventAssignment", math(value), variable=key) for key, value in values.items()]
    inside = (trigger, extra, listed("EventAssignments", new))
    return tag("event", *inside, id=id, useValuesFromTriggerTime=early)


def lists(*elements):
    groups = {name: [] for name in LISTS.values()}
    for element in elements:
        groups[LISTS[element[1:].split(">")[0].split()[0]]].append(f"\n{element}\n")
    return "".join(listed(name, items) for name, items in groups.items())


def document(*elements, level=3, about="", **attributes):
    model = tag("model", about, lists(*elements), **{"id": "m"} | attributes)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml {NAMESPACES[level]}>\n{model}\n</sbml>\n'


def write(folder, text, name="model.xml"):
    file = folder / name
    file.write_bytes(text if isinstance(text, bytes) else text.encode())
    return file


def load(folder, *elements, **options):
    return modelc.load(write(folder, document(*elements, **options)))["model"]


def solve(model, times, **options):
    times = np.array(times, float)
    return modelc.build(model).solve((0, times[-1]), t_eval=times, rtol=1e-9, atol=1e-12, **options)


def fields(model):
    """All that makes a model what it is, in a form that can be compared."""
    exact = modelc.spec.exact
    tables = "derived initial initial_slope history outputs new_infections disease_free"
    return {
        "equations": [
            (left.operator.rewritten(exact), left.state, exact(side))
            for left, side in model.equations.items()
        ],
        "parameters": [(key, exact(value)) for key, value in model.parameters.items()],
        **{x: {k: exact(v) for k, v in getattr(model, x).items()} for x in tables.split()},
        "events": [event.rewritten(exact) for event in model.events],
        "meanings": {str(key): text for key, text in model.meanings.items()},
        "rest": (model.t_span, model.infected, model.description),
    }
