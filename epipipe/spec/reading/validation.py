"""A Document against the schema, with pydantic's first complaint put in our words."""

from __future__ import annotations

import re
from typing import TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from epipipe.spec.errors import StudyError
from epipipe.spec.reading.document import Document, Key
from epipipe.spec.schema.value_kinds import Section, found

S = TypeVar("S", bound=Section)

_GLUED = re.compile(r"\w+:\S")
_WANTED = {"dict_type": "a mapping, as in {name: value}", "list_type": "a list, as in [1, 2]"}


def validated(section: type[S], document: Document, within: Key = ()) -> S:
    """The whole document, or the part of it under the key `within`."""
    data = document.data
    for part in within:
        data = data[part]
    try:
        return section.model_validate(data)
    except ValidationError as error:
        complaints = error.errors(include_url=False)
        # A misspelt key explains more than what follows from it.
        first = min(complaints, key=lambda complaint: complaint["type"] != "unknown_key")
        raise _in_our_words(first, document, within) from None


def _in_our_words(complaint: ErrorDetails, document: Document, within: Key) -> StudyError:
    key = within + tuple(str(part) for part in complaint["loc"] if not str(part).startswith("\0"))
    kind, context = complaint["type"], complaint.get("ctx", {})
    if kind == "unknown_key":
        message = f"'{context['key']}' is not a key here. {context['advice']}"
        return StudyError(message, document.key_place((*key, context["key"])))
    given = complaint["input"]
    glued = " In YAML a colon after a key needs a space after it." if _GLUED.match(str(given)[:300]) else ""
    if kind == "value_error":
        message = str(context["error"])
        if message.startswith("expected a mapping"):
            message += glued
        return StudyError(message, document.place(key))
    if kind in _WANTED:
        return StudyError(f"expected {_WANTED[kind]}, but found {found(given)}.{glued}", document.place(key))
    return StudyError(f"{complaint['msg']}.", document.place(key))
