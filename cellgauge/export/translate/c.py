"""Prints a translated program as C99 in float32, which is also valid C++11.

The code calls helpers in the runtime's compiler.h, exponentials.h and numbers.h. All its top-level names are internal.
A record is passed by pointer and a named tuple by value. A fixed record, whose values the export compiles in, is not
passed at all: each of its fields becomes a constant.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from cellgauge.export.c_syntax import constant, instance, internal_macro, internal_name, literal
from cellgauge.export.translate import tree
from cellgauge.export.translate.c_layout import INDENT, comment, identifier, with_comment, wrapped
from cellgauge.export.translate.c_symmetric import element_parts, is_symmetric, triangle_size, without_mirrors
from cellgauge.export.translate.effects import overlap
from cellgauge.export.translate.source import TranslationError
from cellgauge.export.translate.tree import BOOL, FLOAT, INT, Array, Block, Expression, Function, Local, Program, Struct
from cellgauge.export.translate.types import on_device

HAND_WRITTEN = ""  # This placement leaves a function out, because the runtime has its own form of it.
# Every scalar has 32 bits, so that a struct has no padding.
_SCALARS = {BOOL: "int32_t", INT: "int32_t", FLOAT: "float"}
# These operations are printed as calls. The key is the operator and the type of its result.
_CALLED = {
    ("abs", FLOAT): "fabsf",
    ("exp", FLOAT): internal_name("exp"),
    ("log", FLOAT): internal_name("log"),
    ("sqrt", FLOAT): internal_name("sqrt"),
    ("arctan2", FLOAT): internal_name("atan2"),
    ("min", FLOAT): internal_name("smaller"),
    ("max", FLOAT): internal_name("larger"),
    ("square", FLOAT): internal_name("square"),
    ("isfinite", BOOL): internal_name("is_finite"),
    ("rounded", FLOAT): internal_name("rounded"),
    ("min", INT): internal_name("smaller_int"),
    ("max", INT): internal_name("larger_int"),
    ("//", INT): internal_name("floor_divide"),
    ("%", INT): internal_name("modulo"),
}
# These are the levels of precedence, from the loosest to the tightest.
_SELECT, _LOGICAL, _COMPARISON, _SUM, _PRODUCT, _UNARY, _ATOM = range(7)
# This gives each infix operator's spelling in C, and its precedence.
_INFIX = {
    "and": ("&&", _LOGICAL),
    "or": ("||", _LOGICAL),
    **{sign: (sign, _COMPARISON) for sign in ("<", "<=", ">", ">=", "==", "!=")},
    **{sign: (sign, _SUM) for sign in "+-"},
    **{sign: (sign, _PRODUCT) for sign in "*/"},
}


def _declaration(kind: Any, name: str) -> str:
    """Return the declaration of `name` with this type. None stands for void."""
    if kind is None:
        return f"void {name}"
    if is_symmetric(kind):
        return _declaration(FLOAT, f"{name}[{triangle_size(kind.length)}]")
    if isinstance(kind, Array):
        return _declaration(kind.element, f"{name}[{kind.length}]")
    return f"{_SCALARS.get(kind) or internal_name(kind.name)} {name}"


def _pointer(kind: Any, name: str) -> str:
    """Return the declaration of `name` as a pointer to a record, or to an array's first element."""
    if is_symmetric(kind):
        return _declaration(FLOAT, f"*{name}")
    target = kind.element if isinstance(kind, Array) else kind
    return _declaration(target, f"(*{name})" if isinstance(target, Array) else f"*{name}")


def _constant_stem(value: tree.Constant) -> str:
    """Return a constant's name without the prefix. A table or a struct from a fixed record starts with `model_`."""
    if isinstance(value.type, tree.Scalar) or value.module:
        return value.name.lower()
    return f"model_{value.name}"


def _constant_name(value: tree.Constant) -> str:
    """Return a constant's full name. A number is a macro, and so is in capitals."""
    stem = _constant_stem(value)
    return internal_macro(stem) if isinstance(value.type, tree.Scalar) else internal_name(stem)


