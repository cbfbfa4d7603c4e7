"""FA and GRIB share this code, because both pack and store each level of a field by itself."""
