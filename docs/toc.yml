root: README
subtrees:
  - caption: Learn
    entries:
      - file: docs/tutorial
      - file: docs/idea
      - file: docs/lates
  - caption: Check the paper
    entries:
      - file: docs/replication
      - file: data_raw/README
  - caption: Tasks
    entries:
      - file: docs/standard-errors
      - file: docs/options
      - file: docs/diagnostics
      - file: docs/jackknife
      - file: docs/tables
      - file: docs/predictions
      - file: docs/many-instruments
      - file: docs/other-estimators
      - file: docs/large-data
      - file: docs/stata
      - file: docs/upgrading
  - caption: Reference
    entries:
      - file: docs/api
      - file: docs/formulas
      - file: docs/files
      - file: docs/command-line
      - file: docs/warnings
      - file: docs/methods
      - file: docs/performance
      - file: CONTRIBUTING
