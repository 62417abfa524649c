"""From a command's flags to its call, and from its end to words and an exit status."""

import os
import shlex
import signal
import traceback
from dataclasses import replace
from typing import Any

from truend_spark.cli.options import as_flags
from truend_spark.cli.terminal import Terminal
from truend_spark.errors import DataError, TruEndError
from truend_spark.pipeline import commands, reviewing
from truend_spark.pipeline.job import Request, launched
from truend_spark.pipeline.output_folder import published_already
from truend_spark.pipeline.steps import PolicyChoice
from truend_spark.report import summaries
from truend_spark.runtime import yarn
from truend_spark.runtime.failures import StartError, explained
from truend_spark.secrets import redacted


def execute(command: str, values: dict[str, Any], overrides: dict[str, Any]) -> int:
    """`values` are the flags that are not settings."""
    terminal, as_json, verbose = Terminal(), values.pop("json"), bool(values.pop("verbose"))
    try:
        summary = _run(command, values, overrides, terminal, verbose)
    except KeyboardInterrupt:  # Apache Spark sets a handler of its own.
        return 128 + signal.SIGINT
    except Exception as error:
        if verbose:
            terminal.say(redacted(traceback.format_exc()))
        failure = error if isinstance(error, TruEndError) else explained(error)
        terminal.fail(redacted(str(failure)))
        if as_json:
            terminal.print_json({"error": redacted(str(failure)), "exit_status": failure.exit_status})
        if isinstance(failure, StartError):
            os._exit(failure.exit_status)
        return failure.exit_status
    for warning in summary.get("warnings", ()):
        terminal.warn(warning)
    for problem in summary.get("problems", ()):
        terminal.fail(problem)
    if as_json:
        terminal.print_json(summary)
    else:
        terminal.print(*summaries.summarised(command, summary))
    return DataError.exit_status if summary.get("problems") else 0


def _run(
    command: str, values: dict[str, Any], overrides: dict[str, Any], terminal: Terminal, verbose: bool
) -> dict[str, Any]:
    given = {
        name: value for name, value in values.items() if value is not None and (name, value) != ("run_id", "")
    }
    asked: dict[str, Any] = {
        name: given.pop(name) for name in ("source", "other", "output", "run_id", "date") if name in given
    }
    if attempt := yarn.attempt():
        # Every attempt of an application is the same run, with the same {run_id} and {date}.
        same = {"run_id": attempt.application, "started": attempt.submitted, "is_retry": attempt.number > 1}
        asked = same | asked
    request = Request(command, **asked, settings_file=given.pop("config", None), overrides=overrides)
    if "policy" in values:
        request = replace(request, policy_file=values["policy"])
        given["choice"] = PolicyChoice(*(given.pop(name, None) for name in PolicyChoice._fields))
    with launched(replace(request, verbose=verbose, announce=terminal.step, say=terminal.say)) as job:
        outcome = published_already(job) or getattr(
            reviewing if command in ("review", "score") else commands, command
        )(job, **given)
    summary: commands.Summary = outcome[0] if isinstance(outcome, tuple) else outcome
    if command == "check":
        summary["next"] = _next_command(values, overrides, summary)
    return summary


def _next_command(values: dict[str, Any], overrides: dict[str, Any], found: dict[str, Any]) -> str:
    """With the flags that were given, unless a draft now holds them."""
    drafted, settings = values["write_config"], values["write_config"] or values["config"]
    words = [
        values["source"],
        *(["--config", settings] if settings else []),
        *([] if drafted else as_flags(overrides)),
    ]
    is_ready = found.pop("tells_termination") or settings
    if found["problems"]:
        return f"mend what the errors name, then: truend check {shlex.join(words)}"
    if not is_ready:
        return f"truend check {shlex.join(words)} --write-config settings.toml"
    return (
        "accept the suggestions that are right, then: " * bool(drafted)
        + f"truend run {shlex.join(words)} --output result"
    )
