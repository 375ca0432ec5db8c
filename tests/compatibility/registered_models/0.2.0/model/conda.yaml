channels:
- conda-forge
dependencies:
- python=3.12.1
- pip<=23.2.1
- pip:
  - mlflow==3.18.0
  - lossbench==0.2.0
name: mlflow-env
