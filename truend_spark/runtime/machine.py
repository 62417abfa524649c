"""What this machine has for a Spark that is started on it: Java, memory and site settings."""

import os
import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import psutil
import pyspark

from truend_spark.errors import TruEndError

GIB = 2**30
_BYTES_PER_SHUFFLE_PARTITION = 64 * 2**20
_JAVA_OPTIONS = ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS")
_SHOWN_LINES = 2
_INSTALL_JAVA = (
    "Install Java 17 (Debian or Ubuntu: sudo apt install openjdk-17-jre-headless; macOS: brew install "
    "openjdk@17; Windows: winget install Microsoft.OpenJDK.17), or point JAVA_HOME at it."
)


class NoJavaError(TruEndError):
    pass


def local_resources(input_bytes: int, memory: int, cores: int) -> dict[str, str]:
    """Half the machine at most, since the Python workers and the disk cache need the rest."""
    heap = max(min(2 * GIB + 2 * input_bytes, memory // 2), GIB // 2)
    # A multiple of the cores leaves none idle in a stage's last round.
    partitions = cores * max(2, input_bytes // (cores * _BYTES_PER_SHUFFLE_PARTITION))
    return {
        "spark.driver.memory": f"{heap >> 20}m",
        "spark.sql.shuffle.partitions": str(partitions),
        # Several tasks for each core keep them all busy to the end of a stage.
        "spark.sql.files.minPartitionNum": str(4 * cores),
        # Spark would start a task for every file that it looks up, which takes longer than the looking.
        "spark.sql.sources.parallelPartitionDiscovery.parallelism": str(4 * cores),
    }


def site_defaults() -> set[str]:
    """The keys in spark-defaults.conf, which outrank our guesses."""
    home = os.environ.get("SPARK_HOME", os.devnull)
    folder = os.environ.get("SPARK_CONF_DIR") or os.path.join(home, "conf")
    file = Path(folder, "spark-defaults.conf")
    text = file.read_text() if file.is_file() else ""
    return set(re.findall(r"^\s*(spark\.[^\s=]+)", text, re.MULTILINE))


def has_hive() -> bool:
    return any(Path(os.environ.get("SPARK_HOME", pyspark.__path__[0])).glob("jars/spark-hive_*"))


def check_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if not java:
        raise NoJavaError(
            f"Spark needs Java, and there is none {f'in {home}' if home else 'here'}. {_INSTALL_JAVA}"
        )
    answer = _asked_for_version(java)
    version = re.search(r'version "(?:1\.)?(\d+)', answer)
    if not version:
        given = [name for name in _JAVA_OPTIONS if os.environ.get(name)]
        remedy = f"Check {' and '.join(given)}. If that is not the cause: " * bool(given) + _INSTALL_JAVA
        cause = "; ".join(java_messages(answer)[:_SHOWN_LINES]) or "it gives no reason"
        raise TruEndError(f"{java} does not start: {cause}\n{remedy}")
    if int(version[1]) < 17 and not pyspark.__version__.startswith("3."):
        raise TruEndError(f"Spark {pyspark.__version__} does not run on Java {version[1]}. {_INSTALL_JAVA}")


def _asked_for_version(java: str) -> str:
    try:
        done = subprocess.run([java, "-version"], capture_output=True, text=True, errors="replace")
    except OSError as error:
        return str(error)
    return f"{done.stderr}\n{done.stdout}"


def java_messages(output: str) -> list[str]:
    """Its lines, but for Java's echo of the options in the environment, which can look like an error."""
    return [line for line in output.splitlines() if line.strip() and "Picked up " not in line]


def available_memory() -> int:
    """The machine's memory, or the container's share of it."""
    limits = [psutil.virtual_memory().total]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limits)
