"""Read SAS and SPSS files, with the pyreadstat package."""
