subdir('simd')

numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()

modules = [
  'cells', 'descent', 'fista', 'gram', 'homotopy', 'newton', 'objective', 'passes', 'products',
  'quadratic', 'rows', 'scoring', 'screening', 'solver', 'update', 'vector',
]

foreach name : modules
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: [
      '-Xboundscheck=False,wraparound=False,initializedcheck=False',
      '-Xcdivision=True,auto_pickle=False',
    ],
    c_args: ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION'],
    link_with: name == 'vector' ? [simd] : [],
    dependencies: libm,
    install: true,
    subdir: 'fastsvm/_core',
  )
endforeach

py.install_sources(
  '__init__.py',
  'arrays.py',
  'cells.pyi',
  'homotopy.pyi',
  'interrupt.py',
  'passes.pyi',
  'products.pyi',
  'rows.pyi',
  'scoring.pyi',
  'screening.pyi',
  'solver.pyi',
  'update.pyi',
  'vector.pyi',
  subdir: 'fastsvm/_core',
)
