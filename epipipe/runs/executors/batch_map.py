"""What every executor can do: call a function on each of many batches."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

Batch = TypeVar("Batch")
Result = TypeVar("Result")


class Executor(ABC):
    """A batch may run twice, so a function's result, and whatever it writes, must depend on its batch alone.

    For a cluster the function, the batches and the results must pickle, and the workers must be able to import the
    function. It goes to each worker once, and is kept there with whatever it has compiled.
    """

    threads: int
    """How many batches can run at once, as of now: 1 or more."""

    @abstractmethod
    def for_each(
        self, function: Callable[[Batch], Result], batches: Iterable[Batch], finished: Callable[[Batch, Result], object]
    ) -> None:
        """Call `finished(batch, function(batch))` in the caller's thread, as each batch ends.

        Batches are taken a few at a time and results are not kept, so memory does not grow with their number.
        """

    @abstractmethod
    def require_folder(self, witness: Path) -> None:
        """Make sure that the workers see this file, and may write beside it."""

    def map(self, function: Callable[[Batch], Result], batches: Iterable[Batch]) -> list[Result]:
        """The results, in the order of the batches."""
        results: dict[int, Result] = {}

        def keep(numbered: tuple[int, Batch], result: Result) -> None:
            results[numbered[0]] = result

        self.for_each(_IgnoringNumber(function), enumerate(batches), keep)
        return [results[number] for number in range(len(results))]


@dataclass(frozen=True)
class _IgnoringNumber:
    function: Callable[[Any], Any]

    def __call__(self, numbered: tuple[int, Any]) -> Any:
        return self.function(numbered[1])
