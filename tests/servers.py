"""A MinIO server on loopback, with made-up keys."""

import urllib.request
import uuid
from contextlib import contextmanager, suppress

from tests.cluster.processes import free_port, started, wait_until

KEYS = {"AWS_ACCESS_KEY_ID": "truend", "AWS_SECRET_ACCESS_KEY": uuid.uuid4().hex}


@contextmanager
def minio(folder):
    """Give its endpoint. Each folder in `folder/data` is a bucket."""
    port = free_port()
    command = ["minio", "server", "--address", f"127.0.0.1:{port}", folder / "data"]
    account = dict(zip(("MINIO_ROOT_USER", "MINIO_ROOT_PASSWORD"), KEYS.values(), strict=True))

    def is_up():
        with suppress(OSError):
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/minio/health/cluster").status == 200

    with started(*command, log=folder / "log", MINIO_UPDATE="off", MINIO_BROWSER="off", **account) as server:
        wait_until(is_up, server, folder / "log")
        yield f"http://127.0.0.1:{port}"
