"""Exported SBML with an annotation of format 1 reads back whole. Never export these files again."""

from pathlib import Path

import pytest

import modelc
from tests.sbml.files import fields

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("exported", "spec"),
    [("export_1_delays.xml", "spec_1.py"), ("export_1_events.xml", "spec_2.py")],
)
def test_an_exported_file_is_still_the_model_of_its_spec(exported, spec):
    (found,), (original,) = (modelc.load(HERE / name).values() for name in (exported, spec))
    assert fields(found) == fields(original)
