import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from truend_spark.runtime.machine import GIB, local_resources


@pytest.mark.parametrize(
    ("input_bytes", "memory", "heap", "partitions"),
    [
        (0, 16 * GIB, "2048m", "8"),
        (2 * GIB, 16 * GIB, "6144m", "32"),
        (2 * GIB, 4 * GIB, "2048m", "32"),
        (GIB * 15 // 16, 16 * GIB, "3968m", "12"),
    ],
)
def test_local_resources_follow_the_input_and_the_machine(input_bytes, memory, heap, partitions):
    assert list(local_resources(input_bytes, memory, cores=4).values()) == [heap, partitions, "16"]


def test_without_java_the_message_says_how_to_get_it(tmp_path):
    command = [sys.executable, "-m", "truend_spark", "check", "panel.csv"]
    environment = {"PATH": str(tmp_path), "HOME": os.environ["HOME"]}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=ROOT)
    assert done.returncode == 1
    assert done.stderr.startswith("Error: Spark needs Java, and there is none here. Install Java 17")
