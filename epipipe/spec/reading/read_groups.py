"""Group labels and the contact matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from epipipe.spec import limits
from epipipe.spec.reading.document import Key
from epipipe.spec.reading.reader import Reader
from epipipe.spec.schema import schema
from epipipe.spec.study import Groups

Matrix = tuple[tuple[float, ...], ...]
CONTACTS = ("groups", "contacts")


def read_groups(reader: Reader, raw: schema.Groups) -> Groups:
    reader.labels = _labels(reader, raw.labels)
    return Groups(reader.labels, None if raw.contacts is None else _contacts(reader, raw.contacts))


def _labels(reader: Reader, texts: Sequence[str]) -> tuple[str, ...]:
    key = ("groups", "labels")
    limits.GROUPS.check(len(texts), reader.document.place(key))
    if not texts:
        raise reader.error(key, "there are no labels. List the groups, as in [child, adult, elder].")
    labels = tuple(reader.label((*key, str(position)), text) for position, text in enumerate(texts))
    for position, label in enumerate(labels):
        if label in labels[:position]:
            raise reader.error((*key, str(position)), f"'{label}' is listed twice. Give each group its own label.")
    return labels


def _contacts(reader: Reader, raw: schema.Contacts) -> Matrix:
    if (raw.file is None) == (raw.values is None):
        raise reader.error(CONTACTS, "give the matrix either as `file` or as `values`.")
    if raw.file is None:
        matrix = _inline(reader, (*CONTACTS, "values"), raw.values)
    else:
        from epipipe.spec.data.contact_matrix import read_contacts

        matrix, notes = read_contacts(reader.source((*CONTACTS, "file"), raw.file, raw), reader.labels)
        reader.notes += notes
    return matrix if raw.rows == "participant" else tuple(zip(*matrix, strict=True))


def _inline(reader: Reader, key: Key, raw: Any) -> Matrix:
    return tuple(
        tuple(_entry(reader, entry_key, entry) for entry_key, entry in _by_group(reader, row_key, row, "entries"))
        for row_key, row in _by_group(reader, key, raw, "rows")
    )


def _by_group(reader: Reader, key: Key, raw: Any, what: str) -> list[tuple[Key, Any]]:
    """The items of a list or a mapping in the order of the labels, each with its key."""
    if isinstance(raw, dict):
        reader.check_labels(key, list(raw))
        return [((*key, label), raw[label]) for label in reader.labels]
    if len(raw) != len(reader.labels):
        message = (
            f"{len(reader.labels)} groups need as many {what}, not {len(raw)}. Give one for each label, in their order."
        )
        raise reader.error(key, message)
    return [((*key, str(position)), item) for position, item in enumerate(raw)]


def _entry(reader: Reader, key: Key, raw: Any) -> float:
    if (contacts := reader.number(key, raw)) < 0:
        raise reader.error(key, f"{raw} is a negative number of contacts. Write 0 or more.")
    return contacts
