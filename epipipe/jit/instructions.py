"""The instructions of one LLVM function, in the order in which they are written.

They are text: llvmlite's own IR objects cost more than LLVM's compilation of them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from epipipe.jit.cpu import Cpu


class Line(NamedTuple):
    """The place of one instruction, which can be written later."""

    passage: list[str]
    position: int

    def write(self, instruction: str) -> None:
        self.passage[self.position] = instruction


class Instructions:
    """`declarations` holds, by name, what the function needs from outside its body."""

    def __init__(self, cpu: Cpu, declarations: dict[str, str]) -> None:
        self.cpu, self.lanes, self._declarations = cpu, cpu.lanes, declarations
        # LLVM would narrow a mask between branches, and widen it again for each use.
        self.wide_masks = cpu.is_avx2
        self._truth = "i64" if self.wide_masks else "i1"
        self.doubles, self.integers, self.flags, self.truths = (
            f"<{self.lanes} x {kind}>" for kind in ("double", "i64", "i1", self._truth)
        )
        self._allocations: list[str] = []
        self._lines: list[str] = []
        self.size = 0  # its values and labels so far

    def fresh(self, prefix: str) -> str:
        self.size += 1
        return f"{prefix}{self.size}"

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def assign(self, instruction: str) -> str:
        ref = self.fresh("%v")
        self._lines.append(f"{ref} = {instruction}")
        return ref

    def line(self) -> Line:
        self._lines.append("")
        return Line(self._lines, len(self._lines) - 1)

    @contextmanager
    def writing(self, line: Line) -> Iterator[None]:
        """Put the body's instructions in the place of one."""
        current, self._lines = self._lines, []
        yield
        line.write("\n".join(self._lines))
        self._lines = current

    def intrinsic(self, name: str, result: str, operands: Sequence[tuple[str, str]]) -> str:
        """Call one of LLVM's own functions with (type, value) operands."""
        if name not in self._declarations:
            self._declarations[name] = f"declare {result} @llvm.{name}({', '.join(kind for kind, _ in operands)})"
        call = f"call {result} @llvm.{name}({', '.join(f'{kind} {ref}' for kind, ref in operands)})"
        if result != "void":
            return self.assign(call)
        self.do(call)
        return ""

    def allocate(self, kind: str) -> str:
        ref = self.fresh("%a")
        self._allocations.append(f"{ref} = alloca {kind}")
        return ref
