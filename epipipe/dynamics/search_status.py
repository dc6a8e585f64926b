"""How a search ended. The numbers are stored, so they never change."""

from enum import IntEnum


class Found(IntEnum):
    FOUND = 0
    NONE = 1  # the whole range was searched, and there is none
    NOT_FOUND = 2  # the search failed, and there may be one
