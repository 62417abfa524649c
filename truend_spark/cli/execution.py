"""Running one command, and turning its end into words and an exit status."""

import traceback
from dataclasses import replace
from typing import Any

from truend_spark.cli import summaries
from truend_spark.cli.terminal import Terminal
from truend_spark.errors import DataError, SettingsError, TruEndError
from truend_spark.pipeline import commands, panels
from truend_spark.pipeline.job import PolicyChoice
from truend_spark.pipeline.launch import Invocation, launched
from truend_spark.runtime.failures import explained
from truend_spark.secrets import redacted

_SIMULATION_DEFAULTS = {"seed": 0, "portfolio": "mortgages", "inflation": 0.0}


def execute(command: str, values: dict[str, Any], overrides: dict[str, Any]) -> int:
    """`values` are the flags that are not settings."""
    terminal, as_json, verbose = Terminal(), values.pop("json"), bool(values.pop("verbose"))
    try:
        summary = _run(command, values, overrides, terminal, verbose)
    except Exception as error:
        if verbose:
            terminal.say(redacted(traceback.format_exc()))
        failure = error if isinstance(error, TruEndError) else explained(error)
        terminal.fail(redacted(str(failure)))
        if as_json:
            terminal.print_json({"error": redacted(str(failure)), "exit_status": failure.exit_status})
        return failure.exit_status
    for warning in summary.get("warnings", ()):
        terminal.warn(warning)
    if as_json:
        terminal.print_json(summary)
    else:
        terminal.print(*summaries.summarised(command, summary))
    for problem in summary.get("problems", ()):
        terminal.fail(problem)
    return DataError.exit_status if summary.get("problems") else 0


def _run(
    command: str, values: dict[str, Any], overrides: dict[str, Any], terminal: Terminal, verbose: bool
) -> dict[str, Any]:
    invocation = Invocation(command, values.get("location", ""), values.pop("config"), overrides, verbose)
    if "output" in values:
        run_id, date = values.pop("run_id"), values.pop("date")
        invocation = replace(invocation, run_id=run_id or invocation.run_id, date=date and date.date())
        values["output"] = invocation.expand(values["output"])
    if "policy" in values:
        choice = values["choice"] = PolicyChoice(*map(values.pop, ("policy", "threshold", "ratio_threshold")))
        if (choice.path is None) == (choice.threshold is None) or (
            choice.path and choice.ratio_threshold is not None
        ):
            raise SettingsError("Give either --policy FILE or --threshold B.")
    if command == "simulate":
        values = _SIMULATION_DEFAULTS | {name: value for name, value in values.items() if value is not None}
    work = getattr(panels if command in ("simulate", "restore") else commands, command)
    with launched(invocation, terminal.step, terminal.say) as job:
        summary: dict[str, Any] = work(job, **values)
    return summary
