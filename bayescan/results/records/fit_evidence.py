"""What a fit says for and against clusters."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from scipy.special import expit

from bayescan.results.records.fit_tables import FitTables, NotScannedError


class FitEvidence(FitTables):
    """A fit's evidence, and the Bayes factors and probabilities that a scan adds to it."""

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood with no cluster, which compares models of the same rows."""
        if self._values["log_evidence"] is None:
            raise NotScannedError(
                f"{self._values['model']['type']} has only a pseudo-likelihood, and so no evidence."
            )
        return float(self._values["log_evidence"])

    @property
    def selected(self) -> tuple[Any, ...]:
        """The areas that are likelier to lie in a cluster than not.

        Under the published tests they are those of the one window that was kept, if any.
        """
        return tuple(self._values.get("selected", ()))

    @property
    def bayes_factors(self) -> pd.DataFrame:
        """The distinct windows alone, best first, up to 100,000. The first 1,000 list areas."""
        return self._scanned(self._tables, "bayes_factors").copy()

    @property
    def log_bf_any(self) -> float:
        """The log Bayes factor for some cluster against none."""
        return float(self._scanned(self._values, "log_bf_any"))

    @property
    def cluster_probability(self) -> float:
        """The posterior probability that a cluster exists, from even prior odds."""
        return float(expit(self.log_bf_any))

    @property
    def cluster_count(self) -> pd.Series:
        """The posterior probability of each number of clusters, from none up."""
        one_at_most = [1 - self.cluster_probability, self.cluster_probability]
        probability = pd.Series(self._values.get("cluster_count", one_at_most), name="probability")
        return probability.rename_axis("clusters")

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The Bayes factors under narrower priors on the cluster's effect."""
        return self._scanned(self._tables, "sensitivity").copy()

    def _scanned(self, held: Mapping[str, Any], name: str) -> Any:
        if name not in held:
            raise NotScannedError(f"{name} comes from a scan of windows. Use scan(...).fit.")
        return held[name]
