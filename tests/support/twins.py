"""Runs a function with the compiled loops, and with their NumPy twins."""

import pytest

from fanbeam.compiled import choice


def both_ways(function, module="link"):
    assert choice.compiled_module(module, is_worth_loading=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(choice.SWITCH, "0")
        expected = function()
    return function(), expected
