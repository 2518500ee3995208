"""Text that would run, if a file's words were ever taken for code."""

import os

from hypothesis import strategies as st

CANARY = "MODELC_TEST_CANARY"
CODE = f"__import__('os').environ.setdefault('{CANARY}', '1')"
_ESCAPES = (
    *("{}", "a={}, b", "x) or ({}", "\n{}\n", "\r{}\r", "\x0c{}", "\u2028{}", "{{{}}}"),
    *('"+{}+"', '\\"+{}+"', "'+{}+'", '"""\n{}\n"""', "\\\n{}", "# coding: utf-7\n{}", "={}"),
)
ATTACKS = [escape.format(CODE) for escape in _ESCAPES]
attacks = st.sampled_from(ATTACKS)
extremes = st.sampled_from(
    ["", " ", "-1", "0", "1e999", "1e-999", "nan", "9" * 5000, "9**9**9", "1/0", "t", "a" * 50_000]
)


def has_run():
    """Whether any of the attacks has run since this was last asked."""
    return os.environ.pop(CANARY, None) is not None
