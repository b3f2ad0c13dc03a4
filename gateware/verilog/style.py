"""Rewrites Yosys's Verilog for people, linters and four-state simulators. The logic stays."""

import re
from collections import Counter
from collections.abc import Sequence

from fanbeam.gateware.verilog.names import plain, plain_names

_NAME = r"(?:\\\S+ |[A-Za-z_][\w$]*)"
_TOKEN = re.compile(rf"(?<![\w'$.\\]){_NAME}")
_MODULE = re.compile(rf"^module ({_NAME})\((.*?)\);\n(.*?)^endmodule\n", re.M | re.S)
_DECLARATION = re.compile(
    rf"^  (input|output|wire|reg) ((?:signed )?(?:\[\S+\] )?)({_NAME})(.*);\n", re.M
)
_INSTANCE = re.compile(rf"^  (\\\S+ ) ({_NAME}) \(\n((?:    \..*\n)*)  \);\n", re.M)
_CONNECTION = re.compile(rf"^    \.({_NAME})\((.*)\),?$", re.M)
_ATTRIBUTE = re.compile(r"^ *\(\* (?:init|blank|enum_\w+|full_case) = .* \*\)\n", re.M)
_TEMPORARY = r"\\\$\d+ "
_REGISTER = re.compile(rf"^  always @\(posedge (\w+)\)\n    ({_NAME}) <= ({_TEMPORARY});\n", re.M)
_PROCESS = re.compile(r"^  always @\* begin\n    if \(\S+ \) begin end\n(.*?)^  end\n", re.M | re.S)
_PROCESS_TARGET = re.compile(rf"^( +)({_NAME})(\[[\d:]+\])? = ", re.M)
_COPY = re.compile(rf"^  assign ({_TEMPORARY}) = (.*);\n", re.M)
_ASSIGNMENT = re.compile(rf"^  assign ({_NAME}) = (.*);\n", re.M)
_COMPARISON = re.compile(rf"(?<== )({_NAME})(?:\[(\d+):?(\d*)\])? ([<>]=?) \d+'h([\da-f]+)(?=;)")
_LOAD = re.compile(rf"^( +(?:always @\S+ \S+ )?({_NAME}) <= )({_TEMPORARY});", re.M)
_CASE = re.compile(r"^( +)casez .*\n(?:\1 .*\n)*(?=\1endcase)", re.M)


def restyled(text: str, top: str, ports: Sequence[str]) -> str:
    """Modules named `top` and `top__...`, each once, with `ports` in this order on the first."""
    sources = {match[1].strip("\\ "): match for match in _MODULE.finditer(text)}
    module_names: dict[str, str] = {}
    """By the module's text."""
    ports_of: dict[str, tuple[str, dict[str, str]]] = {}

    def convert(path: str) -> None:
        listed, body = sources[path].group(2, 3)
        for instance in _INSTANCE.finditer(body):
            convert(instance[1].strip("\\ "))
        own_ports = _TOKEN.findall(listed)
        body = _ATTRIBUTE.sub("", body)
        for rewrite in (
            _without_empty_wires, _without_sure_comparisons, _with_clocked_logic,
            _with_conditions_in_place, _with_defaults,
        ):  # fmt: skip
            body = rewrite(body)
        body, names = _renamed(body, own_ports, ports_of)
        order = ["clk", "rst", *(ports if path == top else ())]
        module = _with_port_list(_with_start(_with_initial_statements(body)), order)
        if module not in module_names:
            parts = [plain(part).rstrip("_") for part in path[len(top) :].split(".")[1:]]
            # No top module has a double underscore, so two designs' names never meet.
            name = f"{top}__{'_'.join(parts)}" if parts else top
            while name in module_names.values():
                name += "_"
            module_names[module] = name
        ports_of[path] = module_names[module], names

    convert(top)
    return "\n".join(f"module {name} {text}" for text, name in reversed(module_names.items()))


