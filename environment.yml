# The same locked packages as `make book` installs: conda env create -f environment.yml
name: rarevents
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
