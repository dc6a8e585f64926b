"""Replacing results: never a mixture, never someone else's file."""

import itertools
import json
import os
import shutil
from contextlib import suppress

import pytest

from epipipe import StudyError
from epipipe.stages.results_folder import ResultsFolder
from tests.stages.running import contents, write

OLD = {"store/a/0": "old", "store/old": "old", "tables/both.csv": "old", "figures/old.png": "old"}
NEW = {"store/a/0": "new", "store/new": "new", "tables/both.csv": "new", "tables/new.csv": "new"}


def stage(folder, key, files):
    staging = folder.begin("sweep", resume=False)
    for path, text in files.items():
        write(staging / path, text)
    folder.finish("sweep", key, ["store", *(path for path in files if not path.startswith("store/"))])


def with_old_result(path):
    folder = ResultsFolder(path)
    folder.claim()
    stage(folder, "old", OLD)
    folder.publish("sweep")
    return folder


def in_view(folder):
    shown = contents(folder.path).items()
    return {path: text.decode() for path, text in shown if not path.startswith((".", "stages/"))}


def found(folder, key):
    items = folder.find("sweep", key)
    if items is None:
        return None
    files = {item: path.read_text() for item, path in items.items() if item != "store"}
    return files | {f"store/{path}": text.decode() for path, text in contents(items["store"]).items()}


def test_the_old_result_stays_until_the_new_one_is_published(tmp_path):
    folder = with_old_result(tmp_path)
    write(tmp_path / "tables/notes.txt", "mine")
    stage(folder, "new", NEW)
    assert in_view(folder) == OLD | {"tables/notes.txt": "mine"}
    assert (found(folder, "old"), found(folder, "new")) == (OLD, NEW)
    folder.publish("sweep")
    assert in_view(folder) == NEW | {"tables/notes.txt": "mine"}
    assert found(folder, "old") is None
    assert not (tmp_path / "figures").exists()


def test_a_publication_cut_short_at_any_step_loses_nothing_and_can_be_repeated(tmp_path, monkeypatch):
    def failing(function, steps, last):
        def step(*arguments, **options):
            if next(steps) >= last:
                raise KeyboardInterrupt
            return function(*arguments, **options)

        return step

    for last in itertools.count():
        folder = with_old_result(tmp_path / str(last))
        stage(folder, "new", NEW)
        steps = itertools.count()
        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            for name in ("rename", "replace", "unlink", "rmdir"):
                patch.setattr(os, name, failing(getattr(os, name), steps, last))
            folder.publish("sweep")
            break
        assert found(folder, "new") == NEW
        assert found(folder, "old") in (OLD, None)
        if not folder.is_published("sweep", "new"):
            folder.require_room("sweep")
            folder.publish("sweep")
        assert in_view(folder) == NEW
    assert last > 10


def test_an_item_lost_from_staging_is_not_taken_from_the_old_result(tmp_path):
    folder = with_old_result(tmp_path)
    stage(folder, "new", NEW)
    (folder.staging("sweep") / "tables/both.csv").unlink()
    assert found(folder, "new") is None


@pytest.mark.parametrize("mine", ["tables/new.csv", "store/notes.txt", "store/a/notes.txt", "store/c.0"])
def test_a_file_of_the_user_is_not_replaced(tmp_path, mine):
    folder = with_old_result(tmp_path)
    write(tmp_path / mine, "mine")
    stage(folder, "new", NEW)
    with pytest.raises(StudyError, match=f"{mine}: epipipe did not write this"):
        folder.require_room("sweep")


def test_a_record_cannot_name_files_outside_its_folder(tmp_path):
    folder = with_old_result(tmp_path / "results")
    outside = write(tmp_path / "thesis.tex", "mine")
    record = {"key": "old", "items": ["../thesis.tex", str(outside), "."], "entries": [], "whole": True}
    write(folder.path / "stages/sweep.json", json.dumps(record))
    folder.withdraw("sweep")
    assert outside.exists()
    assert in_view(folder) == OLD


def test_only_a_new_or_empty_folder_or_one_of_ours_is_accepted(tmp_path):
    write(tmp_path / "empty/.DS_Store", "")
    for path in (tmp_path / "new/deep", tmp_path / "empty", with_old_result(tmp_path / "ours").path):
        ResultsFolder(path).claim()
        assert (path / ".epipipe").is_dir()
    mine = write(tmp_path / "mine/report.html", "mine")
    for path, message in ((mine.parent, "did not write"), (mine, "not a folder"), (mine / "below", "not a folder")):
        with pytest.raises(StudyError, match=message):
            ResultsFolder(path).claim()
    assert contents(mine.parent) == {"report.html": b"mine"}


def test_a_publication_cut_short_is_finished_for_a_reader_that_needs_one_folder(tmp_path):
    folder = with_old_result(tmp_path)
    stage(folder, "new", NEW)
    assert (folder.source("sweep", "old"), folder.source("sweep", "new")) == (tmp_path, folder.staging("sweep"))
    (tmp_path / "tables/new.csv").mkdir()  # so that the last item cannot be moved
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("pathlib.Path.rename", lambda old, new: 1 / 0 if old.suffix else os.rename(old, new))
        folder.publish("sweep")
    assert folder.source("sweep", "new") == tmp_path
    assert in_view(folder) == NEW


def test_a_stage_that_is_asked_for_again_stays_in_view_but_no_longer_counts(tmp_path):
    folder = with_old_result(tmp_path)
    folder.ask_again("sweep")
    assert (found(folder, "old"), in_view(folder)) == (None, OLD)
    stage(folder, "old", NEW)
    assert found(folder, "old") == NEW


@pytest.mark.parametrize(
    "name", ["._zarr.json", "._c.0", ".DS_Store", "thumbs.db", ".nfs00ab12", "a:Zone.Identifier", "@eaDir/a", "~$a.csv"]
)
def test_litter_is_in_nobodys_way_and_is_no_result(tmp_path, name):
    write(tmp_path / name, "")
    folder = with_old_result(tmp_path)
    for place in ("store", "store/a", "stages", ".epipipe/next"):
        write(tmp_path / place / name, "")
    stage(folder, "new", NEW)
    folder.require_room("sweep")
    folder.publish("sweep")
    assert (found(folder, "new"), folder.stages()) == (NEW, ["sweep"])
    shutil.rmtree(tmp_path / "store")
    write(tmp_path / "store" / name, "")
    assert found(folder, "new") is None
