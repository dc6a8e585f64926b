"""Compiling on first use, when several threads share one object."""

from __future__ import annotations

import functools
import threading
from typing import Any, TypeVar

T = TypeVar("T")


class once(functools.cached_property[T]):
    """A cached property that is worked out once, even when threads race for it."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        assert self.attrname is not None
        with instance.__dict__.setdefault("_once", threading.RLock()):
            if self.attrname not in instance.__dict__:
                instance.__dict__[self.attrname] = self.func(instance)
            return instance.__dict__[self.attrname]
