"""The models that come with the package."""

from __future__ import annotations

import copy
import functools
from pathlib import Path

from epipipe.spec import schema
from epipipe.spec.document import Document
from epipipe.spec.model import Model
from epipipe.spec.read_model import read_model
from epipipe.spec.reader import Reader
from epipipe.spec.validation import validated
from epipipe.spec.yaml_file import read_yaml

FOLDER = Path(__file__).resolve().parent.parent / "models"


def builtin_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.yaml"))}


def builtin_document(name: str) -> Document:
    """A copy, which the caller may change."""
    document = _parsed(name)
    return Document(copy.deepcopy(document.data), dict(document.places))


@functools.cache
def _parsed(name: str) -> Document:
    return read_yaml(builtin_files()[name].read_bytes(), f"built-in {name}.yaml")


def builtin_models() -> dict[str, Model]:
    documents = {name: builtin_document(name) for name in builtin_files()}
    return {name: read_model(Reader(file, FOLDER), validated(schema.Model, file)) for name, file in documents.items()}
