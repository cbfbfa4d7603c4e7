"""This package has each spectral layout's wavenumbers, norms and transforms. It reads no file."""
