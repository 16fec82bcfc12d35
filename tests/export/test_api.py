"""A header declares its API at the top, keeps all other names apart, and is written in plain C."""

import re
import subprocess
from pathlib import Path

import pytest
from pycparser import CParser, c_ast

from cellgauge import load_model, to_c_header
from tests.support import FIXTURES, ROOT, needs_cc

pytestmark = needs_cc
IMPLEMENTATION_TITLE = "/* ==== Implementation."
# Between them, these headers hold every file of the runtime, and each branch that depends on the model.
MODELS = {
    "gauge": ("v1/anfis", "v4/sweep_tones"),
    "small": ("v1/anfis", None),
    "supplied": ("v5/ridge", None),
    "sweep": ("v4/sweep_both", None),
    "votes": ("v1/sweep_bota", None),
}
# Released documentation and examples use these names, so firmware may depend on them.
RELEASED = {
    "gauge": """
        AS_TAKE_OFF BAD_CURRENT BAD_SAVE BAD_SETTING BAD_TEMPERATURE BAD_TIME BAD_VOLTAGE CAPACITY_AH CELLS CUTOFF_V
        FAULT_CAPACITY FAULT_CELLS FAULT_CURRENT FAULT_CURVE FAULT_NONE FAULT_NO_CURRENT FAULT_NO_READING
        FAULT_OTHER_PACK GAP LOAD_C NO_SENSOR OK OVERRUN PACK_SWAPPED POLAR_V QUEUE_SAMPLES RESERVE SERIES_V SOH
        SWEPT_CELLS WRONG_PACK cell_temperature_c cell_temperature_std_k check check_init check_is_done check_result
        check_step check_tones discharged_ah drain empty_s enqueue fault init is_busy is_cold low_cell out_of_range
        pack_memory prbs prbs_init prbs_next preflight pump queue recall remaining_m remaining_s remember
        resistance_factor rested_v restore safe_s save saved set_cell_voltages set_cutoff set_landing set_pack
        set_reserve set_soh set_throttle sine sine_init sine_next soc soc_std soh soh_std start_from_check state step
        usable_soc FIXED_PACK IS_SMALL available_w cycles full_ah full_s is_charging remaining_ah set_fixed_pack
    """,
    "small": """
        CAPACITY_AH CELLS CUTOFF_V FIXED_PACK IS_SMALL SOH available_w cycles discharged_ah drain enqueue fault full_ah
        full_s init is_busy is_charging pump queue remaining_ah resistance_factor rested_v restore save saved
        set_cell_voltages set_cutoff set_fixed_pack set_pack set_soh soc soc_std soh soh_std state step
    """,
    "supplied": "REGRESSOR_INPUTS regressor",
    "sweep": "POINTS HAS_TONES answer frequency_hz sweep",
    "votes": "POINTS HAS_TONES answer frequency_hz sweep",
}
PROGRAMS = (
    "cellgauge/export/harness/calls.c",
    "cellgauge/export/harness/replay.c",
    "cellgauge/export/harness/startup.c",
    "cellgauge/export/library/arduino/sketch.ino",
    "cellgauge/export/library/cmake/main.c",
    "examples/bare_metal/main.c",
)
STANDARD_TYPES = "bool FILE int16_t int32_t size_t uint8_t uint16_t uint32_t uint64_t"


def parsed(source, known_types=STANDARD_TYPES):
    """Return the top-level nodes of some C, with every option switched on and without the standard headers."""
    source = re.sub(r"^#include.*|__asm__ volatile\(.*\)", "", source, flags=re.MULTILINE)
    options = ("-DFUEL_WITH_HEALTH", "-DFUEL_WITH_EXCITATION", "-DON_MICROCONTROLLER")
    plain_c = ("-undef", "-D__attribute__(x)=", "-Dconstexpr=const", "-Doffsetof(type,field)=0")
    code = subprocess.check_output(["cc", "-E", "-P", *options, *plain_c, "-xc", "-"], input=source, text=True)
    typedefs = [f"typedef int {name};" for name in known_types.split()]
    return CParser().parse("".join(typedefs) + code).ext[len(typedefs) :]


def walk(nodes):
    for node in nodes:
        yield node
        yield from walk(node)


def top_level_names(source, nodes):
    """Return the names of the macros, functions, types, tables, struct tags and enumerators."""
    names = set(re.findall(r"^#define (\w+)", source, re.MULTILINE))
    names |= {(node.decl if isinstance(node, c_ast.FuncDef) else node).name for node in nodes}
    names |= {node.name for node in walk(nodes) if isinstance(node, c_ast.Enumerator | c_ast.Struct)}
    return names - {None}


