"""From a command's flags to its call, and from its end to words and an exit status."""

import os
import shlex
import signal
import traceback
from dataclasses import replace
from typing import Any

from truend_spark.cli.options import as_flags
from truend_spark.cli.terminal import Terminal
from truend_spark.errors import TruEndError
from truend_spark.job import Request
from truend_spark.output.manifest import findings_sections
from truend_spark.pipeline import commands, on_results
from truend_spark.pipeline.launching import launch
from truend_spark.pipeline.output_folder import published_already
from truend_spark.pipeline.results import Profile, Result
from truend_spark.report.summaries import summary_sheets
from truend_spark.runtime import yarn
from truend_spark.runtime.failures import StartError, explain_failure
from truend_spark.secrets import hide_secrets

_OF_THE_REQUEST = (
    "source",
    "other",
    "ends",
    "output",
    "run_id",
    "date",
    "policy",
    "threshold",
    "ratio_threshold",
)


def execute(command: str, values: dict[str, Any], settings: dict[str, Any]) -> int:
    """`values` are the flags that are not settings."""
    terminal, as_json, verbose = Terminal(), values.pop("json"), bool(values.pop("verbose"))
    try:
        result = _run(command, values, settings, terminal, verbose)
    except KeyboardInterrupt:  # Apache Spark sets a handler of its own.
        return 128 + signal.SIGINT
    except Exception as error:
        if verbose:
            terminal.say(hide_secrets(traceback.format_exc()))
        failure = error if isinstance(error, TruEndError) else explain_failure(error)
        findings, message = getattr(error, "findings", ()), hide_secrets(str(failure))
        terminal.warn(findings, message)
        terminal.fail(message)
        if as_json:
            terminal.print_json(_ending(failure) | findings_sections(findings))
        if isinstance(failure, StartError):
            os._exit(failure.exit_status)
        return failure.exit_status
    terminal.warn(result.findings, str(result.stop))
    if as_json:
        terminal.print_json(result.manifest | _ending(result.stop))
    else:
        terminal.print(summary_sheets(result.manifest))
    if result.stop:
        terminal.fail(str(result.stop))
    return result.stop.exit_status if result.stop else 0


def _ending(stop: TruEndError | None) -> dict[str, object]:
    return {"error": hide_secrets(str(stop)), "exit_status": stop.exit_status} if stop else {}


def _run(
    command: str, values: dict[str, Any], settings: dict[str, Any], terminal: Terminal, verbose: bool
) -> Result:
    values = values | {"run_id": values.get("run_id") or None}  # A scheduler may pass an empty one.
    given = {name: value for name, value in values.items() if value is not None}
    asked: dict[str, Any] = {name: given.pop(name) for name in _OF_THE_REQUEST if name in given}
    if attempt := yarn.attempt():
        # Every attempt of an application is the same run, with the same {run_id} and {date}.
        same = {"run_id": attempt.application, "started": attempt.submitted, "is_retry": attempt.number > 1}
        asked = same | asked
    request = Request(command, **asked, settings_file=given.pop("config", None), settings=settings)
    with launch(replace(request, verbose=verbose, announce=terminal.step, say=terminal.say)) as job:
        if manifest := published_already(job):
            return Result(manifest)
        work = getattr(commands, command, None) or getattr(on_results, command)
        result: Result = work(job, **given)
    if isinstance(result, Profile):
        return replace(result, manifest=result.manifest | {"next": _next_command(values, settings, result)})
    return result


def _next_command(values: dict[str, Any], settings: dict[str, Any], found: Profile) -> str:
    """Return what to run after `check`: with the flags that were given, unless a draft now holds them."""
    drafted, file = values["write_config"], values["write_config"] or values["config"]
    flags = (["--config", file] if file else []) + ([] if drafted else as_flags(settings))
    words = shlex.join([values["source"], *flags])
    if found.stop:
        return f"mend what the errors name, then: truend check {words}"
    if not (found.tells_termination or file):
        return f"truend check {words} --write-config settings.toml"
    first = "accept the suggestions that are right, then: " if drafted else ""
    return f"{first}truend run {words} --output result"
