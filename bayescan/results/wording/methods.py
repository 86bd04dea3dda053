"""A methods paragraph, from a result's settings and its model's description."""

import re

from bayescan.engine.description import adjustments
from bayescan.engine.quantities import columns
from bayescan.engine.verdict import VARIATION_SHARE
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording.headline import of_changes
from bayescan.results.wording.labels import term
from bayescan.results.wording.measures import has_ratios, predicts

_TESTS = {
    "calibrated": (
        "{} replicates of the score vector under the fitted field with no cluster, in each of "
        "which the field's hyperparameters were estimated again"
    ),
    "monte-carlo": "{} Monte Carlo replicates under the null hypothesis",
    "permutation": "{} permutations",
    "sequential": "a sequential Monte Carlo test, which used {} replicates",
    "gumbel": "a Gumbel distribution fitted to {} Monte Carlo replicates (Abrams et al. 2010)",
}
_SMOOTH = (
    "The test was repeated with smooth Matérn surfaces among the null fields, to tell a cluster "
    "from a trend."
)
_SCATTER = (
    "A window was announced only if it also stood out against an independent normal effect for "
    "each area, and called a cluster only if it stood out against a Leroux field (Leroux et al. "
    "2000)."
)
_CHANGES = (
    "A cylinder was announced only if it also stood out against a rate for each area, a rate for "
    "each period and an independent normal effect for each pair (Breslow and Clayton 1993). It was "
    "called a cluster only if it stood out against the spread among cylinders of its size. Whether "
    "the areas change in different ways at all was tested at the level {:g}."
)
_SECONDARY = {
    "disjoint": "the next best windows that overlapped no better cluster",
    "centres": "each centre's best window, where it overlapped no better cluster",
    "no-centres-in-other": "each centre's best window, with no centre in another cluster",
    "no-centres-in-better": "each centre's best window, with no centre in a better cluster",
    "no-centres-in-worse": "each centre's best window, with no centre in a worse cluster",
    "no-mutual-centres": "each centre's best window, with no two that hold each other's centre",
    "any-overlap": "each centre's best window, however they overlapped",
    "rescan": "found by removing each significant cluster and scanning again",
}


def model_words(result: ScanRecord) -> str:
    """The description of a result's model, with the owner's labels for what it adjusts for."""
    plain = adjustments(result.settings["model"])
    named = re.sub(
        r"(?:(?<=adjusted for )|(?<=stratified by )).*?(?=\. The analysis|$)",
        lambda found: term(result, found[0]),
        plain,
    )
    return result._description.model.replace(plain, named)


def methods(result: ScanRecord) -> str:
    settings, about, replicates = result.settings, result._description, len(result.null)
    if not result._scanned:
        version = f" {settings['version']}" if "version" in settings else ""
        text = [f"The data were analysed with bayescan{version}, using {model_words(result)}."]
        return " ".join([*text, *_answers(result)])
    sought = {"both": "in either direction", "high": "of high values", "low": "of low values"}
    text = [
        f"Clusters {sought[settings['direction']]} were sought with bayescan "
        f"{settings['version']}, using {model_words(result)}."
    ]
    if settings["windows"]:
        text.append(f"The windows were {about.windows}.")
    if not settings["replicates"]:
        text.append("No test was run.")
    else:
        how = _TESTS.get(settings["test"] if replicates else "", f"the {settings['test']} method")
        text.append(
            f"P-values, which allow for the search over all windows, came from "
            f"{how.format(f'{replicates:,}')} (seed {settings['seed']}), and those of at most "
            f"{settings['level']:g} were taken as significant."
        )
    if of_changes(result):
        text.append(_CHANGES.format(VARIATION_SHARE * settings["level"]))
    elif result.p_variation is not None:
        text.append(
            f"{_SCATTER if 'p_scatter' in result.clusters else _SMOOTH} Whether the areas differ "
            "at all was tested by the likelihood ratio for a variance of zero, at the level "
            f"{VARIATION_SHARE * settings['level']:g}."
        )
    if settings["windows"]:
        text.append(f"Secondary clusters were {_SECONDARY.get(settings['secondary'], 'disjoint')}.")
    text += _estimation(result)
    return " ".join([*text, *_answers(result)])


def _estimation(result: ScanRecord) -> list[str]:
    """How the estimates allow for the search."""
    settings, effect = result.settings, result._description.effect
    if effect is None or not any(one.adjusts for one in columns(result.clusters)):
        return []
    if settings.get("adjustment") == "averaging":
        return [
            "Several windows could enter the test together, and each later cluster was tested "
            "given the significant ones before it. Estimates, among them each adjusted "
            f"{effect.name} and its 95% interval, came from the posterior averaged over all sets "
            "of windows, with even prior odds of none."
        ]
    text = [
        f"Each adjusted {effect.name} and its 95% interval allow for the search, by the hybrid "
        "method (Andrews et al. 2024)."
    ]
    if "log_bf" in result.clusters:
        threshold = settings["model"]["bf_threshold"]
        text.append(f"The best window's effect was kept if its Bayes factor reached {threshold:g}.")
    return text


def _answers(result: ScanRecord) -> list[str]:
    text, outcome = [], result._description.outcome
    if outcome and has_ratios(result) and predicts(result):
        text.append(
            f"An area's standardised {outcome.curve} is the mean over all patients' covariates, "
            "with that area's frailty. Intervals are equal-tailed posterior intervals."
        )
    if outcome and "impact" in result.tables:
        text.append(
            f"A cluster's extra {outcome.events} are those expected among its patients, less "
            "those expected without the adjusted ratio."
        )
    return text
