"""Show results: as a `summary`, as text, HTML or LaTeX (`printing`), or as a `plot`."""