def _is_passed(value: Expression) -> bool:
    """Return whether a parameter or an argument appears in C, which all but the fixed records do."""
    return not getattr(value.type, "is_fixed", False)


def _is_plain_loop(loop: tree.For) -> bool:
    """Return whether a loop only adds and multiplies. Counting is much of such a loop's work, so unrolling pays."""
    if not all(isinstance(statement, tree.Assign | tree.Declare) for statement in loop.body):
        return False
    for node in tree.walk(*loop.body):
        if isinstance(node, tree.Call):
            return False
        if isinstance(node, tree.Operation) and node.operator not in ("+", "-", "*", "square"):
            return False
    return True


def _argument_labels(function: Function) -> list[str]:
    """Return the length of each array, and the type's name of each record, that a function takes."""
    kinds = (parameter.type for parameter in filter(_is_passed, function.parameters))
    return [str(kind.length) if isinstance(kind, Array) else kind.name for kind in kinds if tree.is_reference(kind)]


def _labels_needed(name: str, labels_of_forms: list[list[str]]) -> int:
    """Return how many leading labels tell all the forms of one function apart."""
    for count in range(max(map(len, labels_of_forms)) + 1):
        if len({tuple(labels[:count]) for labels in labels_of_forms}) == len(labels_of_forms):
            return count
    raise TranslationError(f"{name} takes arrays of one length and several kinds, which no name tells apart.")


def _matrix_lengths(function: Function) -> list[str]:
    """Return the length of each symmetric matrix that a function takes.

    Such a function works on whole rows, which C does not store. So the runtime has one form of it for all lengths,
    and takes these after the other arguments.
    """
    return [str(parameter.type.length) for parameter in function.parameters if is_symmetric(parameter.type)]


def _function_names(program: Program) -> dict[Function, str]:
    """Return each function's name in C.

    A Python function that is called with different types has a form in C for each. The forms are named after as many
    of their arguments as tell them apart, as in `add_of_3` and `add_of_4`.
    """
    forms: dict[tuple[str, str], list[Function]] = {}
    for function in program.functions:
        forms.setdefault((function.module, function.name), []).append(function)
    names: dict[Function, str] = {}
    for (_, name), functions in forms.items():
        labels = [_argument_labels(function) for function in functions]
        count = 0 if _matrix_lengths(functions[0]) else _labels_needed(name, labels)
        for function in functions:
            names[function] = "_of_".join([internal_name(name.lstrip("_")), *_argument_labels(function)[:count]])
    return names


