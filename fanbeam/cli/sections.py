"""Help that lists a command's options under headings, and explains their choices."""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., None])


class Section(Enum):
    """The headings, in the order in which they are shown."""

    INPUT = "What to read"
    GEOMETRY = "The scanner"
    COUNTS = "From counts to line integrals"
    REPAIRS = "Repairs"
    IMAGE = "The image"
    OUTPUT = "What to write"
    COMPUTING = "How to compute"
    OTHER = "Other options"

    def option(self, *flags: str, **settings: Any) -> Callable[[_Command], _Command]:
        """As `click.option`. With `meanings`, its keys are the choices, and the first the usual."""
        if meanings := settings.get("meanings"):
            choice = click.Choice(tuple(meanings), case_sensitive=False)
            settings |= {"type": choice, "default": next(iter(meanings)), "show_default": True}
        return click.option(*flags, cls=_Option, section=self, **settings)


class _Option(click.Option):
    def __init__(
        self,
        flags: Sequence[str],
        *,
        section: Section,
        meanings: Mapping[str, str] | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(flags, **settings)
        self.section, self.meanings = section, meanings


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[Section, list[tuple[str, str]]] = {section: [] for section in Section}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                own = rows[getattr(option, "section", Section.OTHER)]
                meanings = getattr(option, "meanings", None) or {}
                own += [row, *((f"    {choice}", text) for choice, text in meanings.items())]
        for section, own in rows.items():
            if own:
                with formatter.section(section.value):
                    formatter.write_dl(own, col_max=24)
