cmake_minimum_required(VERSION 3.20...4.0)
project(unbiasedmc LANGUAGES CXX)

option(UMC_WERROR "Treat compiler warnings as errors" OFF)
option(UMC_PYTHON "Build the Python module" ON)
option(UMC_SELFTEST "Build the stand-alone check of the core" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Threads REQUIRED)
if(UMC_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
endif()

add_library(umc_options INTERFACE)
target_include_directories(umc_options INTERFACE cpp)
if(MSVC)
  target_compile_options(umc_options INTERFACE /W3 /bigobj /utf-8 /permissive-)
  target_compile_definitions(umc_options INTERFACE NOMINMAX _CRT_SECURE_NO_WARNINGS)
  set(avx2_flags /arch:AVX2)
  set(avx512_flags /arch:AVX512)
else()
  target_compile_options(umc_options INTERFACE -Wall -Wextra -Wshadow -Wconversion
                                               $<$<BOOL:${UMC_WERROR}>:-Werror>)
  set(avx2_flags -mavx2 -mfma)
  # GCC 12 warns about its own AVX-512 headers.
  set(avx512_flags -mavx512f -mavx512cd -mavx512dq -mfma
                   "$<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized;-Wno-uninitialized>")
endif()
if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # On Windows, GCC spills wide registers with aligned moves to a stack that it does not align.
  target_compile_options(umc_options INTERFACE -Wa,-muse-unaligned-vector-move)
  target_link_options(umc_options INTERFACE -static)
endif()

# xsimd comes from the system if it is there, and otherwise from the pythran wheel.
find_package(xsimd 14.1 QUIET)
if(xsimd_FOUND)
  target_link_libraries(umc_options INTERFACE xsimd)
else()
  if(NOT UMC_XSIMD_INCLUDE)
    find_package(Python 3.10 REQUIRED COMPONENTS Interpreter)
    execute_process(
      COMMAND "${Python_EXECUTABLE}" -c "import pythran; print(pythran.get_include())"
      OUTPUT_VARIABLE UMC_XSIMD_INCLUDE OUTPUT_STRIP_TRAILING_WHITESPACE
      COMMAND_ERROR_IS_FATAL ANY)
  endif()
  target_include_directories(umc_options SYSTEM INTERFACE "${UMC_XSIMD_INCLUDE}")
endif()

add_library(umc_core STATIC
  cpp/estimators/line_search.cpp
  cpp/estimators/sums.cpp
  cpp/estimators/survey.cpp
  cpp/hull/hull.cpp
  cpp/moments/moments.cpp
  cpp/nested/roulette.cpp
  cpp/parallel/threads.cpp
  cpp/program/evaluate.cpp
  cpp/program/machine.cpp
  cpp/program/program.cpp
  cpp/program/slices.cpp
  cpp/random/quantile.cpp
  cpp/random/sobol.cpp
  cpp/random/stream.cpp
  cpp/random/ziggurat.cpp
  cpp/scheme/arrivals.cpp
  cpp/scheme/bridge.cpp
  cpp/scheme/cell_sums.cpp
  cpp/scheme/detour.cpp
  cpp/scheme/lines.cpp
  cpp/scheme/nested_steps.cpp
  cpp/scheme/path_sampler.cpp
  cpp/scheme/path_scheme.cpp
  cpp/scheme/quasi_noise.cpp
  cpp/scheme/settling.cpp
  cpp/scheme/sweeper.cpp
  cpp/scheme/thinning.cpp
  cpp/scheme/tilt.cpp
  cpp/simd/dispatch.cpp
  cpp/stopping/duality.cpp
  cpp/stopping/history.cpp
  cpp/stopping/least_squares.cpp
  cpp/stopping/policy.cpp
  cpp/stopping/regression.cpp)
target_link_libraries(umc_core PUBLIC umc_options Threads::Threads)
# Most of the time to compile a file goes on its headers, so each target is one translation unit.
set(one_unit UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_target_properties(umc_core PROPERTIES ${one_unit})

add_library(umc_expr STATIC
  cpp/expr/borders.cpp
  cpp/expr/corridor.cpp
  cpp/expr/derivative.cpp
  cpp/expr/edges.cpp
  cpp/expr/factor.cpp
  cpp/expr/family.cpp
  cpp/expr/graph.cpp
  cpp/expr/lower.cpp
  cpp/expr/operations.cpp
  cpp/expr/pullback.cpp
  cpp/expr/resolution.cpp
  cpp/expr/rewrite.cpp
  cpp/expr/scaling.cpp
  cpp/expr/simplify.cpp
  cpp/expr/smoothing.cpp
  cpp/expr/trials.cpp)
target_link_libraries(umc_expr PUBLIC umc_core)
set_target_properties(umc_expr PROPERTIES ${one_unit})
target_compile_options(umc_expr PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-O2>)  # it has no loops to widen
# NumPy warns of any floating-point flag that a loop over symbols leaves. Without this option, Clang
# raises one by computing the 0 * inf of a branch that is not taken. GCC has it by default.
target_compile_options(umc_expr PRIVATE $<$<CXX_COMPILER_ID:Clang,AppleClang>:-ftrapping-math>)

add_library(umc_plan STATIC
  cpp/plan/allocator.cpp
  cpp/plan/bias.cpp
  cpp/plan/decay.cpp
  cpp/plan/deepening.cpp
  cpp/plan/diagnosis.cpp
  cpp/plan/distribution.cpp
  cpp/plan/foresight.cpp
  cpp/plan/inspection.cpp
  cpp/plan/ladder.cpp
  cpp/plan/maps.cpp
  cpp/plan/model.cpp
  cpp/plan/observed.cpp
  cpp/plan/pilot.cpp
  cpp/plan/planner.cpp
  cpp/plan/problem.cpp
  cpp/plan/rare.cpp
  cpp/plan/replicates.cpp
  cpp/plan/run.cpp
  cpp/plan/schedule.cpp
  cpp/plan/series.cpp
  cpp/plan/sizing.cpp
  cpp/plan/study.cpp
  cpp/plan/terms.cpp
  cpp/plan/tilting/choice.cpp
  cpp/plan/tilting/mixture.cpp
  cpp/plan/tilting/search.cpp
  cpp/plan/totals.cpp
  cpp/plan/trial.cpp
  cpp/plan/unseen.cpp
  cpp/plan/verdict.cpp)
target_link_libraries(umc_plan PUBLIC umc_core)
set_target_properties(umc_plan PROPERTIES ${one_unit})
target_compile_options(umc_plan PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-O1>)  # it works on a few levels

add_library(umc_chains STATIC
  cpp/chains/approximation.cpp
  cpp/chains/climb.cpp
  cpp/chains/demand.cpp
  cpp/chains/factor.cpp
  cpp/chains/fit.cpp
  cpp/chains/gaps.cpp
  cpp/chains/kernel.cpp
  cpp/chains/meetings.cpp
  cpp/chains/mixture.cpp
  cpp/chains/modes.cpp
  cpp/chains/pairs.cpp
  cpp/chains/posterior.cpp
  cpp/chains/stage.cpp
  cpp/chains/tuning.cpp)
target_link_libraries(umc_chains PUBLIC umc_core)
set_target_properties(umc_chains PROPERTIES ${one_unit})

# Baseline first: where the linker finds two copies of an inline function, it keeps the first.
function(add_kernels name arch)
  add_library(umc_${name} OBJECT cpp/simd/kernels.cpp)
  target_link_libraries(umc_${name} PRIVATE umc_options)
  target_compile_options(umc_${name} PRIVATE ${ARGN})
  target_compile_definitions(umc_${name} PRIVATE
    "UMC_ARCH=${arch}" "UMC_NAME=\"${name}\"" "UMC_TABLE=kernels_${name}")
  target_sources(umc_core PRIVATE $<TARGET_OBJECTS:umc_${name}>)
endfunction()

set(processor "${CMAKE_SYSTEM_PROCESSOR}")
if(CMAKE_OSX_ARCHITECTURES)
  set(processor "${CMAKE_OSX_ARCHITECTURES}")
endif()
if(processor MATCHES "^(x86_64|AMD64|amd64)$")
  target_compile_definitions(umc_core PRIVATE UMC_X86)
  add_kernels(sse2 xsimd::sse2)
  add_kernels(avx2 "xsimd::fma3<xsimd::avx2>" ${avx2_flags})
  add_kernels(avx512 xsimd::avx512dq ${avx512_flags})
elseif(processor MATCHES "^(aarch64|arm64|ARM64)$")
  target_compile_options(umc_options INTERFACE $<$<CXX_COMPILER_ID:GNU>:-Wno-psabi>)
  add_kernels(neon xsimd::neon64)
else()
  message(FATAL_ERROR "unbiasedmc has kernels for x86-64 and AArch64, not for ${processor}.")
endif()

if(UMC_PYTHON)
  pybind11_add_module(_core NO_EXTRAS
    cpp/bindings/callback.cpp
    cpp/bindings/expr.cpp
    cpp/bindings/program.cpp
    cpp/bindings/random.cpp
    cpp/bindings/symbol.cpp
    cpp/bindings/trees.cpp
    cpp/bindings/module.cpp
    # The second unit has all that converts records.
    cpp/bindings/estimators.cpp
    cpp/bindings/hull.cpp
    cpp/bindings/moments.cpp
    cpp/bindings/paths.cpp
    cpp/bindings/plan.cpp
    cpp/bindings/records.cpp
    cpp/bindings/stopping.cpp
    # The third starts here.
    cpp/bindings/chains.cpp
    cpp/bindings/nested.cpp)
  # These are compiled last and take longest, so two units keep a second core busy.
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 7)
  target_compile_options(_core PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-O1>)  # the bindings are not hot
  target_link_libraries(_core PRIVATE umc_chains umc_expr umc_plan)
  install(TARGETS _core DESTINATION unbiasedmc)
endif()

if(UMC_SELFTEST)
  add_executable(selftest tests/selftest.cpp)
  target_link_libraries(selftest PRIVATE umc_core)
endif()
