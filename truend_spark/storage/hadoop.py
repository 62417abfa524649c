"""Storage behind a Hadoop URI (hdfs, s3a, abfss, viewfs), through the JVM of a classic Spark session.

This is the one place that touches Spark's JVM. The Python API on DataFrames never comes here.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from truend_spark.storage import File, LocalStorage, LostRaceError, remote_file

_IF_ABSENT = "fs.option.create.conditional.overwrite"
_IF_UNCHANGED = "fs.option.create.conditional.overwrite.etag"
_LARGEST_COPY = 5 * 2**30
"""Bytes that S3 copies in one request."""


def default_scheme(spark: SparkSession) -> str:
    return str(_configuration(spark).get("fs.defaultFS", "file:///")).split(":")[0]


def hadoop_version(spark: SparkSession) -> str:
    jvm: Any = spark._jvm
    return str(jvm.org.apache.hadoop.util.VersionInfo.getVersion())


def hadoop_storage(spark: SparkSession, path: str) -> HadoopStorage:
    storage = HadoopStorage(spark, path)
    return S3AStorage(spark, path) if path.startswith("s3") and storage.has(path, _IF_UNCHANGED) else storage


def _configuration(spark: SparkSession) -> Any:
    return spark._jsparkSession.sessionState().newHadoopConf()


class HadoopStorage:
    def __init__(self, spark: SparkSession, path: str) -> None:
        jvm: Any = spark._jvm
        self._hadoop = jvm.org.apache.hadoop
        self._path = self._hadoop.fs.Path
        self._read = jvm.org.apache.commons.io.IOUtils.toByteArray
        self._system = self._path(path).getFileSystem(_configuration(spark))

    def has(self, path: str, capability: str) -> bool:
        return bool(self._system.hasPathCapability(self._path(path), capability))

    def absolute(self, path: str) -> str:
        return str(self._system.makeQualified(self._path(path)).toString())

    def real(self, path: str) -> str:
        existing, rest = self._path(self.absolute(path)), ""
        while not self._system.exists(existing) and not existing.isRoot():
            existing, rest = existing.getParent(), f"/{existing.getName()}{rest}"
        resolved = str(self._system.resolvePath(existing).toString()).rstrip("/") + rest
        return LocalStorage().real(resolved) if resolved.startswith("file:") else resolved

    def exists(self, path: str) -> bool:
        return bool(self._system.exists(self._path(path)))

    def matches(self, pattern: str) -> list[str]:
        return sorted(str(s.getPath().toString()) for s in self._system.globStatus(self._path(pattern)) or ())

    def names(self, folder: str) -> list[str]:
        if not self._system.isDirectory(self._path(folder)):
            return []
        return sorted(str(each.getPath().getName()) for each in self._system.listStatus(self._path(folder)))

    def files(self, path: str) -> list[File]:
        if not self._system.isDirectory(self._path(path)):
            return [self._file(path, self._system.getFileStatus(self._path(path)))]
        found = []
        for status in self._system.listStatus(self._path(path)):
            child = f"{path}/{status.getPath().getName()}"
            found += self.files(child) if status.isDirectory() else [self._file(child, status)]
        return sorted(found)

    def open(self, path: str) -> BinaryIO:
        stream = self._system.open(self._path(path))

        def read(position: int, count: int) -> bytes:
            stream.seek(position)
            return bytes(self._read(stream, count))

        return remote_file(self._system.getFileStatus(self._path(path)).getLen(), read, stream.close)

    def write(self, path: str, content: bytes) -> None:
        stream = self._system.create(self._path(path), True)
        try:
            stream.write(bytearray(content))
        finally:
            stream.close()

    def move(self, source: str, target: str) -> None:
        # Hadoop would move the source *into* an existing folder, and some systems create missing parents.
        free = not self.exists(target) and self._system.exists(self._path(target).getParent())
        if not (free and self._system.rename(self._path(source), self._path(target))):
            raise OSError(f"Could not rename {source} to {target}")

    def delete(self, path: str) -> None:
        self._system.delete(self._path(path), True)

    @contextmanager
    def lock(self, folder: str) -> Iterator[None]:
        # Hadoop has no lock that dies with its holder. Publishing fences off earlier runs instead.
        self._system.mkdirs(self._path(folder))
        yield

    def _file(self, path: str, status: Any) -> File:
        return File(path, status.getLen(), str(status.getModificationTime()))


class S3AStorage(HadoopStorage):
    """S3 through hadoop-aws 3.4.2 or later, which has the conditional writes that an `ObjectStore` needs."""

    def files(self, path: str) -> list[File]:
        return super().files(path) if self.exists(path) else []

    def replace(self, path: str, content: bytes, version: str | None) -> str:
        builder = self._system.createFile(self._path(path)).overwrite(True)
        refusal = None
        try:
            condition = (_IF_UNCHANGED, version) if version else (_IF_ABSENT, "true")
            stream = builder.must(*condition).build()
            stream.write(bytearray(content))
            stream.close()
        except Py4JJavaError as error:
            refusal = error
        # What is there now decides, since a write whose reply was lost is tried again, and refused.
        found = self.files(path)
        for file in found:
            with self.open(path) as opened:
                if opened.read() == content:
                    return file.version
        if refusal and next((file.version for file in found), None) == version:
            raise refusal
        raise LostRaceError(path) from refusal

    def copy(self, source: str, path: str) -> None:
        system, old, new = self._system, self._path(source), self._path(path)
        head = system.getS3AInternals().getObjectMetadata(old)
        if head.contentLength() > _LARGEST_COPY:
            self._hadoop.fs.FileUtil.copy(system, old, system, new, False, system.getConf())
            return
        # Hadoop has no copy within the store. A request from its own factory keeps the user's encryption.
        keys = system.pathToKey(old), system.pathToKey(new)
        request = system.getRequestFactory().newCopyObjectRequestBuilder(*keys, head)
        system.getS3AInternals().getAmazonS3Client("publishing").copyObject(request.build())

    def _file(self, path: str, status: Any) -> File:
        return File(path, status.getLen(), str(status.getEtag()))