def _with_clocked_logic(body: str) -> str:
    """Yosys computes each register's next value apart from it. Put the two together."""
    registers = {match[3]: (match[1], match[2]) for match in _REGISTER.finditer(body)}
    uses = Counter(re.findall(_TEMPORARY, body))
    merged = set()

    def merge_process(process: re.Match[str]) -> str:
        targets = [target for _, target, _ in _PROCESS_TARGET.findall(process[1])]
        # Its declaration and its register are the only other places that may name it.
        alone = len(set(targets)) == 1 and uses[targets[0]] == len(targets) + 2
        if not alone or targets[0] not in registers:
            return process[0]
        merged.add(targets[0])
        clock, register = registers[targets[0]]
        lines = _PROCESS_TARGET.sub(
            lambda line: f"{line[1]}{register}{line[3] or ''} <= ", process[1]
        )
        lines = lines.removeprefix(f"    {register} <= {register};\n")
        return f"  always @(posedge {clock}) begin\n{lines}  end\n"

    def merge_copy(copy: re.Match[str]) -> str:
        if copy[1] not in registers or uses[copy[1]] != 3:
            return copy[0]
        merged.add(copy[1])
        clock, register = registers[copy[1]]
        return f"  always @(posedge {clock}) {register} <= {copy[2]};\n"

    body = _COPY.sub(merge_copy, _PROCESS.sub(merge_process, body))
    body = _REGISTER.sub(lambda match: "" if match[3] in merged else match[0], body)
    return _DECLARATION.sub(lambda match: "" if match[3] in merged else match[0], body)


def _widths(body: str) -> dict[str, int]:
    """Of the module's unsigned signals."""
    return {
        name: int(shape[1:].partition(":")[0]) + 1 if shape else 1
        for _, shape, name, _ in _DECLARATION.findall(body)
        if "signed" not in shape
    }


def _without_sure_comparisons(body: str) -> str:
    """Some parameters make a bound the least or the most that a signal can hold."""
    widths = _widths(body)

    def decide(match: re.Match[str]) -> str:
        name, high, low, operator, bound = match.groups()
        if name not in widths:
            return match[0]
        width = int(high) - int(low or high) + 1 if high else widths[name]
        if operator in ("<", ">=") and int(bound, 16) == 0:
            return f"1'h{operator == '>=':d}"
        if operator in (">", "<=") and int(bound, 16) >= (1 << width) - 1:
            return f"1'h{operator == '<=':d}"
        return match[0]

    return _COMPARISON.sub(decide, body)


def _with_conditions_in_place(body: str) -> str:
    """Write one-bit logic where it is used, if nothing there could widen it."""
    widths, uses = _widths(body), Counter(re.findall(_TEMPORARY, body))
    conditions = {
        name: value
        for name, value in _COPY.findall(body)
        if widths.get(name) == 1 and uses[name] == 3 and not re.search(r" ([-+*?]|<<+|>>+) ", value)
    }
    placed = set()

    def is_bitwise(value: str) -> bool:
        return not re.search(r"[-+*?<>={]", value)

    def expand(value: str) -> str:
        if not is_bitwise(value):
            return value
        return re.sub(rf"{_TEMPORARY}(?!\[)", lambda name: operand(name[0]), value)

    def whole(name: str) -> str:
        if name not in conditions:
            return name
        placed.add(name)
        return expand(conditions[name])

    def operand(name: str) -> str:
        return f"({whole(name)})" if name in conditions else name

    def assignment(match: re.Match[str]) -> str:
        if match[1] in conditions or widths.get(match[1]) != 1:
            return match[0]
        return f"  assign {match[1]} = {expand(match[2])};\n"

    def load(match: re.Match[str]) -> str:
        return f"{match[1]}{whole(match[3])};" if widths.get(match[2]) == 1 else match[0]

    body = _ASSIGNMENT.sub(assignment, body)
    body = re.sub(rf"(?<=if \(){_TEMPORARY}(?=\))", lambda name: whole(name[0]), body)
    body = re.sub(rf"(?<== ){_TEMPORARY}(?= \? )", lambda name: operand(name[0]), body)
    body = _LOAD.sub(load, body)
    body = _COPY.sub(lambda match: "" if match[1] in placed else match[0], body)
    return _DECLARATION.sub(lambda match: "" if match[3] in placed else match[0], body)


