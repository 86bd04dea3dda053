"""The patients that the simulated registries of each special kind begin with."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan.geography.areas import Areas, sites_of
from bayescan.geography.ids import match
from bayescan.geography.sites import Sites
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.errors import check_number, check_whole
from bayescan.simulate.registries import check_map
from bayescan.simulate.unkind import compact_region, unequal_shares

Seed = int | np.random.Generator | None

SEVERITY = 0.5  # the covariate's log hazard ratio


@dataclass(frozen=True, eq=False)
class Patients:
    """Patients with an area and a severity, who have no outcome yet."""

    rng: np.random.Generator
    sites: Sites
    site: Ints
    region: Bools  # a compact quarter of the areas, anywhere on the map
    planted: Floats  # the cluster's log hazard ratio, for those in it
    table: pd.DataFrame

    def __len__(self) -> int:
        return len(self.site)

    @property
    def severity(self) -> Floats:
        return np.asarray(SEVERITY * self.table["severity"])

    def deaths(self, log_ratio: Floats) -> Floats:
        """The cumulative hazard is (t / 8)^0.7, times the ratios."""
        needed = self.rng.standard_exponential(len(self)) / np.exp(self.severity + log_ratio)
        return np.asarray(8 * needed ** (1 / 0.7))

    def followed(self, death: Floats, end: Floats | None = None, **columns: Any) -> pd.DataFrame:
        end = self.rng.uniform(1, 10, len(self)) if end is None else end
        event = (death <= end).astype(np.int64)
        return self.table.assign(time=np.minimum(death, end), event=event, **columns)


def draw_patients(
    areas: Areas, count: int, cluster: Iterable[Any], effect: float, seed: Seed
) -> Patients:
    """Deal patients unequally among the areas, of which some form a planted cluster."""
    check_map(areas)
    check_whole("patients", count, 20)
    check_number("effect", effect, -np.inf)
    rng, sites = np.random.default_rng(seed), sites_of(areas)
    sizes = rng.multinomial(count, unequal_shares(len(sites), False, rng))
    site = np.repeat(np.arange(len(sites)), sizes)
    planted = effect * np.isin(site, match(cluster, sites.ids, "the cluster"))
    table = pd.DataFrame({areas.id: sites.ids[site], "severity": rng.standard_normal(count)})
    return Patients(rng, sites, site, compact_region(sites, rng)[site], planted, table)
