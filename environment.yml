# conda env create --file environment.yml && conda activate gofcore
name: gofcore
channels:
  - conda-forge
  - bioconda
  - nodefaults
dependencies:
  - python>=3.11
  - formulaic>=1.2
  - jinja2>=3.1
  - jsonschema>=4.20
  - matplotlib-base>=3.9
  - netcdf4>=1.7
  - numba>=0.61
  - numpy>=2.2
  - pandas>=2.2
  - pyarrow>=17
  - pygments>=2.15
  - pyreadstat>=1.3.7
  - python-calamine>=0.4
  - pyyaml>=6
  - scipy>=1.14
  - snakemake-minimal>=9.27,<10
  - tqdm>=4.66
  - xarray>=2025.1
  - xlrd>=2.0
  - pip
  - pip:
      - rdata>=1.0,<1.2
      - --editable=.