class _FunctionPrinter:
    """Prints one function. `unrolling` is the macro to put before each of its plain loops, or None."""

    def __init__(self, function: Function, names: Mapping[Function, str], unrolling: str | None) -> None:
        self._function = function
        self._names = names
        self._unrolling = unrolling
        self._read_only = {parameter for parameter in function.parameters if not self._is_written(parameter)}
        nodes = list(tree.walk(*function.body))
        stores = (tree.Assign, tree.Declare, tree.Alias, tree.Scratch)
        targets = Counter(tree.children(node)[0] for node in nodes if isinstance(node, stores))
        # A variable counts as used if it appears more often than it is stored to.
        self._used = set(Counter(nodes) - targets)

    def _is_written(self, local: Local) -> bool:
        """Return whether the function changes anything that this variable refers to."""
        return overlap([local.place], self._function.effects.writes)

    def _is_read_only(self, value: Expression) -> bool:
        """Return whether a value is part of a constant, or is reached through a pointer to const."""
        while isinstance(value, tree.Field | tree.Item):
            value = value.base
        return isinstance(value, tree.Constant) or value in self._read_only

    def lines(self, placement: str) -> Iterator[str]:
        """Yield the function's comment and definition. `placement` stands before its type."""
        function = self._function
        parameters = list(filter(_is_passed, function.parameters))
        declarations = ", ".join(map(self._parameter, parameters)) or "void"
        signature = _declaration(function.returns, f"{self._names[function]}({declarations})")
        yield from comment(function.doc)
        yield from wrapped(f"{placement} {signature}")
        yield "{"
        for parameter in parameters:
            yield from self._mark_if_unused(parameter, INDENT)
        yield from self._block(function.body, INDENT)
        yield "}"

    def _parameter(self, parameter: Local) -> str:
        """Return a parameter's declaration."""
        if tree.is_reference(parameter.type):
            return self._reference(parameter)
        return _declaration(parameter.type, identifier(parameter.name))

    def _reference(self, local: Local) -> str:
        """Return the declaration of a pointer, which is to const if nothing is written through it."""
        qualifier = "const " if local in self._read_only else ""
        return qualifier + _pointer(local.type, identifier(local.name))

    def _mark_if_unused(self, local: Local, indent: str) -> list[str]:
        """Return the line that keeps a compiler from warning of an unused variable, if this one is unused."""
        return [] if local in self._used else [f"{indent}(void){identifier(local.name)};"]

    def _block(self, block: Block, indent: str) -> Iterator[str]:
        """Yield the lines of a sequence of statements."""
        for statement in without_mirrors(block, self._function):
            match statement:
                case tree.Comment():
                    yield from comment(statement.text, indent) or [""]
                case tree.If():
                    yield from self._branch(statement, indent, "if")
                case tree.While():
                    yield from self._braced(f"while ({self._text(statement.test)})", statement.body, indent)
                case tree.For():
                    yield from self._counted_loop(statement, indent)
                case _:
                    yield from wrapped(f"{indent}{self._simple_statement(statement)};")
                    if isinstance(statement, tree.Declare | tree.Alias | tree.Scratch):
                        yield from self._mark_if_unused(statement.local, indent)

    def _braced(self, opening: str, body: Block, indent: str) -> Iterator[str]:
        """Yield an opening such as `while (test)`, and then its body in braces."""
        yield from wrapped(f"{indent}{opening} {{")
        yield from self._block(body, indent + INDENT)
        yield f"{indent}}}"

    def _counted_loop(self, loop: tree.For, indent: str) -> Iterator[str]:
        """Yield a loop over a range."""
        counter = self._text(loop.counter, _SUM)
        start = self._text(loop.start, _SUM)
        stop = self._text(loop.stop, _SUM)
        if self._unrolling and _is_plain_loop(loop):
            yield f"{indent}{self._unrolling}"
        yield from self._braced(
            f"for (int32_t {counter} = {start}; {counter} < {stop}; {counter}++)", loop.body, indent
        )

    def _branch(self, branch: tree.If, indent: str, opening: str) -> Iterator[str]:
        """Yield an `if` with all its `else if` and `else` parts."""
        yield from wrapped(f"{indent}{opening} ({self._text(branch.test)}) {{")
        yield from self._block(branch.body, indent + INDENT)
        match branch.otherwise:
            case ():
                yield f"{indent}}}"
            case (tree.If() as further,):
                yield from self._branch(further, indent, "} else if")
            case _:
                yield from self._braced("} else", branch.otherwise, indent)

    def _simple_statement(self, statement: tree.Statement) -> str:
        """Return a statement that has no body, without its semicolon."""
        match statement:
            case tree.Assign(target=target, value=value) if tree.is_reference(target.type):
                size = f"sizeof({internal_name(target.type.name)})"
                return f"{internal_name('copy')}({self._argument(target)}, {self._argument(value)}, {size})"
            case tree.Assign():
                return f"{self._text(statement.target)} {statement.operator}= {self._text(statement.value)}"
            case tree.Declare(local=local, value=value):
                qualifier = "const " if statement.is_final else ""
                declared = qualifier + _declaration(local.type, identifier(local.name))
                return f"{declared} = {self._text(value)}" if value else declared
            case tree.Alias(local=local, target=target):
                # C99 cannot add const to the rows of a matrix.
                is_matrix = isinstance(getattr(local.type, "element", None), Array) and not is_symmetric(local.type)
                if self._is_read_only(target) or not (is_matrix or self._is_written(local)):
                    self._read_only.add(local)
                return f"{self._reference(local)} = {self._argument(target)}"
            case tree.Scratch(local=local):
                return f"{_declaration(local.type, identifier(local.name))} = {{0.0f}}"
            case tree.Zero(target=target):
                return f"{internal_name('zero')}({self._argument(target)}, sizeof({internal_name(target.type.name)}))"
            case tree.Evaluate():
                return self._text(statement.call)
            case tree.Return(value=value):
                return f"return {self._text(value)}" if value else "return"
            case tree.LeaveLoop():
                return statement.keyword
        raise TypeError(statement)

    def _argument(self, value: Expression) -> str:
        """Return a value as it is passed. A record goes by its address, unless it is a variable and so a pointer."""
        needs_address = isinstance(value.type, Struct) and value.type.is_record and not isinstance(value, Local)
        return f"&{self._text(value)}" if needs_address else self._text(value)

    def _text(self, value: Expression, least_precedence: int = _SELECT) -> str:
        """Return an expression, in brackets if it binds more loosely than `least_precedence`."""
        if not isinstance(value, tree.Operation):
            return self._atom(value)
        text, precedence = self._operation(value)
        return f"({text})" if precedence < least_precedence else text

    def _atom(self, value: Expression) -> str:
        """Return an expression that never needs brackets."""
        match value:
            case tree.Number():
                return literal(value.value) if value.type == FLOAT else str(int(value.value))
            case tree.Constant():
                return _constant_name(value)
            case Local():
                return identifier(value.name)
            case tree.Field(base=base):
                selector = "->" if isinstance(base, Local) and base.type.is_record else "."
                return f"{self._text(base, _ATOM)}{selector}{identifier(value.name)}"
            case tree.Item():
                return self._item(value)
            case tree.Call():
                arguments = [
                    *map(self._argument, filter(_is_passed, value.arguments)),
                    *_matrix_lengths(value.function),
                ]
                return f"{self._names[value.function]}({', '.join(arguments)})"
            case tree.NewTuple():
                labels = (f"/* {member.name} */ " if value.is_named else "" for member in value.type.members)
                fields = (label + self._text(field) for label, field in zip(labels, value.values, strict=True))
                return f"{_constructor_name(value.type)}({', '.join(fields)})"
        raise TypeError(value)

    def _item(self, value: tree.Item) -> str:
        """Return an element of an array."""
        if parts := element_parts(value):
            matrix, row, column = map(self._text, parts)
            return f"{matrix}[{internal_name('packed')}({row}, {column})]"
        if is_symmetric(value.base.type):
            function = self._function
            raise TranslationError(f"{function.module}'s {function.name} takes a row of a symmetric matrix.")
        return f"{self._text(value.base)}[{self._text(value.index)}]"

    def _operation(self, value: tree.Operation) -> tuple[str, int]:
        """Return an operation's text, and its precedence."""
        operator = value.operator
        first, *others = value.operands
        if called := _CALLED.get((operator, value.type)):
            return f"{called}({', '.join(map(self._text, value.operands))})", _ATOM
        if operator == "select":
            test, then, otherwise = (self._text(operand, _LOGICAL) for operand in value.operands)
            return f"{test} ? {then} : {otherwise}", _SELECT
        if not others:
            sign = {"not": "!", "negate": "-", "cast": f"({_SCALARS[value.type]})"}[operator]
            return sign + self._text(first, _ATOM), _UNARY
        sign, precedence = _INFIX[operator]
        if precedence >= _SUM:
            left_precedence = precedence  # Sums and products group from the left, as in Python.
        elif precedence == _COMPARISON and first.type == BOOL:
            left_precedence = _ATOM  # Compilers warn of `!a == b` without brackets.
        else:
            left_precedence = precedence + 1  # They also warn of `a && b || c`.
        right_precedence = max(left_precedence, precedence + 1)
        operands = [self._text(first, left_precedence), *(self._text(other, right_precedence) for other in others)]
        return f" {sign} ".join(operands), precedence


