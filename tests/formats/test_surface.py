"""Released arguments, defaults, flags and JSON keys stay, and new ones are listed as they come."""

import pytest

from tests.formats.surface import current, lacking, released


def test_the_surface_is_the_one_on_the_list():
    assert not lacking(released(), current()), "This was released, and must keep working."
    assert not lacking(current(), released()), "To release this: python -m tests.formats.surface"


@pytest.mark.parametrize(
    ("now", "lost"),
    [
        ("1.model 2.data level=0.95 seed=0", None),
        ("1.model 2.data=None 3.level=0.95", None),
        ("1.data 2.model level=0.95", "1.model 2.data"),
        ("1.model data level=0.95", "2.data"),
        ("1.model 2.data level=0.9", "level=0.95"),
        ("1.model 2.data level", "level=0.95"),
    ],
)
def test_what_counts_as_a_break(now, lost):
    gaps = lacking({"f": ["1.model", "2.data", "level=0.95"]}, {"f": now.split()})
    assert gaps == ({"f": lost.split()} if lost else {})
