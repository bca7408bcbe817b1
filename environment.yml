# Written by `make generated`. Use it with: conda env create -f environment.yml
name: hyperuq
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - packaging<26
  - cf-units>=3.3
  - charset-normalizer>=3.4
  - filelock>=3.30
  - matplotlib-base>=3.10
  - pillow>=10
  - netcdf4>=1.7.2
  - numba<0.69,>=0.68
  - numpy>=2.4.5
  - openpyxl>=3.1
  - pandas>=2.3.3
  - platformdirs>=4.3
  - pydantic>=2.11
  - pyproj>=3.7
  - rasterio>=1.4
  - rich>=14
  - ruamel.yaml>=0.18
  - scipy>=1.15
  - shapely>=2.1
  - simpleeval>=1.0
  - threadpoolctl>=3.5
  - typer>=0.16
  - xarray>=2025.1
  - pip:
      - pyyaml>=6
      - snakemake<10,>=9.27
      - snakemake-executor-plugin-slurm>=2.8
      - --editable .
