subdir('simd')

blas = run_command(py, files('blas.py'), check: false)
if blas.returncode() != 0
  error(blas.stderr())
endif

modules = [
  'cells', 'days', 'dense', 'descent', 'encoding', 'fista', 'gram', 'homotopy', 'lars', 'moments',
  'newton', 'objective', 'passes', 'products', 'quadratic', 'records', 'rows', 'scoring',
  'screening', 'solver', 'source', 'sparse', 'terms', 'update', 'vector',
]

foreach name : modules
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    link_with: name == 'vector' ? [simd] : [],
    dependencies: libm,
    install: true,
    subdir: 'fastsvm/_core',
  )
endforeach

py.install_sources(
  '__init__.py',
  'arrays.py',
  'blas.py',
  'cells.pyi',
  'days.pyi',
  'dense.pyi',
  'encoding.pyi',
  'homotopy.pyi',
  'interrupt.py',
  'moments.pyi',
  'passes.pyi',
  'products.pyi',
  'records.pyi',
  'rows.pyi',
  'scoring.pyi',
  'screening.pyi',
  'solver.pyi',
  'source.pyi',
  'sparse.pyi',
  'terms.pyi',
  'update.pyi',
  'vector.pyi',
  subdir: 'fastsvm/_core',
)
