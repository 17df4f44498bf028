"""The paper's data files: the catalogue, look-up and download."""
