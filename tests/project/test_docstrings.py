"""`help()` on a public name explains each argument and the result, and shows an example."""

import inspect
import re
import typing
from pathlib import Path
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from matplotlib.axes import Axes

import pyomo_ddcc
from pyomo_ddcc import methods, plots

API_PAGE = (Path(__file__).parents[2] / "docs/api.rst").read_text()
EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (pyomo_ddcc, methods, plots)
    for name in module.__all__
}
CLASSES = {name: item for name, item in EXPORTED.items() if inspect.isclass(item)}
METHODS = {
    f"{name}.{attribute}": getattr(cls, attribute)
    for name, cls in CLASSES.items()
    for attribute, member in vars(cls).items()
    if not attribute.startswith("_")
    and (inspect.isfunction(member) or isinstance(member, classmethod | staticmethod))
}
FUNCTIONS = {
    **{name: item for name, item in EXPORTED.items() if inspect.isfunction(item)},
    **METHODS,
    "SolverFactory('ddcc').solve": pyo.SolverFactory("ddcc").solve,
}
CALLABLES = CLASSES | FUNCTIONS


def help_on(item):
    """The docstring. A method that overrides another may inherit it, but a class may not."""
    return (item.__doc__ if inspect.isclass(item) else inspect.getdoc(item)) or ""


def parameters_of(item):
    function = item.__init__ if inspect.isclass(item) else item
    if not inspect.isfunction(function) and not inspect.ismethod(function):
        return []  # the constructor is Python's own, as an exception's is
    if item is methods.Statistics:
        return []  # the library alone makes them
    return [name for name in inspect.signature(function).parameters if name != "self"]


def result_type_of(function):
    """Only this annotation is resolved, since the others may name types that are not imported."""
    result = SimpleNamespace(__annotations__={"return": function.__annotations__["return"]})
    names = {"Axes": Axes, **inspect.unwrap(function).__globals__}  # plots imports it only for mypy
    return typing.get_type_hints(result, names)["return"]


def our_classes_in(annotation):
    """Those that it names, also inside a union or a container."""
    if inspect.isclass(annotation) and annotation.__module__.startswith("pyomo_ddcc"):
        yield annotation
    for part in typing.get_args(annotation):
        yield from our_classes_in(part)


def is_on_the_api_page(cls):
    if re.search(rf"(?m)^\.\. auto(class|exception):: ([\w.:]*[.:])?{cls.__name__}\b", API_PAGE):
        return True
    whole_modules = re.findall(r"(?m)^\.\. automodule:: (\S+)", API_PAGE)
    return any(EXPORTED.get(f"{module}.{cls.__name__}") is cls for module in whole_modules)


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_mentions_every_parameter(name):
    words = re.findall(r"\w+", help_on(CALLABLES[name]))
    assert words, "there is no docstring"
    assert [each for each in parameters_of(CALLABLES[name]) if each not in words] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_says_what_is_returned(name):
    if result_type_of(FUNCTIONS[name]) not in (type(None), typing.NoReturn):
        assert re.search(r"(?m)^Returns:$", help_on(FUNCTIONS[name]))


@pytest.mark.parametrize("name", EXPORTED)
def test_an_exported_name_has_an_example(name):
    assert ">>> " in help_on(EXPORTED[name])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_class_that_is_returned_is_on_the_api_page(name):
    returned = our_classes_in(result_type_of(FUNCTIONS[name]))
    assert [cls.__name__ for cls in returned if not is_on_the_api_page(cls)] == []


def test_the_help_on_methods_lists_every_name():
    assert set(re.findall(r'"(\w+)"', methods.__doc__)) >= set(methods._registry.METHODS)
