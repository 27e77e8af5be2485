# DOLFINx and all else that dolfinx_fwi needs, from conda-forge. See docs/install.md.
name: dolfinx-fwi
channels:
  - conda-forge
dependencies:
  - python=3.13
  - pip
  - c-compiler
  - fenics-dolfinx=0.11
  - mpich
  - petsc4py
  - cffi
  - contourpy
  - ezdxf>=1.3
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib-base>=3.8
  - mpi4py>=4
  - numpy>=2.1
  - pillow
  - pint>=0.24.4
  - plotly>=6
  - psutil
  - pydantic>=2.10
  - python-gmsh>=4.13,<5
  - reportlab>=4.2
  - rich>=13
  - scipy>=1.15
  - setuptools
  - shapely>=2.1
  - threadpoolctl
  - tomli-w
  # conda-forge's VTK and its DOLFINx are built against different versions of Boost.
  - pip:
      - pyvista>=0.46
      - vtk>=9.4.2
