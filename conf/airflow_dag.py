"""Each month: check the loan history, write a patch under the approved policy, and compare it with the last.

Copy this file into Airflow's DAG folder, and set the Variables that it names. `truend` must be on the
workers' path. On a cluster, use SparkSubmitOperator with jobs/check.py, jobs/clean.py and jobs/compare.py in
its place.
"""

import datetime as dt

from airflow.providers.standard.operators.bash import BashOperator
from airflow.sdk import DAG

# Values reach the shell as variables, so that no path is read as a command.
PLACES = {
    "PANEL": "{{ var.value.truend_panel }}",
    "SETTINGS": "{{ var.value.truend_settings }}",
    "POLICY": "{{ var.value.truend_policy }}",
    "RESULTS": "{{ var.value.truend_results }}",
    # The run of 1 March is for February. Its logical date is 1 March under a trigger timetable and 1 February
    # under one with intervals, but its interval ends on 1 March under both. A run by hand may have none.
    "DAY": "{{ (dag_run.data_interval_end or dag_run.run_after).strftime('%Y-%m-01') }}",
}
MONTHS = """
    set -e
    MONTH=$(date -d "$DAY -1 month" +%Y-%m)
    LAST_MONTH=$(date -d "$DAY -2 months" +%Y-%m)
"""
COMMANDS = {
    # PANEL is always today's. Neither a backfill nor a late load may file it under another month.
    "check": """
        found=$(truend check "$PANEL" --config "$SETTINGS" --json)
        last=$(echo "$found" | sed -n 's/.*"last_period": "\\(.*\\)".*/\\1/p')
        if [[ "$last" != "$MONTH" ]]; then
            echo "The panel runs to $last, and this run is for $MONTH."
            exit 1
        fi
    """,
    # A month's result is never replaced. It is there already if the task was cleared, or killed at its end.
    "clean": """
        said=$(truend clean "$PANEL" --config "$SETTINGS" --policy "$POLICY" --patch --report \\
            --max-removed-share 0.2 --output "$RESULTS/$MONTH" --json) && exit
        status=$?
        [[ "$said" = *"already holds a result"* ]] || exit $status
    """,
    "compare": """
        truend compare "$RESULTS/$LAST_MONTH" "$RESULTS/$MONTH" \\
            --fail-on histories-lost --max-revived-share 0.01 --max-restated-share 0.01 \\
            --output "$RESULTS/$MONTH-changes" --overwrite
    """,
}

with DAG(
    "truend",
    schedule="@monthly",
    # DAY is in UTC, so the schedule must be too. Midnight on 1 March in Johannesburg is still February there.
    start_date=dt.datetime(2026, 1, 1, tzinfo=dt.timezone.utc),
    max_active_runs=1,
    default_args={"retries": 2, "retry_delay": dt.timedelta(seconds=10), "env": PLACES, "append_env": True},
) as dag:
    check, clean, compare = (
        BashOperator(task_id=name, bash_command=MONTHS + line) for name, line in COMMANDS.items()
    )
    check >> clean >> compare
