cc = meson.get_compiler('c')
libm = cc.find_library('m', required: false)

# These let the compiler turn branches into selects and honour `omp simd` without an OpenMP
# runtime. Unlike -ffast-math they keep NaN, infinity and the order of every other operation.
vectorise = cc.get_supported_arguments(
  '-fopenmp-simd', '-fno-trapping-math', '-fno-math-errno', '-ffp-contract=fast',
)

paths = {'portable': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  paths += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma', '-mprefer-vector-width=512'],
  }
  dispatch_args += '-DFASTSVM_X86_PATHS'
  if host_machine.system() == 'windows' and cc.get_id() == 'gcc'
    # Windows aligns the stack to 16 bytes only, and GCC would spill wider vectors as if it were more.
    vectorise += '-Wa,-muse-unaligned-vector-move'
  endif
endif

compiled = []
foreach name, flags : paths
  compiled += static_library(
    'kernels_' + name, 'kernels.c', c_args: vectorise + flags + ['-DPATH=' + name], pic: true,
  )
endforeach

simd = static_library('simd', 'dispatch.c', c_args: dispatch_args, link_whole: compiled, pic: true)