def _with_defaults(body: str) -> str:
    """Every case has a default, though the signal already has its value by then."""

    def complete(case: re.Match[str]) -> str:
        indent = case[1]
        head, _, items = case[0].partition("\n")
        default = "" if f"\n{indent}  default:" in case[0] else f"{indent}  default: ;\n"
        return f"{head}\n{_with_defaults(items)}{default}"

    return _CASE.sub(complete, re.sub(r":\n +/\* empty \*/;", ": ;", body))


def _without_empty_wires(body: str) -> str:
    """A signal of no bits comes out as `[-1:0]`, which Verilog takes for two."""
    uses = Counter(_TOKEN.findall(body))
    return _DECLARATION.sub(
        lambda match: "" if "[-1:0]" in match[2] and uses[match[3]] == 1 else match[0], body
    )


def _renamed(
    body: str, ports: Sequence[str], ports_of: dict[str, tuple[str, dict[str, str]]]
) -> tuple[str, dict[str, str]]:
    instances = list(_INSTANCE.finditer(body))
    body = _INSTANCE.sub("", body)
    declared = [match[3] for match in _DECLARATION.finditer(body)]
    names = plain_names([*declared, *(instance[2] for instance in instances)], ports)

    def rename(text: str) -> str:
        return _TOKEN.sub(lambda token: names.get(token[0], token[0]), text)

    body = re.sub(r"(?<=[~!]) (?=[\w(])", "", rename(body))
    for instance in instances:
        module, inner = ports_of[instance[1].strip("\\ ")]
        wires = _CONNECTION.findall(instance[3])
        connections = ",\n".join(f"    .{inner[port]}({rename(wire)})" for port, wire in wires)
        body += f"  {module} {names[instance[2]]} (\n{connections}\n  );\n"
    return body, names


def _with_initial_statements(body: str) -> str:
    """Linters object to a first value in the declaration of a register that a process assigns."""
    body = body.replace("  reg started = 0;\n", "", 1)
    statements = []

    def split(match: re.Match[str]) -> str:
        kind, shape, name, rest = match.groups()
        if kind != "reg" or not rest.startswith(" = "):
            return match[0]
        statements.append(f"  initial {name}{rest};\n")
        return f"  reg {shape}{name};\n"

    return _DECLARATION.sub(split, body) + "".join(statements)


def _with_start(body: str) -> str:
    """Each `always @*` must run once at time 0.

    Yosys's trigger for that is an initial value, which SystemVerilog simulators set too early.
    """
    body = re.sub(r"@\*\n(.*\n)", r"@* begin\n    if (started) begin end\n\1  end\n", body)
    if "if (started) begin end" not in body:
        return body
    return f"  reg started;\n{body}  initial started = 1'h1;\n"


def _with_port_list(body: str, order: Sequence[str]) -> str:
    """From the port list to `endmodule`, with each port declared once, on a line of its own."""
    declarations = list(_DECLARATION.finditer(body))
    directions = {match[3]: match[1] for match in declarations if match[1] in ("input", "output")}
    lines = {
        match[3]: f"  {directions[match[3]]} {match[1]} {match[2]}{match[3]}{match[4]}"
        for match in declarations
        if match[3] in directions and match[1] in ("wire", "reg")
    }
    rest = sorted(lines.keys() - set(order), key=lambda name: (directions[name], name))
    ports = ",\n".join(lines[name] for name in [*order, *rest] if name in lines)
    body = _DECLARATION.sub(lambda match: "" if match[3] in directions else match[0], body)
    return f"(\n{ports}\n);\n{body}endmodule\n"
