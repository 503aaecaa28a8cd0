# The packages come from pyproject.toml and constraints.txt, so the three cannot disagree.
name: switched-mdt
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -c constraints.txt
      - -e .[book,dask,lab,test,dev]
