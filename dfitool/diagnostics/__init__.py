"""Whether the filter worked: noise, spectra, Jc and MCUF."""
