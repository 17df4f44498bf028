"""Read R's files. A `stream` of bytes holds `objects`, of which some are data `frames`."""