def style_faults(nodes):
    """Return the line of each body that lacks braces, and of each comma operator."""
    argument_lists = {id(node.args) for node in walk(nodes) if isinstance(node, c_ast.FuncCall)}
    faults = []
    for node in walk(nodes):
        bodies = []
        if isinstance(node, c_ast.If):
            is_last_branch = not isinstance(node.iffalse, c_ast.If | None)
            bodies = [node.iftrue, node.iffalse] if is_last_branch else [node.iftrue]
        elif isinstance(node, c_ast.For | c_ast.While | c_ast.DoWhile):
            bodies = [node.stmt]
        faults += [("no braces", node.coord.line) for body in bodies if not isinstance(body, c_ast.Compound)]
        if isinstance(node, c_ast.ExprList) and id(node) not in argument_lists:
            faults.append(("comma", node.coord.line))
    return faults


class Header:
    """An exported header and its API section, each as text and as parsed nodes."""

    def __init__(self, kind):
        model, preflight = MODELS[kind]
        self.kind = kind
        self.text = to_c_header(
            load_model(FIXTURES / model),
            "fuel",
            preflight=preflight and load_model(FIXTURES / preflight),
            small=kind == "small",
        )
        self.nodes = parsed(self.text)
        self.api_text = self.text[: self.text.index(IMPLEMENTATION_TITLE)]
        self.api_nodes = parsed(self.api_text + "#endif\n")
        self.public_names = top_level_names(self.api_text, self.api_nodes)


@pytest.fixture(scope="module", params=MODELS)
def header(request):
    return Header(request.param)


def test_each_name_is_declared_in_the_api_or_has_the_internal_prefix(header):
    internal_names = top_level_names(header.text, header.nodes) - header.public_names
    assert internal_names
    assert [name for name in internal_names if not name.startswith(("fuel_impl_", "FUEL_IMPL_"))] == []
    assert [name for name in header.public_names if not re.match("fuel_(?!impl_)|FUEL_(?!IMPL_)", name)] == []
    assert [name for name in internal_names | header.public_names if "__" in name] == []  # C++ reserves these.


def test_the_released_names_are_public(header):
    released = {f"FUEL_{name}" if name.isupper() else f"fuel_{name}" for name in RELEASED[header.kind].split()}
    assert released - header.public_names == set()


def test_the_api_holds_no_code_and_each_of_its_functions_is_defined(header):
    assert not any(isinstance(node, c_ast.FuncDef) for node in header.api_nodes)
    declared = {node.name for node in header.api_nodes if isinstance(node.type, c_ast.FuncDecl)}
    declared -= {"fuel_regressor"}  # The firmware defines this one.
    assert declared and declared <= {node.decl.name for node in header.nodes if isinstance(node, c_ast.FuncDef)}


def test_each_public_function_has_a_comment_that_names_its_parameters(header):
    for node in header.api_nodes:
        if isinstance(node.type, c_ast.FuncDecl):
            before = re.split(rf"\n(?:static inline )?\w+ {node.name}\(", header.api_text)[0]
            assert before.endswith("*/"), node.name
            words = set(re.findall(r"\w+", before[before.rindex("/*") :]))
            parameters = {parameter.name for parameter in node.type.args.params}
            # `state` is explained once for all, and the queue's writer refers to the arguments of the step.
            assert node.name == "fuel_enqueue" or parameters - {"state"} <= words, node.name


def test_a_header_is_ascii_and_keeps_no_trace_of_the_default_prefix(header):
    assert header.text.isascii()
    assert not re.search(r"\bgauge_", header.text, re.IGNORECASE)


def test_a_header_braces_every_body_and_has_no_comma_operator(header):
    assert style_faults(header.nodes) == []


@pytest.mark.parametrize("path", PROGRAMS, ids=lambda path: "/".join(Path(path).parts[-2:]))
def test_a_program_braces_every_body_and_has_no_comma_operator(path):
    nodes = parsed((ROOT / path).read_text(), f"{STANDARD_TYPES} gauge_state gauge_queue")
    assert nodes and style_faults(nodes) == []


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("if (a) b = 1;", "no braces"),
        ("if (a) { b = 1; } else b = 2;", "no braces"),
        ("for (;;) b = 1;", "no braces"),
        ("while (a) b = 1;", "no braces"),
        ("do b = 1; while (a);", "no braces"),
        ("a = 1, b = 2;", "comma"),
    ],
)
def test_the_style_check_finds_each_fault(statement, fault):
    assert [kind for kind, _ in style_faults(parsed(f"void f(int a, int b) {{ {statement} }}"))] == [fault]
