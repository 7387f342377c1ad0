"""What ``help()`` leaves out. ``python tests/interface/helptext.py`` lists it, file by file."""

import dataclasses
import inspect
import re
from functools import cached_property

import kronsep_core as ks


def public_objects():
    """The public names, the classes that they return, and the methods of those, by their names."""
    found, waiting = {}, [getattr(ks, name) for name in ks.__all__]
    while waiting:
        thing = waiting.pop()
        found[thing.__qualname__] = thing
        if inspect.isclass(thing):
            waiting += [m for m in _members(thing).values() if inspect.isroutine(m)]
        else:
            waiting += [kind for kind in _returned(thing) if kind.__qualname__ not in found]
    return dict(sorted(found.items()))


def lacks(thing):
    """Each argument, attribute or section that the docstring of `thing` should have."""
    if not (text := inspect.cleandoc(thing.__doc__ or "")):
        return ["a docstring"]
    if inspect.isclass(thing):
        listed = _entries(text, "Attributes")
        return [
            f"the attribute {name}"
            for name, member in _members(thing).items()
            if not (inspect.isroutine(member) or name in listed or _explains_itself(member))
        ]
    named = _entries(text, "Parameters")
    is_method = "." in thing.__qualname__
    if is_method:
        named |= set(re.findall(r"`(\w+)`", text))
    arguments = [name for name in inspect.signature(thing).parameters if name != "self"]
    return [f"the argument {name}" for name in arguments if name not in named] + [
        f"the section {title}"
        for title in ("Returns", "Examples")
        if not (is_method or _section(text, title))
    ]


def _members(kind):
    if issubclass(kind, Exception):
        return {}
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    members = {name: getattr(kind, name) for name in dir(kind)} | dict.fromkeys(
        field.name for field in fields
    )
    return {
        name: property(member.func) if isinstance(member, cached_property) else member
        for name, member in members.items()
        if not name.startswith("_")
    }


def _explains_itself(member):
    return isinstance(member, property) and member.__doc__


def _returned(function):
    """Kronsep's own classes in the return annotation, which may be a string."""
    function = inspect.unwrap(function)
    words = re.findall(r"\w+", str(getattr(function, "__annotations__", {}).get("return")))
    kinds = [function.__globals__.get(word) for word in words]
    return [k for k in kinds if inspect.isclass(k) and k.__module__.startswith("kronsep_core")]


def _section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", text, re.M | re.S)
    return found[1].strip() if found else ""


def _entries(text, title):
    """The names in a numpydoc section, whose entries open with "name, name : type"."""
    heads = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", _section(text, title), re.M)
    return {name.strip() for head in heads for name in head.split(",")}


if __name__ == "__main__":
    for name, thing in sorted(public_objects().items(), key=lambda item: item[1].__module__):
        if missing := lacks(thing):
            print(f"{thing.__module__}: {name} lacks {', '.join(missing)}")
