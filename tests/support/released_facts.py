"""Describes whichever fanbeam is imported, in plain data that one release can hold against another.

Only released names are used here, since this also runs under the release that is being stored.
"""

import dataclasses
import hashlib
import importlib
import inspect
import re
import warnings

import click
import numpy as np
from amaranth import Fragment, Value

import fanbeam
from fanbeam import cli

PLAIN = (type(None), bool, int, float, str)


def plain(value):
    """As JSON would hold it."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if hasattr(value, "items"):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if isinstance(value, PLAIN) else "an object"


def _default(value):
    """A filter is known by its taps, whatever its class."""
    return plain(value.exact(8) if hasattr(value, "exact") else value)


def parameters(function):
    """[name, kind, default in a list, or no default] of each public parameter."""
    return [
        [name, each.kind.name, [] if each.default is each.empty else [_default(each.default)]]
        for name, each in inspect.signature(function).parameters.items()
        if name[0] != "_"
    ]


def describe(path):
    """The function, class or constant of this dotted name."""
    module, _, name = path.rpartition(".")
    thing = getattr(importlib.import_module(module), name)
    if inspect.isfunction(thing):
        return {"calls": {"": parameters(thing)}}
    if not inspect.isclass(thing):
        return {"value": plain(thing)}
    own = [base for base in thing.__mro__ if base.__module__.startswith("fanbeam")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    names = sorted(name for name in names if name[0] != "_" or name in ("__enter__", "__call__"))
    methods = [name for name in names if inspect.isroutine(getattr(thing, name, None))]
    calls = {
        name: parameters(getattr(thing, name)) for name in methods if callable(getattr(thing, name))
    }
    if any("__init__" in vars(base) for base in own):
        calls[""] = parameters(thing.__init__)
    bases = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
    return {"attributes": dict.fromkeys(names + bases, True), "calls": calls}


def component_facts(name, core):
    """The ports and the plain attributes of a component of `fanbeam.gateware`."""
    component = getattr(importlib.import_module("fanbeam.gateware"), name)(core)
    Fragment.get(component, None)  # Or Amaranth warns that it was never used.
    facts = {key: value for key, value in vars(component).items() if key[0] != "_"}
    ports = {
        ".".join(map(str, path)): f"{member.flow.name} {Value.cast(value).shape()!r}"
        for path, member, value in component.signature.flatten(component)
    }
    return {"ports": ports, "attributes": {key: plain(value) for key, value in facts.items()}}


def commands(command=cli._fanbeam, name="fanbeam"):
    """Each command's flags, and its arguments by their place."""
    found = {name: {}}
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        facts = {"values": 0 if getattr(each, "is_flag", False) else each.nargs}
        facts |= {"multiple": each.multiple, "required": each.required}
        if isinstance(each.default, PLAIN[1:]):
            facts["default"] = each.default
        facts["choices"] = dict.fromkeys(getattr(each.type, "choices", ()), True)
        flags = [*each.opts, *each.secondary_opts]
        for flag in [f"argument {arguments.index(each)}"] if each in arguments else flags:
            found[name][flag] = facts
    if isinstance(command, click.Group):
        for child in command.list_commands(None):
            found |= commands(command.get_command(None, child), f"{name} {child}")
    return found


def header_fields(text):
    """The macros and arrays of a C header."""
    text = re.sub(r"(?s)/\*.*?\*/", "", text)
    fields = {}
    for name, value in re.findall(r"#define (\w+) +(\S+)", text):
        fields[name] = float(value) if "." in value else int(value.rstrip("u"), 0)
    for declaration, body in re.findall(r"(?s)static const ([^=]+) = (.*?);", text):
        fields[declaration] = [int(word, 16) for word in re.findall(r"0x\w+", body)]
    return fields


def library_facts(text):
    """The functions, and each enumerator's value, in the header of the C library."""
    text = re.sub(r"(?s)/\*.*?\*/|#.*?\n", "", text)
    facts = {}
    for result, name, arguments in re.findall(r"(?m)^(\w[\w *]*?)(ct_\w+)\(([^;]*)\);", text):
        types = [re.sub(r"\w+$", "", each.strip()).strip() for each in arguments.split(",")]
        facts.setdefault(name, [result.strip(), *types])
    for body in re.findall(r"(?s)typedef enum \{(.*?)\}", text):
        value = -1
        for name, given in re.findall(r"(\w+)(?: = (\d+))?", body):
            facts[name] = value = int(given) if given else value + 1
    return facts


def verilog_ports(text, top):
    """The direction and range of each port of module `top`."""
    module = re.search(rf"(?ms)^module {top}\b.*?^endmodule", re.sub(r"//.*", "", text))[0]
    ports = re.findall(r"\b(input|output) +(?:wire|reg)? *(?:signed)? *(\[.*?\])? *(\w+)", module)
    return {name: f"{direction} {bits}".strip() for direction, bits, name in ports}


def image_of(case, sinogram, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fanbeam.FanbeamWarning)
        return fanbeam.reconstruct(sinogram, case["scan"], size=case["size"], **options).image


def pixel_digest(image, unit):
    """Of the whole numbers that an image of a core is made of."""
    pixels = np.rint(image / unit)
    assert np.abs(image / unit - pixels).max() < 0.01, "the pixels have another unit"
    return hashlib.sha256(pixels.astype("<i4").tobytes()).hexdigest()
