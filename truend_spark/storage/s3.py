"""S3 for the embedded engine. Credentials and the endpoint come from the usual environment and profile."""

import fnmatch
import io
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

from truend_spark.errors import DataError, TruEndError
from truend_spark.storage import GLOB_CHARACTERS, File, LocalStorage, LostRaceError, Storage, remote_file

_READ_WHOLE, _PART = 2**20, 2**26
_ATTEMPTS, _FIRST_PAUSE = 5, 0.1


def is_s3(path: str) -> bool:
    return path.startswith("s3://")


def storage_at(path: str) -> Storage:
    """Return the storage that this process reaches by itself, with no Spark."""
    return cast(Storage, S3Storage()) if is_s3(path) else LocalStorage()


class S3Storage:
    """The reading half of `Storage`, and an `ObjectStore`."""

    def __init__(self) -> None:
        import boto3

        with _naming_failures("S3"):
            self._session = boto3.Session()
            self._client = self._session.client("s3")

    def absolute(self, path: str) -> str:
        return path.rstrip("/")

    real = absolute

    def exists(self, path: str) -> bool:
        return bool(self._file(path) or next(self._listed(f"{path}/"), None))

    def matches(self, pattern: str) -> list[str]:
        start, depth = GLOB_CHARACTERS.split(pattern)[0], pattern.count("/") + 1
        paths = {"/".join(file.path.split("/")[:depth]) for file in self._listed(start)}
        return sorted(fnmatch.filter(paths, pattern))

    def names(self, folder: str) -> list[str]:
        below = (file.path.removeprefix(f"{folder}/") for file in self._listed(f"{folder}/"))
        return sorted({path.split("/")[0] for path in below})

    def files(self, path: str) -> list[File]:
        return [file] if (file := self._file(path)) else list(self._listed(f"{path}/"))

    def open(self, path: str) -> BinaryIO:
        with _naming_failures(path):
            found = self._client.head_object(**_at(path))
        read = partial(self._read, path, found["ETag"])
        if 0 < found["ContentLength"] <= _READ_WHOLE:
            return io.BytesIO(read(0, found["ContentLength"]))
        return remote_file(found["ContentLength"], read, lambda: None)

    def _read(self, path: str, version: str, position: int, count: int) -> bytes:
        """boto3 repeats a request that fails, but not one whose answer breaks off on its way."""
        request = _at(path) | {"Range": f"bytes={position}-{position + count - 1}", "IfMatch": version}
        for attempt in range(_ATTEMPTS):
            with _naming_failures(path):
                body = self._client.get_object(**request)["Body"]
            try:
                return bytes(body.read())
            except Exception as error:  # Its kind depends on the layer at which the connection broke.
                cause = error
                time.sleep(_FIRST_PAUSE * 2**attempt)
        raise TruEndError(
            f'The download of "{path}" broke off {_ATTEMPTS} times: {cause}.\n'
            "Check the network and any proxy, and run again."
        ) from cause

    def variables(self) -> dict[str, str | None]:
        """Return the environment in which another client goes to the same endpoint and region as this one."""
        from botocore.configprovider import ConfiguredEndpointProvider

        session = self._session._session
        provider = ConfiguredEndpointProvider(session.full_config, session.get_scoped_config(), "s3")
        endpoint = provider.provide()
        if endpoint != self._client.meta.endpoint_url:  # Then boto3 goes to AWS itself.
            return {}
        # Without a region, Sail would ask AWS where the bucket is.
        region = self._session.region_name or "us-east-1"
        variables = dict.fromkeys(("AWS_ENDPOINT_URL", "AWS_ENDPOINT"), endpoint)
        variables |= dict.fromkeys(("AWS_REGION", "AWS_DEFAULT_REGION"), region)
        return variables | {"AWS_ALLOW_HTTP": str(endpoint.startswith("http://")).lower()}

    def download(self, files: Iterable[File], folder: str, target: Path) -> str:
        """Copy files below a folder to this machine, as they were when they were listed."""
        for file in files:
            copy = target / file.path.removeprefix(f"{folder}/")
            if not copy.resolve().is_relative_to(target.resolve()):
                raise DataError(f'The object "{file.path}" has ".." in its name. Rename it.')
            copy.parent.mkdir(parents=True, exist_ok=True)
            with copy.open("wb") as written:
                starts = range(0, file.size, _PART)
                written.writelines(self._read(file.path, file.version, start, _PART) for start in starts)
        return str(target)

    def upload(self, file: str, path: str) -> None:
        with _naming_failures(path):
            self._client.upload_file(file, **_at(path))

    def copy(self, source: str, path: str) -> None:
        with _naming_failures(path):
            self._client.copy(_at(source), **_at(path))

    def replace(self, path: str, content: bytes, version: str | None) -> str:
        try:
            with _naming_failures(path):
                condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
                return str(self._client.put_object(**_at(path), Body=content, **condition)["ETag"])
        except LostRaceError:
            # If the reply was lost, the client has tried again, and was refused for its own write.
            found = self._file(path)
            if (
                found
                and found.size == len(content)
                and self._read(path, found.version, 0, found.size) == content
            ):
                return found.version
            raise

    def delete(self, path: str) -> None:
        with _naming_failures(path):
            self._client.delete_object(**_at(path))

    def _file(self, path: str) -> File | None:
        # An object comes first among those that start with its name.
        return next((file for file in self._listed(path, 1) if file.path == path), None)

    def _listed(self, start: str, most: int | None = None) -> Iterator[File]:
        bucket, prefix = _at(start).values()
        with _naming_failures(start):
            pages = self._client.get_paginator("list_objects_v2").paginate(
                Bucket=bucket, Prefix=prefix, PaginationConfig={"MaxItems": most, "PageSize": most}
            )
            objects = (each for page in pages for each in page.get("Contents", ()))
            found = (each for each in objects if not each["Key"].endswith("/"))
            yield from (File(f"s3://{bucket}/{each['Key']}", each["Size"], each["ETag"]) for each in found)


def _at(path: str) -> dict[str, Any]:
    bucket, _, key = path.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


@contextmanager
def _naming_failures(path: str) -> Iterator[None]:
    from boto3.exceptions import Boto3Error
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except (Boto3Error, BotoCoreError, ClientError) as error:
        if re.search("PreconditionFailed|ConditionalRequestConflict", str(error)):
            raise LostRaceError(path) from error
        raise TruEndError(
            f'Cannot use "{path}": {error}.\nCheck the bucket, your credentials or AWS_PROFILE, and '
            "AWS_ENDPOINT_URL."
        ) from error
