python: 3.12.1
build_dependencies:
- pip==23.2.1
- setuptools==84.2.1
- wheel
dependencies:
- -r requirements.txt
