# conda env create -f environment.yml && conda activate dcvar
name: dcvar
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[book]
