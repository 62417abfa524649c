"""A manifest in words, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from truend_spark.config import Config, settings_by_key
from truend_spark.errors import counted, number
from truend_spark.output.manifest import Manifest
from truend_spark.studies.evidence import LONGEST_REVIEW

Fact = tuple[str, str]

_MEANS = (("Mean age", "age_mean", ".1f"), ("Mean loss rate", "loss_rate_mean", ".2%"))
_EVENTS = {"write_off": "write-off", "settlement": "settlement", "closed": "closed status"}


def events_moved(counts: Mapping[str, Any]) -> str:
    return (
        ", ".join(f"{_EVENTS[event]}: {count:,}" for event, count in counts["events_moved"].items())
        or "none tracked"
    )


def threshold_of(choice: Mapping[str, Any]) -> str:
    if choice["threshold"] is None:
        return "none"
    ratio = choice.get("ratio_threshold")
    return number(choice["threshold"], 12) + ("" if ratio is None else f", ratio {number(ratio, 12)}")


def best_threshold(choice: Mapping[str, Any]) -> str:
    return "no threshold" if choice["threshold"] is None else f"b* = {threshold_of(choice)}"


def region_of(choice: Mapping[str, Any]) -> str:
    regions = {"": choice["optimal_region"], "ratio ": choice["ratio_region"]}
    return (
        ", ".join(f"{name}{number(r[0], 12)} to {number(r[1], 12)}" for name, r in regions.items() if r)
        or "none"
    )


def _policy_facts(manifest: Manifest) -> list[Fact]:
    policy, paper, reason = manifest["policy"], manifest.get("paper"), manifest.get("rule_reason")
    facts = [("Rule", policy["rule"] + (f", since {reason}" if reason else ""))]
    if limits := policy["dormancy"]:
        fee, residue = number(limits["fee"]), number(limits["residue"])
        sizes = f"fee {fee}, accrual {limits['accrual']:.1%} a month, residue {residue}"
        charges = f", charges of {format_value(limits['charges'])}" if limits["charges"] else ""
        facts.append(("Limits", sizes + charges))
    is_found = policy["threshold"] is not None
    if paper or policy["optimal_region"]:
        whose = " for the whole portfolio; each segment has its own" if policy.get("segments") else ""
        facts.append(("Threshold b*", (threshold_of(policy) if is_found else "none was found") + whose))
        if is_found:
            facts.append(("Optimal region", region_of(policy)))
        if is_found and policy["weight"] is not None:
            facts.append(("Weight w", number(policy["weight"])))
    elif not limits:
        facts.append(("Threshold", threshold_of(policy)))
    if manifest.get("threshold_by_hand"):
        facts.append(("Threshold's source", "typed by hand, and not found by the search"))
    if paper and limits and is_found:
        facts.append(("Prevalence at b*", _prevalence(paper["tzb_accounts"], manifest["counts"])))
    return facts


def _prevalence(tzb_accounts: int, counts: Mapping[str, Any]) -> str:
    share = tzb_accounts / (counts["accounts"] - counts["quarantined_accounts"])
    return f"{share:.1%} ({counted(tzb_accounts, 'TZB account')})"


def headline_facts(manifest: Manifest) -> list[Fact]:
    counts, policy = manifest["counts"], manifest.get("policy")
    size = counted(counts["rows"], "row") + (
        f", {counted(counts['accounts'], 'account')}" if "accounts" in counts else ""
    )
    facts = [("Panel", size)]
    if counts.get("quarantined_accounts"):
        facts.append(("Quarantined", counted(counts["quarantined_accounts"], "account")))
    facts += _policy_facts(manifest) if policy else []
    if "tzb_accounts" in counts:
        facts.append(("Prevalence", _prevalence(counts["tzb_accounts"], counts)))
    if "removed_rows" in counts:
        scope = manifest["settings"]["cleaning"]["scope"]
        facts += [
            ("Treated", f"{counted(counts['treated_accounts'], 'account')} (scope: {scope})"),
            ("Rows removed", f"{counts['removed_rows']:,} ({counts['removed_rows'] / counts['rows']:.1%})"),
            ("Events moved", events_moved(counts)),
        ]
    if superseded := counts.get("superseded_rows_removed"):
        facts.append(("Superseded", f"{superseded:,} of the removed rows, whose months have a later row"))
    if lost := counts.get("defaults_removed"):
        facts.append(("Defaults removed", f"in {counted(lost, 'account')}, marked in loans/"))
    if overrides := manifest.get("overrides"):
        applied = f"{overrides['applied']:,} applied, of which {overrides['changed']:,} moved an end"
        facts.append(("Overrides", applied))
    return facts + doubt_facts(manifest) + _study_facts(manifest)


def _where_listed(count: int) -> str:
    return "listed in review.csv" + (f" up to the first {LONGEST_REVIEW:,}" if count > LONGEST_REVIEW else "")


def _comparison_facts(manifest: Manifest) -> list[Fact]:
    counts = manifest["counts"]
    differing, compared = counts["rules_differ"], counts["rules_compared"]
    among = f"a sample of {compared:,}" if counts.get("rules_one_in", 1) > 1 else f"{compared:,}"
    differ = f"on {differing / compared:.1%} ({differing:,} of {among} in scope)"
    if not manifest["policy"]["dormancy"]:
        return [("Rules differ", f"{differ}, {_where_listed(differing)}")]
    rows = (
        "--rule threshold would remove {rows_by_threshold:,} rows. It takes {rows_only_by_threshold:,} that "
        "this run keeps, and keeps {rows_only_by_dormancy:,} that this run takes"
    )
    return [("Rules differ", differ), ("The paper's rule", rows.format(**counts))]


def doubt_facts(manifest: Manifest) -> list[Fact]:
    """Return what a run knows of how firm its ends and its policy are."""
    counts, facts = manifest["counts"], []
    if (doubtful := counts.get("close_calls")) is not None:
        facts.append(("In doubt", f"{counted(doubtful, 'account')}, {_where_listed(doubtful)}"))
    facts += _comparison_facts(manifest) if counts.get("rules_compared") else []
    stability = {key: value for key, value in manifest.get("stability", {}).items() if key != "sample"}
    if "fee_range" in stability:
        spans = (
            f"{key.removesuffix('_range')} {number(low)} to {number(high)}"
            for key, (low, high) in stability.items()
        )
        facts.append(("Stability", f"the samples suggest {', '.join(spans)}"))
    elif stability.get("threshold") is not None:
        picked = f"picked by {stability['share_best']:.0%} of the runs"
        whose = "the whole portfolio's " if manifest["policy"]["segments"] else ""
        facts.append(("Stability", f"{whose}mean f peaks at {threshold_of(stability)}, {picked}"))
    return facts


def _study_facts(manifest: Manifest) -> list[Fact]:
    facts = []
    if impact := manifest.get("impact"):
        for label, key, style in _MEANS:
            if None not in impact[key].values():
                means = (f"{mean:{style}} {name.replace('_', ' ')}" for name, mean in impact[key].items())
                facts.append((label, ", ".join(means)))
        facts += _loss_facts(impact["losses"]) if "losses" in impact else []
    if sensitivity := manifest.get("sensitivity"):
        ends = sensitivity.get("threshold_range")
        best = f"b* from {number(ends[0])} to {number(ends[1])} " if ends else ""
        facts.append(("Sensitivity", f"{best}over {sensitivity['settings']:,} settings"))
        low, high = sensitivity["treated_share_range"]
        facts.append(("Treated share", f"from {low:.1%} to {high:.1%} of the accounts"))
    return facts


def _loss_facts(losses: Mapping[str, Any]) -> list[Fact]:
    facts = []
    for group, label in (("written_off", "Written off"), ("resolved", "All resolved")):
        for panel, groups in losses.items():
            its = groups[group]
            means = "{mean:.2%} lost, or {weighted_mean:.2%} by exposure" if its["spells"] else "no loss rate"
            facts.append((f"{label}, {panel}", f"{means.format(**its)}, over {loss_coverage(its)}"))
    if (unfinished := losses["after"]["unfinished"])["spells"]:
        facts.append(
            ("Unfinished", f"{_spells(unfinished)}, of which {unfinished['recovered']:,.0f} is back")
        )
    return facts


def loss_coverage(group: Mapping[str, Any]) -> str:
    """Say what a mean loss rate covers, and what it leaves out."""
    left_out = "; ".join(f"{_spells(its)}, for {reason}" for reason, its in group["left_out"].items())
    return f"{_spells(group)}. Left out: {left_out or 'none'}"


def _spells(size: Mapping[str, Any]) -> str:
    return f"{counted(size['spells'], 'spell')} with an exposure of {size['exposure']:,.0f}"


def compared_inputs(comparison: Manifest) -> list[Fact]:
    wording = "{output}, from {input[location]} ({input[first_period]} to {input[last_period]})"
    keys = ", ".join(comparison["policies_differ_in"])
    policies = [("The policies differ", f"in {keys}. That alone can cause the changes below.")] * bool(keys)
    return policies + [(side.capitalize(), wording.format(**comparison[side])) for side in ("old", "new")]


def change_facts(comparison: Manifest) -> list[Fact]:
    counts, cut = comparison["counts"], comparison["old"]["counts"]["treated_accounts"]
    revived, (rows, gone, back) = counts["revived"], comparison["restated"].values()
    changed = {kind: counts[kind] for kind in ("vanished", "no_longer_treated", "true_end_moved")}
    kinds = changed | {
        "kept_their_true_end": cut - sum(changed.values()),
        "newly_treated": counts["newly_treated"],
    }
    return [
        (
            "Alive again",
            f"{revived:,} of the {counted(cut, 'account')} cut before ({revived / max(cut, 1):.2%})",
        ),
        *((kind.replace("_", " ").capitalize(), f"{count:,}") for kind, count in kinds.items()),
        ("Rows restated", f"{gone:,} gone and {back:,} back, of {rows:,} ({(gone + back) / rows:.2%})"),
    ]


def side_by_side(comparison: Manifest) -> list[tuple[str, str, str]]:
    """The headlines of two results, and whatever else differs between their policies."""
    sides = comparison["old"], comparison["new"]
    old, new = (dict(headline_facts(each)) for each in sides)
    one, other = (each["policy"] for each in sides)
    rows = [(label, old.get(label, ""), new.get(label, "")) for label in old | new]
    keys = (key for key in comparison["policies_differ_in"] if key != "threshold")
    return rows + [(key, format_value(one.get(key)), format_value(other.get(key))) for key in keys]


def segment_rows(manifest: Manifest) -> list[tuple[str, str, str, str]]:
    """The name, b*, region and w of each segment."""
    rows = []
    for name, choice in manifest.get("policy", {}).get("segments", {}).items():
        best = threshold_of(choice) + (" (the portfolio's)" if choice["inherited"] else "")
        weight = choice["weight"]
        rows.append((name, best, region_of(choice), "-" if weight is None else number(weight)))
    return rows


def setting_rows(manifest: Manifest) -> list[tuple[str, str, bool]]:
    """Each setting's key and value, and whether that differs from the default."""
    defaults = settings_by_key(Config())
    given = settings_by_key(Config(**manifest["settings"]))
    return [(key, format_value(value), value != defaults[key]) for key, value in given.items()]


def format_value(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(format_value, value))
    if isinstance(value, dict):
        return ", ".join(f"{key}={format_value(item)}" for key, item in value.items())
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f'"{value}"'.replace("\t", "\\t") if len(value) == 1 else value
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
