"""The publishing protocol, stopped at every one of its steps. A real kill is in tests/cluster."""

from contextlib import nullcontext
from itertools import count

import pytest

from tests.killing import Killed, killable
from truend_spark import SettingsError, TruEndError
from truend_spark.output.publishing import claim_folder
from truend_spark.output.replacing import Replacing
from truend_spark.storage import LocalStorage

MANIFEST = {"tool": "truend-spark", "format_version": 1}
NAMES = ["cleaned/part", "curve.csv"]


class Mortal(killable(LocalStorage, "write", "move", "delete")):
    def __init__(self, changes):
        self.changes = changes


class Lockless(LocalStorage):
    def lock(self, folder):
        return nullcontext()


def publish(folder, version, overwrite=False, storage=None):
    with claim_folder(storage or LocalStorage(), str(folder), Replacing(overwrite)) as claim:
        claim.require_room(["cleaned", "curve.csv"])
        for name in NAMES:
            claim.write(name, version.encode())
        claim.publish(MANIFEST)


def versions(folder):
    """What a reader who trusts the manifest finds."""
    return {(folder / name).read_text() for name in NAMES} if (folder / "manifest.json").exists() else None


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_kill_at_any_step_leaves_a_whole_result_or_none_and_the_rerun_succeeds(tmp_path, overwrite):
    seen = []
    for changes in count():
        folder = tmp_path / str(changes)
        if overwrite:
            publish(folder, "old")
        try:
            publish(folder, "new", overwrite, Mortal(changes))
            break
        except Killed:
            seen.append(versions(folder))
        assert seen[-1] in (None, {"old"}, {"new"})
        if seen[-1] != {"new"}:
            # A run that fails early puts back what the killed one had moved aside.
            with claim_folder(LocalStorage(), str(folder), Replacing(overwrite)):
                assert versions(folder) == ({"old"} if overwrite else None)
            publish(folder, "new", overwrite)
            assert sorted(path.name for path in folder.iterdir()) == ["cleaned", "curve.csv", "manifest.json"]
        assert versions(folder) == {"new"}
    assert None in seen
    assert {"new"} in seen


def test_a_result_is_replaced_only_on_request_and_other_files_stay(tmp_path):
    publish(tmp_path, "old")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(SettingsError, match="already holds a result"):
        publish(tmp_path, "new")
    publish(tmp_path, "new", overwrite=True)
    assert (versions(tmp_path), (tmp_path / "notes.txt").read_text()) == ({"new"}, "mine")


@pytest.mark.parametrize(
    ("has_result", "name"), [(True, "cleaned/mine"), (False, "curve.csv"), (False, "manifest.json")]
)
def test_what_this_tool_did_not_write_is_never_replaced(tmp_path, has_result, name):
    if has_result:
        publish(tmp_path, "old")
    (tmp_path / name).write_text("mine")
    with pytest.raises(SettingsError, match=f'did not write.*"{name}"'):
        publish(tmp_path, "new", overwrite=True)
    assert (tmp_path / name).read_text() == "mine"


def test_a_second_run_into_one_folder_is_turned_away(tmp_path):
    with (
        claim_folder(LocalStorage(), str(tmp_path), Replacing(True)),
        pytest.raises(SettingsError, match="Another run"),
    ):
        publish(tmp_path, "second", overwrite=True)


def test_without_locks_the_later_run_wins_and_the_earlier_publishes_nothing(tmp_path):
    with claim_folder(Lockless(), str(tmp_path), Replacing(True)) as first:
        first.write(NAMES[0], b"first")
        publish(tmp_path, "second", storage=Lockless())
        first.write(NAMES[1], b"first")
        with pytest.raises(TruEndError, match="taken over"):
            first.publish(MANIFEST)
    assert versions(tmp_path) == {"second"}


@pytest.mark.parametrize(("name", "text"), [("curve.csv", "odd"), ("cleaned/part", "longer")])
@pytest.mark.parametrize("overwrite", [False, True])
def test_an_edited_file_is_never_replaced_and_overwrite_is_not_advised(tmp_path, name, text, overwrite):
    publish(tmp_path / "out", "old")
    (tmp_path / "out" / name).write_text(text)
    with pytest.raises(SettingsError, match=f'edited.*"{name}".*move them out of it.$'):
        publish(tmp_path / "out", "new", overwrite)
    (tmp_path / "out" / name).rename(tmp_path / "mine")
    publish(tmp_path / "out", "new", overwrite=True)
    assert (versions(tmp_path / "out"), (tmp_path / "mine").read_text()) == ({"new"}, text)
