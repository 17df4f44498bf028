"""Read SAS and SPSS files with the pyreadstat package, which `stata` also falls back on."""
