"""The files that differ from one export to the next only by a name and a few numbers."""

from importlib import resources
from string import Template


class _Template(Template):
    """A dollar sign begins Verilog's system tasks, so it cannot mark the blanks."""

    delimiter = "§"


def filled(file: str, name: str, **values: object) -> str:
    text = (resources.files(__name__) / file).read_text("utf-8")
    return _Template(text).substitute(name=name, NAME=name.upper(), **values)
