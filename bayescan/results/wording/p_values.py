"""The outcome of a scan's tests, for a statistician."""

from typing import Any

import numpy as np

from bayescan.engine.pvalues import monte_carlo_interval
from bayescan.engine.verdict import VARIATION_REPLICATES
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording.headline import in_time, leading, of_changes
from bayescan.results.wording.text import cell


def at_limit(cluster: Any, column: str = "p_value") -> bool:
    """Whether one of a window's p-values is as small as the replicates allow."""
    return bool(cluster.get("p_gumbel", np.nan) >= 0 and cluster[column] == cluster["p_value"])


def p_text(cluster: Any, column: str = "p_value") -> str:
    """A window's p-value. Where a release withholds the statistic, it may have been rounded up."""
    bounded = at_limit(cluster, column) or np.isnan(cluster["statistic"])
    return f"p {'at most' if bounded else '='} {cell(cluster[column])}"


def significance(result: ScanRecord) -> str:
    """How many windows are significant, and every p-value of the leading one."""
    clusters, level = result.clusters, result.settings["level"]
    if clusters.empty:
        text = "No window departs from the null hypothesis in the direction asked for."
        return text + _any_difference(result)
    if np.isnan(clusters["p_value"].iloc[0]):
        return "No test was run, so these windows may well be due to chance."
    count, best = int(result._significant.sum()), leading(result)
    every_one = result.verdict == "cluster" and count == (clusters["p_smooth"] <= level).sum()
    noun = "cluster" if every_one else "window"
    subject = {0: f"No {noun} is", 1: f"1 {noun} is"}.get(count, f"{count:,} {noun}s are")
    text = f"{subject} significant at the {100 * level:g}% level. "
    text += "The best has " if best.name == 1 else f"Window {best.name} has "
    own = p_text(best) + _precision(result, best)
    if "p_scatter" in best:
        shared = "the shared trend, lasting differences and " * of_changes(result)
        text += f"{p_text(best, 'p_scatter')}, allowing for {shared}the areas' own scatter"
    else:
        text += own
    if "p_smooth" in best:
        text += f", and against smooth trends {p_text(best, 'p_smooth')}"
    if "p_scatter" in best:
        none = "none of these" if of_changes(result) else "neither"
        text += f". The classical test, which allows for {none}, gives {own}"
    return f"{text}.{_recurrence(best)}{_any_difference(result)}"


def _precision(result: ScanRecord, best: Any) -> str:
    """What the number of replicates leaves unknown of a `p_value`."""
    if at_limit(best):
        return f" (the replicates' limit; Gumbel estimate {best['p_gumbel']:.2g})"
    ranked = np.isfinite(result.null).any() and not np.isnan(best["statistic"]) and best.name == 1
    if not ranked or result.settings["test"] in ("gumbel", "sequential"):
        return ""
    low, high = monte_carlo_interval(result.null, best["statistic"])
    return f" (simulation error: 95% interval {low:.2g} to {high:.2g})"


def _recurrence(best: Any) -> str:
    if "recurrence_interval" not in best:
        return ""
    text = f" {'By that test, its' if 'p_scatter' in best else 'Its'} recurrence interval is"
    periods = f"{best['recurrence_interval']:,.0f} periods"
    if not at_limit(best):
        return f"{text} {'at least ' * bool(np.isnan(best['statistic']))}{periods}."
    return f"{text} at least {periods} (Gumbel estimate {best['recurrence_interval_gumbel']:.2g})."


def _any_difference(result: ScanRecord) -> str:
    if (p_value := result.p_variation) is None:
        return ""
    replicates = result.settings["replicates"]
    limit = 1 / (max(replicates, VARIATION_REPLICATES) + 1)
    if of_changes(result):  # Two tests share that p-value.
        limit = 2 / (replicates + 1)
    relation = "is at most" if p_value == limit else "="
    among = "in how the areas change" if in_time(result) else "among the areas"
    return f" For any difference {among}, p {relation} {cell(p_value)}."
