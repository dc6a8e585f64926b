"""A study's results folder: what in it is ours, what is up to date, and how new results replace old ones.

A stage works in a staging folder of its own, and ends by recording its key and its *items*: the files and folders that
it made. Publishing moves the items into the results folder. Only recorded items are ever replaced or deleted, and a
publication that is cut short can be repeated.
"""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath

from epipipe.runs.atomic_files import CHUNK_NAME, TEMPORARY, is_litter, write_json
from epipipe.spec.errors import Place, StudyError

PRIVATE = ".epipipe"
REPORT, MANIFEST = "report.html", "manifest.json"
# Snakemake deletes these two, its outputs, before it publishes. So the report stage's items are master copies of them.
MASTERS = f"{PRIVATE}/masters"


@dataclass(frozen=True)
class Record:
    key: str = ""
    items: tuple[str, ...] = ()
    entries: tuple[str, ...] = ()  # what we put inside the items that are folders, but for chunks
    whole: bool = False  # false while the items of this key are being moved in

    @classmethod
    def read(cls, path: Path) -> Record:
        """An empty record, if the file is missing or is not one of ours."""
        try:
            saved = json.loads(path.read_bytes())
            items = tuple(filter(_stays_inside, saved["items"]))
            return cls(saved["key"], items, tuple(saved["entries"]), saved["whole"])
        except (OSError, ValueError, KeyError, TypeError):
            return cls()

    def write(self, path: Path) -> None:
        write_json(path, self, indent=1)


class ResultsFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.private = path / PRIVATE

    def staging(self, stage: str) -> Path:
        return self.private / "next" / stage

    def pending(self, stage: str) -> Record:
        return Record.read(self._pending_file(stage))

    def published(self, stage: str) -> Record:
        return Record.read(self._published_file(stage))

    def stages(self) -> list[str]:
        """The stages that have left a result or a part of one here, whichever version of epipipe ran them."""
        published = [path.stem for path in self.path.glob("stages/*.json") if Record.read(path).key]
        begun = [path.name for path in self.private.glob("next/*") if path.is_dir() and not is_litter(path.name)]
        return sorted({*published, *begun})

    def require_ours(self) -> None:
        """Refuse a folder that holds someone else's files and none of ours."""
        place = Place(str(self.path))
        nearest = next(path for path in (self.path, *self.path.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise StudyError(f"the results cannot go here: {nearest} is not a folder. Choose another `out`.", place)
        if nearest != self.path or self.private.is_dir() or self.stages():
            return
        if any(entry.name != PRIVATE and not is_litter(entry.name) for entry in self.path.iterdir()):
            raise StudyError(
                "this folder holds files that epipipe did not write. Move them away, rename the study, or choose "
                "another `out`.",
                place,
            )

    def claim(self) -> None:
        self.require_ours()
        try:
            self.private.mkdir(parents=True, exist_ok=True)
        except PermissionError as error:
            raise StudyError("you may not write here. Choose another `out`.", Place(str(self.path))) from error

    def find(self, stage: str, key: str) -> dict[str, Path] | None:
        """Where each item of this result is, published or not; None unless all are there."""
        if self._again_file(stage).exists():
            return None
        pending, published = self.pending(stage), self.published(stage)
        if pending.key == key:
            # Items that have left the staging folder count only if a publication of this very key moved them.
            roots = [self.staging(stage), *([self.path] if published.key == key else [])]
            return _located(pending.items, roots)
        return _located(published.items, [self.path]) if published.key == key and published.whole else None

    def source(self, stage: str, key: str) -> Path | None:
        """The one folder that holds all of this result, laid out as the results folder is."""
        if self.find(stage, key) is None:
            return None
        if self.pending(stage).key != key:
            return self.path
        if all(_is_there(self.staging(stage) / item) for item in self.pending(stage).items):
            return self.staging(stage)
        self.publish(stage)  # a publication was cut short, with some items here and some there
        return self.path

    def is_published(self, stage: str, key: str) -> bool:
        return self.pending(stage).key != key and self.find(stage, key) is not None

    def finals_in_place(self) -> bool:
        """Whether the report is there, and the manifest is that of the published report stage."""
        try:
            same = (self.path / MANIFEST).read_bytes() == (self.path / MASTERS / MANIFEST).read_bytes()
        except FileNotFoundError:
            return False
        return same and (self.path / REPORT).exists()

    def ask_again(self, stage: str) -> None:
        """Have the stage done again from the start. Its published result stays in view, but no longer counts."""
        self.discard(stage)
        self._again_file(stage).parent.mkdir(parents=True, exist_ok=True)
        self._again_file(stage).touch()

    def begin(self, stage: str, *, resume: bool) -> Path:
        """The stage's staging folder, emptied unless the stage can resume from what is in it."""
        staging = self.staging(stage)
        self._pending_file(stage).unlink(missing_ok=True)
        if not resume:
            remove(staging)
        staging.mkdir(parents=True, exist_ok=True)
        return staging

    def finish(self, stage: str, key: str, items: Sequence[str]) -> None:
        Record(key, tuple(items), _entries(self.staging(stage), items), whole=True).write(self._pending_file(stage))
        self._again_file(stage).unlink(missing_ok=True)

    def require_room(self, stage: str) -> None:
        """Refuse to publish over a file that we did not write."""
        published = self.published(stage)
        finals = (REPORT, MANIFEST) if stage == "report" and not published.key else ()
        present = (item for item in (*self.pending(stage).items, *finals) if os.path.lexists(self.path / item))
        self._refuse([item for item in present if not self._is_listed(item, published.items)])
        self.require_replaceable(stage)

    def require_replaceable(self, stage: str) -> None:
        """Refuse a published result that has files of the user inside, since its folders are replaced whole."""
        published = self.published(stage)
        self._refuse(sorted(set(_entries(self.path, published.items)).difference(published.entries)))

    def _refuse(self, foreign: list[str]) -> None:
        if foreign:
            raise StudyError(
                "epipipe did not write this, and it is in the way of a new result. Move it, then run again: "
                "finished work is kept.",
                Place(str(self.path / foreign[0])),
            )

    def publish(self, stage: str) -> None:
        """Put the stage's pending items in place of its published ones."""
        new, old, staging = self.pending(stage), self.published(stage), self.staging(stage)
        Record(new.key, tuple(dict.fromkeys(old.items + new.items)), old.entries + new.entries).write(
            self._published_file(stage)
        )
        self._remove_items(item for item in old.items if item not in new.items)
        for number, item in enumerate(new.items):
            source, target = staging / item, self.path / item
            if source.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                if target.is_dir():  # set aside in one step, so that half a store is never in view
                    remove(staging / f"replaced-{number}")
                    target.rename(staging / f"replaced-{number}")
                source.replace(target)
        new.write(self._published_file(stage))
        self.discard(stage)

    def withdraw(self, stage: str) -> None:
        """Remove the result of a stage that the study no longer has."""
        self._remove_items(self.published(stage).items)
        self._published_file(stage).unlink(missing_ok=True)
        self.discard(stage)

    def discard(self, stage: str) -> None:
        self._pending_file(stage).unlink(missing_ok=True)
        remove(self.staging(stage))

    def _is_listed(self, item: str, items: tuple[str, ...]) -> bool:
        # Where the file system ignores case, an outcome renamed from `Peak` to `peak` meets its own old figure.
        alike = (self.path / other for other in items if other.casefold() == item.casefold())
        return item in items or any(path.exists() and path.samefile(self.path / item) for path in alike)

    def _remove_items(self, items: Iterable[str]) -> None:
        for item in items:
            remove(self.path / item)
            for parent in PurePosixPath(item).parents[:-1]:
                with suppress(OSError):
                    (self.path / parent).rmdir()

    def _again_file(self, stage: str) -> Path:
        return self.private / "again" / stage

    def _pending_file(self, stage: str) -> Path:
        return self.staging(stage) / "record.json"

    def _published_file(self, stage: str) -> Path:
        return self.path / "stages" / f"{stage}.json"


def files_in(root: Path, folders: Iterable[str]) -> list[str]:
    """The files in these folders, at any depth, by their paths from the root."""
    paths = (path.relative_to(root) for folder in folders for path in (root / folder).rglob("*") if path.is_file())
    return [path.as_posix() for path in paths if not any(map(is_litter, path.parts))]


def remove(path: Path) -> None:
    if not path.is_dir() or path.is_symlink():
        path.unlink(missing_ok=True)
        return
    # Litter may vanish by itself along with its file, or refuse to go while that is open somewhere.
    shutil.rmtree(path, ignore_errors=True)
    if files_in(path, ["."]):
        shutil.rmtree(path)  # for the error


def _located(items: tuple[str, ...], roots: list[Path]) -> dict[str, Path] | None:
    found = {item: root / item for root in reversed(roots) for item in items if _is_there(root / item)}
    return found if len(found) == len(items) else None


def _entries(root: Path, items: Sequence[str]) -> tuple[str, ...]:
    """All that lies in these items, at any depth. An array's chunks are too many to list, and known by their names."""
    entries = []
    for item in items:
        for folder, folders, files in os.walk(root / item):
            inside = Path(folder).relative_to(root)
            is_array = inside.parent == Path(item)
            folders[:] = [name for name in folders if not is_litter(name)]
            kept = (name for name in files if not is_litter(name) and not TEMPORARY.fullmatch(name))
            names = [*folders, *(name for name in kept if not (is_array and CHUNK_NAME.fullmatch(name)))]
            entries += [(inside / name).as_posix() for name in names]
    return tuple(sorted(entries))


def _is_there(path: Path) -> bool:
    if path.is_dir():
        return not all(is_litter(entry.name) for entry in path.iterdir())
    return path.exists()


def _stays_inside(item: str) -> bool:
    path = PurePath(item)
    return bool(path.parts) and not path.anchor and ".." not in path.parts
