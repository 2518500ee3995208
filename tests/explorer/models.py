"""What the explorer's tests share."""

import functools
from pathlib import Path

import modelc
from modelc.explorer.explored_model import ExploredModel

SPEC = Path(__file__).with_name("growth.py")
Q = "it's <img src=q> $$q$$"
ROOT_OF_X = "<i>root</i>"


@functools.cache
def module():
    return modelc.build(modelc.load(SPEC)["growth"])


def subject(**options):
    return ExploredModel(module(), **options)


def never():
    return False