def _constructor_name(struct: Struct) -> str:
    """Return the name of the function that builds a named tuple from its fields."""
    return internal_name(f"new_{struct.name}")


def _struct_lines(struct: Struct) -> Iterator[str]:
    """Yield a struct's definition. A named tuple also gets a constructor, because C++ has no compound literals."""
    name = internal_name(struct.name)
    declarations = [_declaration(member.type, identifier(member.name)) for member in struct.members]
    yield from comment(struct.comment)
    yield "typedef struct {"
    for declaration, member in zip(declarations, struct.members, strict=True):
        yield from with_comment(f"{INDENT}{declaration};", member.comment)
    yield f"}} {name};"
    yield ""
    if struct.is_record:
        return
    values = ", ".join(identifier(member.name) for member in struct.members)
    result = internal_name("result")  # No field can have this name.
    yield from wrapped(f"static inline {name} {_constructor_name(struct)}({', '.join(declarations)})")
    yield "{"
    yield from wrapped(f"{INDENT}const {name} {result} = {{{values}}};")
    yield f"{INDENT}return {result};"
    yield "}"
    yield ""


def _check_names(program: Program, function_names: Mapping[Function, str]) -> None:
    """Raise `TranslationError` if two different things would have the same name in C."""
    claims = []
    for value in program.constants:
        claims.append((_constant_name(value), f"{value.module or 'the fixed record'}'s {value.name}"))
    for struct in program.structs:
        fields = ", ".join(member.name for member in struct.members)
        claims.append((internal_name(struct.name), f"the type of {fields}"))
    for function, name in function_names.items():
        claims.append((name, f"{function.module}'s {function.name}"))
    owners: dict[str, str] = {}
    for name, owner in claims:
        if owners.setdefault(name, owner) != owner:
            raise TranslationError(f"{name} would be both {owners[name]} and {owner}, and C has one namespace.")


