"""The body of one compiled function, with its branches and loops.

Instructions are written as text: llvmlite's own IR objects cost more than LLVM's compilation of them.
A value made inside a branch or loop may not be used after it; pass it out through a cell.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epipipe.jit.memory import IndexCell, Memory
from epipipe.jit.stack import Stack
from epipipe.jit.vector import Index, Mask, Vector, bits_of

if TYPE_CHECKING:
    from epipipe.jit.kernel import Kernel

_CONSTANT = "splat (double 0x"
_FOLDABLE = tuple(f"{bits_of(number) & (2**64 - 1):016X})" for number in (0.0, -0.0, 1.0, -1.0))


class Line(NamedTuple):
    """The place of one instruction, which can be written later."""

    passage: list[str]
    position: int

    def write(self, instruction: str) -> None:
        self.passage[self.position] = instruction


class Code:
    def __init__(self, kernel: Kernel, name: str, pointers: int, integers: int) -> None:
        self.kernel, self.name, self.cpu, self.lanes = kernel, name, kernel.cpu, kernel.cpu.lanes
        # LLVM would narrow a mask between branches, and widen it again for each use.
        self.wide_masks = self.cpu.is_avx2
        self._truth = "i64" if self.wide_masks else "i1"
        self.doubles, self.integers, self.flags, self.truths = (
            f"<{self.lanes} x {kind}>" for kind in ("double", "i64", "i1", self._truth)
        )
        self.pointer_arguments = [Memory(self, f"%p{i}") for i in range(pointers)]
        self.integer_arguments = [Index(self, f"%i{i}") for i in range(integers)]
        self._allocations: list[str] = []
        self._stack = Stack(self)
        self._lines: list[str] = []
        self._passages = [self._lines]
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

    def gap(self) -> list[str]:
        """A place to come back to with `filling`, once it is known what must be worked out there."""
        gap: list[str] = []
        self._lines = []
        self._passages += [gap, self._lines]
        self._stack.forget()
        return gap

    @contextmanager
    def filling(self, gap: list[str]) -> Iterator[None]:
        current, self._lines = self._lines, gap
        self._stack.forget()
        yield
        self._lines = current
        self._stack.forget()

    def intrinsic(self, name: str, result: str, operands: Sequence[tuple[str, str]]) -> str:
        """Call one of LLVM's own functions with (type, value) operands."""
        if name not in self.kernel.declarations:
            self.kernel.declarations[name] = f"declare {result} @llvm.{name}({', '.join(kind for kind, _ in operands)})"
        call = f"call {result} @llvm.{name}({', '.join(f'{kind} {ref}' for kind, ref in operands)})"
        if result != "void":
            return self.assign(call)
        self.do(call)
        return ""

    def call(self, function: Code, *pointers: Memory) -> None:
        self.do(f"call void @{function.name}({', '.join(f'ptr {pointer.ref}' for pointer in pointers)})")

    def vector(self, value: Vector | float) -> Vector:
        if isinstance(value, Vector):
            return value
        return Vector(self, f"{_CONSTANT}{bits_of(value) & (2**64 - 1):016X})")

    def operand(self, value: Vector) -> str:
        """For a multiplication or an FMA, which can read a whole vector from memory without a register for it."""
        ref = value.ref
        if not (self.cpu.is_avx2 and ref.startswith(_CONSTANT)) or ref.endswith(_FOLDABLE):
            return ref
        name = f"@c{ref[len(_CONSTANT) : -1]}"
        self.kernel.declarations[name] = f"{name} = private constant {self.doubles} {ref}"
        return self.assign(f"load volatile {self.doubles}, ptr {name}")  # or LLVM would shrink it to one number again

    def mask(self, value: Mask | bool) -> Mask:
        return value if isinstance(value, Mask) else Mask(self, f"splat ({self._truth} {-int(value)})")

    def allocate(self, kind: str) -> str:
        ref = self.fresh("%a")
        self._allocations.append(f"{ref} = alloca {kind}")
        return ref

    def array(self, vectors: int) -> Memory:
        """Room on the stack, so keep it small. One that is only indexed by constants ends up in registers."""
        return self._stack.array(self.fresh("%a"), max(vectors, 1))

    def table(self, numbers: NDArray[Any] | Sequence[float]) -> Memory:
        """Read-only doubles that live as long as the compiled code."""
        array = np.array(numbers, dtype=np.float64, order="C")
        self.kernel.tables.append(array)
        return Memory(self, f"inttoptr (i64 {array.ctypes.data} to ptr)")

    def _branch(self, condition: Mask | Index, otherwise: str, hint: str = "") -> None:
        number = condition.packed() if isinstance(condition, Mask) else condition
        then = self.fresh("then")
        self.do(f"br i1 {self.assign(f'icmp ne i64 {number}, 0')}, label %{then}, label %{otherwise}{hint}")
        self.do(f"{then}:")

    def _enter(self, label: str, via: str | None = None) -> None:
        self.do(f"br label %{via or label}")
        self.do(f"{label}:")
        self._stack.forget()

    @contextmanager
    def when(self, condition: Mask | Index, rare: bool = False) -> Iterator[None]:
        """Run the body, for all lanes, if the condition holds in any."""
        after = self.fresh("after")
        self._branch(condition, after, ', !prof !{!"branch_weights", i32 1, i32 30}' if rare else "")
        yield
        self._enter(after)

    def either(self, condition: Mask | Index, then: Callable[[], None], otherwise: Callable[[], None]) -> None:
        other, after = self.fresh("else"), self.fresh("after")
        self._branch(condition, other)
        then()
        self._enter(other, via=after)
        otherwise()
        self._enter(after)

    @contextmanager
    def loop(self) -> Iterator[Callable[[Mask | Index], None]]:
        """Repeat the body. It gets a function that leaves the loop unless its condition holds in some lane."""
        top, after = self.fresh("loop"), self.fresh("after")
        self._enter(top)
        yield lambda condition: self._branch(condition, after)
        self._enter(after, via=top)

    @contextmanager
    def count(self, start: Index | int, stop: Index | int, step: int = 1) -> Iterator[Index]:
        """A loop over `range(start, stop, step)`."""
        counter = IndexCell(self, start)
        with self.loop() as go_on_if:
            index = counter.value
            go_on_if(index < stop)
            yield index
            counter.set(index + step)

    def text(self) -> str:
        arguments = [f"ptr {pointer.ref}" for pointer in self.pointer_arguments]
        arguments += [f"i64 {integer}" for integer in self.integer_arguments]
        declarations = [*self._allocations, *self._stack.finish()]
        head = f"define void @{self.name}({', '.join(arguments)}) #0 {{"
        return "\n".join([head, *declarations, *filter(None, chain(*self._passages)), "ret void", "}"])
