"""What FA and GRIB share: each level of a field is a record, with a packing of its own."""
