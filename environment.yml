# DOLFINx from conda-forge, in place of its wheel. See docs/installing.md.
#   conda env create --file environment.yml
#   conda activate mtinv-fx
#   pip install --no-deps .
name: mtinv-fx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - pip
  # What the wheel provides elsewhere, and a compiler for FFCx.
  - fenics-dolfinx=0.11
  - petsc  # with real or complex scalars
  - petsc4py
  - mpich
  - c-compiler
  # The other dependencies of pyproject.toml.
  - python-gmsh>=4.13
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.10.7
  - meshio>=5.3.5
  - mpi4py>=4.1
  - numba>=0.61,<0.69
  - numpy>=2.0.1
  - openpyxl>=3.1
  - pandas>=2.2.2
  - pillow>=10
  - plotly>=6
  - psutil>=6
  - pyvista>=0.45
  - rich>=13
  - scipy>=1.14
  - threadpoolctl>=3.5
  - vtk>=9.4.2
