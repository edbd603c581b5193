"""Everything public in Python, found from the package, for the API pages and the tests of docstrings."""

import inspect

import centerwise as cw


def exported(module):
    values = [getattr(module, name) for name in module.__all__]
    return [value for value in values if inspect.isfunction(value) or inspect.isclass(value)]


def members(kind):
    """Public methods and properties, with those inherited, each as its function."""
    found = {}
    for name, member in inspect.getmembers(kind):
        function = member.fget if isinstance(member, property) else member
        if not name.startswith("_") and inspect.isfunction(function):
            found[name] = function
    return found


def returned():
    """The classes that public calls hand back, and that are not exported themselves."""
    known = [*exported(cw), *exported(cw.simulate)]
    functions, found = [value for value in known if inspect.isfunction(value)], []
    while functions:
        kind = inspect.signature(functions.pop(0)).return_annotation
        if isinstance(kind, type) and kind.__module__.startswith("centerwise") and kind not in known + found:
            found.append(kind)
            functions += members(kind).values()
    return found
