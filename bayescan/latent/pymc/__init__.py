"""Latent models in PyMC."""

from bayescan.results.records.inference import arviz

arviz()  # PyMC imports it, and would pass its notice to the user.
