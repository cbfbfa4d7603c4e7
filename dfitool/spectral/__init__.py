"""Wavenumbers, norms and transforms of each spectral layout. No input or output."""