def c_definitions(program: Program) -> str:
    """Return the program's types, and those of its constants that are the same in every export."""
    lines = []
    for module, constants in groupby(program.constants, lambda value: value.module):
        if module:
            lines += [f"/* ---- Constants of {module}. ---- */", ""]
            for value in constants:
                lines += with_comment(constant(value.name, np.asarray(value.value)[()]).rstrip(), value.comment)
            lines.append("")
    if program.structs:
        lines += ["/* ---- Types. ---- */", ""]
        for struct in program.structs:
            lines += _struct_lines(struct)
    return "\n".join(lines) + "\n"


def c_fixed_values(program: Program, values: Mapping[str, Any]) -> str:
    """Return the fixed records' fields that the program uses, which must follow its definitions.

    `values` has each field's value by its name. None stands for a macro that hand-written code defines.
    """
    lines = []
    for field in program.constants:
        if not field.module and values[field.name] is not None:
            stem = _constant_stem(field)
            value = on_device(values[field.name], field.type)
            text = instance(field.type.name, stem, value) if isinstance(field.type, Struct) else constant(stem, value)
            lines += with_comment(text.rstrip(), field.comment)
    return "\n".join(lines) + "\n"


def c_functions(program: Program, placements: Mapping[str, str], unrolling: Mapping[str, str] | None = None) -> str:
    """Return the program's functions. Both mappings go by a function's name in Python.

    `placements` has what stands before a function's type, and the default is `static inline`. `unrolling` has the macro
    that stands before each of a function's plain inner loops.
    """
    names = _function_names(program)
    _check_names(program, names)
    for function in program.functions:
        if _matrix_lengths(function) and placements.get(function.name) != HAND_WRITTEN:
            raise TranslationError(f"{function.name} takes a symmetric matrix. Pass the record that holds it.")
    printed = (function for function in program.functions if placements.get(function.name) != HAND_WRITTEN)
    lines = []
    for module, functions in groupby(printed, lambda function: function.module):
        lines += [*comment(f"---- {module} ----\n\n{program.module_docs[module]}"), ""]
        for function in functions:
            printer = _FunctionPrinter(function, names, (unrolling or {}).get(function.name))
            lines += [*printer.lines(placements.get(function.name, "static inline")), ""]
    return "\n".join(lines)
