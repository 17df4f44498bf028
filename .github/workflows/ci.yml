name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - name: Download the four files that gave the stored output
        run: pip install -c constraints.txt -e . && python -m tests.fetch_data
      - run: bash .ci/run
        env:
          REPLICATION_WITHOUT_SHARED: 1 # the reference values in ../shared are not public
