"""This package measures how well a filter works: noise, spectra, advice, Jc and MCUF."""
