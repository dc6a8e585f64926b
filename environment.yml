# conda env create -f environment.yml && conda activate epipipe
name: epipipe
channels:
  - conda-forge # without `nodefaults`, which conda 26.7 takes for a channel and fails to find
dependencies:
  - python>=3.11,<3.14
  - contourpy>=1.3
  - cryptography>=43
  - dask-core>=2025.4
  - dask-jobqueue>=0.9
  - distributed>=2025.4
  - filelock>=3.30
  - google-crc32c>=1.7.1
  - h5netcdf>=1.4
  - h5py>=3.11
  - jinja2>=3.1
  - llvmlite>=0.50
  - matplotlib-base>=3.10
  - numcodecs>=0.16
  - numpy>=2.1
  - openpyxl>=3.1
  - packaging>=24
  - pandas>=3.0
  - pillow>=11
  - psutil>=6
  - pyarrow>=17
  - pydantic>=2.10
  - pygments>=2.18
  - ruamel.yaml>=0.18
  - scipy>=1.15
  - sympy>=1.13
  - toolz>=1.0
  - tqdm>=4.66
  - xarray>=2025.9
  - zarr>=3.1.3
  - pip
  - pip:
      - moocore>=0.3
      - snakemake>=9.27,<10
      - -e .
