"""A program that was written against any release keeps working."""

import pytest
import released_facts as facts
from releases import FIRST, RELEASES, SECOND, assert_kept, differences, entries

from fanbeam.core import load_core

CORES = {FIRST: "icebreaker", SECOND: SECOND.folder / "cores/small.toml"}
"""Whose components and ports each release stored."""
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(old, new):
    """The ways in which a call that suited the parameters `old` would now go wrong."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (
            kind in BY_PLACE and new_place != place
        ):
            yield f"{name} is passed in another way"
        if default:
            yield from differences(default, new_default, f"the default of {name}")
    for name, (_, kind, default) in now.items():
        if not default and not kind.startswith("VAR"):
            yield f"{name} is new and has no default"


@pytest.mark.parametrize(("release", "name", "old"), entries("names.json"))
def test_a_released_name_is_where_and_what_it_was(release, name, old):
    new = facts.describe(name)
    assert_kept({key: old[key] for key in old.keys() - {"calls"}}, new)
    for method, parameters in old.get("calls", {}).items():
        assert list(broken_calls(parameters, new["calls"][method])) == [], method


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, c=3, *, d=2, e=None: 0, False),
        (lambda a, b=1, d=2: 0, False),
        (lambda a, c=3, b=1, *, d=2: 0, True),
        (lambda a, *, b=1, d=2: 0, True),
        (lambda a, b=5, *, d=2: 0, True),
        (lambda a, b, *, d=2: 0, True),
        (lambda a, b=1, *, d=2, e: 0, True),
        (lambda a, b=1: 0, True),
    ],
)
def test_a_break_in_a_signature_is_seen(changed, breaks):
    old = facts.parameters(lambda a, b=1, *, d=2: 0)
    assert any(broken_calls(old, facts.parameters(changed))) == breaks


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_every_command_takes_its_released_flags_and_needs_no_others(release):
    new = facts.commands()
    for command, flags in release.stored("commands.json").items():
        needed = {flag for flag, old in flags.items() if old.pop("required")}
        if command == "fanbeam reconstruct":
            flags["--port"]["multiple"] = True  # Given once, it means what it did.
        assert_kept(flags, new[command])
        assert {flag for flag, now in new[command].items() if now["required"]} <= needed


@pytest.mark.parametrize(("release", "name", "old"), entries("components.json"))
def test_a_component_keeps_its_ports_and_attributes(release, name, old):
    assert_kept(old, facts.component_facts(name, load_core(CORES[release])))


@pytest.mark.thorough
@pytest.mark.parametrize(("release", "options", "old"), entries("ports.json"))
def test_exported_verilog_has_the_same_ports(release, options, old, fanbeam_command, tmp_path):
    options = f"--block {options}" if release is FIRST else options
    fanbeam_command(f"verilog --core {CORES[release]} {options} --name top -o {tmp_path}")
    ports = facts.verilog_ports((tmp_path / "top.v").read_text(), "top")
    assert "clk" in ports
    assert ports == old
