"""Limits that stop a scheduled run before it publishes."""

from collections.abc import Sequence

from truend_spark.config import Config
from truend_spark.errors import GuardRailError, SettingsError
from truend_spark.findings import Finding
from truend_spark.rules.policy import Choice, Policy, choices


def require_baseline(baseline: Policy, config: Config) -> None:
    if baseline.control != config.method.control:
        raise SettingsError(
            f"The baseline has --control {baseline.control}, so its region is in other units."
        )
    if baseline.optimal_region is None:
        raise SettingsError(
            f'The baseline "{config.cleaning.baseline}" has no optimal region. Give a policy from `truend '
            "optimise`."
        )


def check_baseline(policy: Policy, baseline: Policy | None) -> None:
    if baseline is None:
        return
    approved = choices(baseline)
    breaches = [
        breach if name is None else f'segment "{name}": {breach}'
        for name, choice in choices(policy).items()
        for breach in _outside(choice, approved.get(name, baseline))
    ]
    if breaches:
        raise GuardRailError(
            f"Nothing was published: {'; '.join(breaches)}.\n"
            "Find out what changed in the data. If the new threshold is right, approve it as the baseline."
        )


def check_removed_share(removed: int, rows: int, config: Config, found: Sequence[Finding] = ()) -> None:
    limit = config.cleaning.max_removed_share
    if limit is not None and removed / rows > limit:
        codes = ", ".join(dict.fromkeys(each.code for each in found if not each.is_accepted))
        remedy = f"Look first at what the run found ({codes})" if codes else "Check the data"
        raise GuardRailError(
            f"Nothing was published: cleaning would remove {removed:,} of {rows:,} rows, a share of "
            f"{removed / rows:.4g}, and --max-removed-share is {limit:g}.\n"
            f"{remedy}, or raise the limit."
        )


def check_revived_share(revived: int, cut: int, config: Config) -> None:
    limit = config.cleaning.max_revived_share
    if limit is not None and revived > limit * cut:
        raise GuardRailError(
            f"Nothing was published: {revived:,} of the {cut:,} accounts that were cut before are alive "
            f"again, a share of {revived / cut:.4g}, and --max-revived-share is {limit:g}.\n"
            "Run without the limit to see which, and review the policy or the overrides."
        )


def check_restated_share(rows: int, gone: int, back: int, config: Config) -> None:
    limit = config.cleaning.max_restated_share
    if limit is not None and gone + back > limit * rows:
        raise GuardRailError(
            f"Nothing was published: {gone:,} of the earlier result's {rows:,} cleaned rows have gone, and "
            f"{back:,} that it removed or lacked have come back. That is a share of "
            f"{(gone + back) / rows:.4g}, and --max-restated-share is {limit:g}.\n"
            "Run without the limit to see the months in restated.csv, and the loans in changes.csv."
        )


def _outside(choice: Choice, approved: Choice) -> list[str]:
    pairs = {
        "b*": (choice.threshold, approved.optimal_region),
        "the best ratio": (choice.ratio_threshold, approved.ratio_region),
    }
    return [
        f"{name} is {'undefined' if value is None else f'{value:g}'}, outside the approved region "
        f"[{region[0]:g}, {region[1]:g}]"
        for name, (value, region) in pairs.items()
        if region and (value is None or not region[0] <= value <= region[1])
    ]
