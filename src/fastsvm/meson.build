install_subdir(
  meson.current_source_dir(),
  install_dir: py.get_install_dir() / 'fastsvm',
  strip_directory: true,
  exclude_directories: ['_core', '__pycache__'],
  exclude_files: ['meson.build', '_estimators/shortcut.pyx'],
  install_tag: 'python-runtime',
)

numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()
c_args = ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION']
cython_args = [
  '-Xboundscheck=False,wraparound=False,initializedcheck=False',
  '-Xcdivision=True,auto_pickle=False',
]

subdir('_core')

py.extension_module(
  'shortcut',
  '_estimators/shortcut.pyx',
  cython_args: cython_args,
  c_args: c_args,
  install: true,
  subdir: 'fastsvm/_estimators',
)
