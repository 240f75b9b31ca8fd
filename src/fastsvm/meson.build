install_subdir(
  meson.current_source_dir(),
  install_dir: py.get_install_dir() / 'fastsvm',
  strip_directory: true,
  exclude_directories: ['_core', '__pycache__'],
  exclude_files: ['meson.build'],
  install_tag: 'python-runtime',
)

subdir('_core')
