"""Which files in an output folder a command may replace: only its own, unread and unedited."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from truend_spark.errors import SettingsError, quoted
from truend_spark.output.manifest import Manifest, is_edited
from truend_spark.storage import Storage

EDITED = "that were edited after truend wrote them"


class Replacing(NamedTuple):
    overwrite: bool
    read: Collection[str] = ()
    """The real paths of the files that the command reads beside its input, such as an ends file."""

    def require_allowed(
        self, storage: Storage, folder: str, sizes: Mapping[str, int], earlier: Manifest
    ) -> None:
        """`sizes` has the files that would go, and `earlier` is the manifest that is there, or empty."""
        ours, real = {*earlier.get("files", ()), *earlier.get("replaces", ())}, storage.real(folder)
        # While a result is being copied into place, a file may still be that of the result before it.
        settled = {} if "within" in earlier else sizes
        edited = [name for name, size in settled.items() if is_edited(storage, folder, name, size, earlier)]
        obstacles = {
            "that this command reads": [name for name in sizes if f"{real}/{name}" in self.read],
            "that truend did not write": [name for name in sizes if name not in ours],
            EDITED: edited,
        }
        for what, names in obstacles.items():
            if names:
                raise refusal(folder, bool(earlier), what, names)
        if earlier and not self.overwrite:
            raise SettingsError(
                f'"{folder}" already holds a result. Choose another --output, or give --overwrite.'
            )


def refusal(folder: str, has_result: bool, what: str, names: Collection[str]) -> SettingsError:
    holds = "already holds a result, with" if has_result else "holds"
    return SettingsError(
        f'"{folder}" {holds} files {what}, such as {quoted(sorted(names)[:3])}. They are never replaced. '
        "Choose another --output, or move them out of it."
    )
