"""The labelled layer over ``stats``: results in, xarray objects out."""
