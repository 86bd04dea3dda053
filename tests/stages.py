"""The stages of a scan of a field, each made when a test first asks for it."""

from functools import cached_property

from bayescan.latent import field_scan
from bayescan.latent.averaging.estimates import average
from bayescan.latent.averaging.weights import set_posterior
from bayescan.latent.fitting.summarising import fit_grid_of
from bayescan.latent.scan.rounds import search_round
from tests.helpers import prepare


class Stages:
    def __init__(self, data, model, windows=None, **options):
        self.scan = prepare(data, model, windows, **options)
        self.model, self.windows = self.scan.model, self.scan.windows
        self.request, self.family = self.model.request, self.model.latent.family

    @cached_property
    def null(self):
        return fit_grid_of(self.model)

    @cached_property
    def screen(self):
        return field_scan.screened(self.scan, self.null)

    @cached_property
    def round(self):
        return search_round(self.screen, self.request)

    @cached_property
    def test(self):
        return self.round.test()

    @property
    def form(self):
        return self.round.form

    @property
    def restriction(self):
        return self.round.restriction

    @cached_property
    def ranking(self):
        return self.round.ranking(self.test, self.scan.summaries, self.request)

    @cached_property
    def averaged(self):
        return average(
            self.model, set_posterior(self.screen, self.round.several, self.request.seed)
        )
