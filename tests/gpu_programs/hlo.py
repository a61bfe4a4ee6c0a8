"""Read the text of a program that XLA has optimized."""

import re
import sys
from typing import NamedTuple

import numpy as np

_KINDS = {"f": "float", "s": "int", "u": "uint", "c": "complex"}

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)\n\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"\s*(ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(?:, (.*))?")
_ARRAY_TYPE = re.compile(r"(\w+)\[([\d,]*)\](?:\{([\d,]*))?")

ENTRY = "the entry"


class ArrayType(NamedTuple):
    """`layout` lists the axes from the slowest in memory to the fastest."""

    dtype: np.dtype
    shape: tuple
    layout: tuple


class Instruction(NamedTuple):
    """One line. `inside` is the text between its brackets, and `type` is None for a tuple."""

    name: str
    opcode: str
    type: ArrayType | None
    inside: str
    attributes: str
    is_root: bool

    @property
    def operands(self):
        return re.findall(r"%([^\s,]+)", self.inside)

    def text(self, key):
        """Return an attribute's value, or "" if there is none."""
        found = re.search(rf"(?<!\w){key}=(\{{.*?\}}|[^\s,]+)", self.attributes)
        return found[1] if found else ""

    def numbers(self, key):
        return whole_numbers(self.text(key))

    def called(self, key):
        """Return the name of the computation that an attribute refers to."""
        return self.text(key).strip("{%}")


def computations_of(compiled):
    """Return each computation's instructions by its name. The program starts at `ENTRY`."""
    (module,) = compiled.runtime_executable().hlo_modules()
    options = sys.modules[type(module).__module__].HloPrintOptions()
    options.print_large_constants = True
    options.print_metadata = False
    options.print_backend_config = False
    text = re.sub(r"/\*.*?\*/", "", module.to_string(options))

    computations = {}
    for is_entry, name, body in _COMPUTATION.findall(text):
        computations[ENTRY if is_entry else name] = list(map(_instruction, body.splitlines()))
    return computations


def whole_numbers(text):
    return tuple(int(digits) for digits in re.findall(r"-?\d+", text))


def _instruction(line):
    root, name, signature, opcode, inside, attributes = _INSTRUCTION.fullmatch(line).groups("")
    return Instruction(name, opcode, _array_type(signature), inside, attributes, bool(root))


def _array_type(signature):
    found = _ARRAY_TYPE.match(signature)
    if not found:
        return None
    element, shape, layout = found.groups("")
    dtype = np.dtype(bool if element == "pred" else _KINDS[element[0]] + element[1:])
    return ArrayType(dtype, whole_numbers(shape), whole_numbers(layout)[::-1])
