"""Every component lists its ports under "Members"."""

import importlib
import inspect
import pkgutil
import re
from collections import defaultdict
from fnmatch import fnmatchcase

import pytest
from amaranth import Fragment
from amaranth.lib import wiring
from small_cores import SMALL_CORES

from fanbeam import boards, gateware
from fanbeam.core.accelerator import Accelerator
from fanbeam.gateware.memory.accelerator import MemoryCore


def components_in(package):
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        for value in vars(importlib.import_module(found.name)).values():
            is_component = inspect.isclass(value) and issubclass(value, wiring.Component)
            if is_component and value.__module__ == found.name:
                yield value


COMPONENTS = [*components_in(gateware), *components_in(boards)]


def listed_members(component):
    """The names, or patterns, in the unindented lines of the section."""
    section = inspect.cleandoc(component.__doc__ or "").partition("\nMembers\n-------\n")[2]
    names = []
    for line in re.findall(r"^\S.*", section.partition("\n\n")[0], re.M):
        names += re.sub(r" : (In|Out)(\(.*?\)(?=,|$))?", "", line).split(", ")
    return names


@pytest.fixture(scope="module")
def ports():
    """Each class's ports, over designs that between them have every component and option."""
    designs = [
        boards.load_board("icebreaker", core=SMALL_CORES["folded"]).design(),
        boards.load_board("ecpix5-85f", core=SMALL_CORES["networked"]).design(),
        gateware.AxiCore(SMALL_CORES["nearest"]),
        gateware.AxiCore(SMALL_CORES["cone"]),
        gateware.Corrector(SMALL_CORES["plain"]),
        MemoryCore(Accelerator(core=SMALL_CORES["shifted"], live=True)),
    ]
    found = defaultdict(set)
    fragments = [Fragment.get(design, None) for design in designs]
    for fragment in fragments:
        fragments += [child for child, *_ in fragment.subfragments]
        for origin in fragment.origins or ():
            if isinstance(origin, wiring.Component):
                found[type(origin)] |= set(origin.signature.members)
    # A class that is only a base has the ports that its subclasses share.
    for base in set(COMPONENTS) - set(found):
        if shared := [found[kind] for kind in base.__subclasses__() if kind in found]:
            found[base] = set.intersection(*shared)
    return found


@pytest.mark.parametrize("component", COMPONENTS, ids=lambda component: component.__name__)
def test_a_docstring_lists_every_port_and_nothing_else(component, ports):
    assert component in ports, "add a design with this component to `ports`"
    listed, actual = listed_members(component), ports[component]
    missing = {port for port in actual if not any(fnmatchcase(port, name) for name in listed)}
    stale = {name for name in listed if not any(fnmatchcase(port, name) for port in actual)}
    assert (missing, stale) == (set(), set())
