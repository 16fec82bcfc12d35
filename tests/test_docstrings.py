"""Every public name has a full numpydoc docstring, and every example in a docstring runs."""

import dataclasses
import doctest
import importlib
import inspect
import re

import pytest

import cellgauge
from cellgauge import datasets
from tests.support import ROOT

MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("cellgauge/**/*.py"))
    if ">>> " in path.read_text("utf-8")
]


PUBLIC = {name: getattr(package, name) for package in (cellgauge, datasets) for name in package.__all__}


def sections_of(documented):
    """Return the text of each section of a docstring, by its heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(documented) or "", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def names_in(section):
    entries = re.findall(r"^\**(\w[\w, ]*?)(?: :.*)?$", section, re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def check_parameters(documented):
    sections = sections_of(documented)
    described = names_in(sections.get("Parameters", ""))
    if dataclasses.is_dataclass(documented):
        described |= names_in(sections.get("Attributes", ""))
    assert set(inspect.signature(documented).parameters) - {"self"} <= described, documented


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_its_parameters_and_its_result_and_has_an_example(name):
    public = PUBLIC[name]
    assert ">>> " in sections_of(public).get("Examples", "")
    if name not in ("CellgaugeError", "Fault"):  # An exception and an enumeration have no parameters of their own.
        check_parameters(public)
    if inspect.isfunction(public) and inspect.signature(public).return_annotation is not None:
        assert "Returns" in sections_of(public)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name[0].isupper()])
def test_the_methods_of_a_public_class_document_their_parameters(name):
    public = PUBLIC[name]
    for attribute in vars(public):
        method = getattr(public, attribute, None)
        is_own = inspect.isroutine(method) and getattr(method, "__module__", "") == public.__module__
        if is_own and not attribute.startswith("_"):
            assert inspect.getdoc(method), attribute
            check_parameters(method)


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(module, request):
    if module.startswith("cellgauge.datasets"):
        request.getfixturevalue("simulated_lg")
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(importlib.import_module(module), optionflags=flags)
    assert attempted and not failed
