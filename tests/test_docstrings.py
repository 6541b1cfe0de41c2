"""Every public name has a NumPy docstring whose example runs."""

import doctest
import inspect
from functools import cache

import pytest

import headfem as hf

TEMPLATE = cache(hf.template_head)  # many examples mesh the same one


@pytest.mark.parametrize("name", hf.__all__)
def test_the_example_runs(name, tmp_path, monkeypatch):
    thing = getattr(hf, name)
    text = inspect.getdoc(thing)
    if inspect.isfunction(thing):
        assert "\nParameters\n---" in text and "\nReturns\n---" in text
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(hf, "template_head", TEMPLATE)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 1 and not failed
