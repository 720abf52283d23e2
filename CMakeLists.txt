cmake_minimum_required(VERSION 3.18)
project(icipt2_4c LANGUAGES CXX)

option(ICIPT2_WERROR "Treat compiler warnings as errors" OFF)
option(ICIPT2_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
include(CheckCXXCompilerFlag)
include(CheckCXXSourceRuns)
check_cxx_compiler_flag(-fcx-limited-range HAS_LIMITED_RANGE)

set(package pyscf/icipt2_4c)
if(SKBUILD_STATE STREQUAL "editable")
  set(package ${PROJECT_SOURCE_DIR}/${package})
  file(WRITE ${PROJECT_BINARY_DIR}/pyscf_icipt2_4c.pth "${PROJECT_SOURCE_DIR}\n")
  install(FILES ${PROJECT_BINARY_DIR}/pyscf_icipt2_4c.pth DESTINATION .)
endif()

# One extension module from the .cpp files of a folder under csrc/.
function(add_module name folder)
  file(GLOB sources CONFIGURE_DEPENDS csrc/${folder}/*.cpp)
  pybind11_add_module(${name} NO_EXTRAS ${sources})
  # As one unit, the templates of pybind11 and of the kernel are compiled once, not in each file.
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON)
  target_include_directories(${name} PRIVATE csrc)
  target_compile_definitions(${name} PRIVATE MODULE_NAME=${name})
  target_compile_options(${name} PRIVATE -Wall -Wextra -fno-math-errno -fopenmp-simd ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(HAS_LIMITED_RANGE)
    target_compile_options(${name} PRIVATE -fcx-limited-range)
  endif()
  if(ICIPT2_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(ICIPT2_SANITIZE)
    target_compile_options(${name} PRIVATE -O1 -g1 -fsanitize=address,undefined
                                           -fno-sanitize-recover=all)
    target_link_options(${name} PRIVATE -fsanitize=address,undefined)
  endif()
  install(TARGETS ${name} DESTINATION ${package})
endfunction()

# The kernel once more for processors with AVX2, FMA and BMI2; lib/native.py picks one on import.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT ICIPT2_SANITIZE)
  add_module(_kernel_avx2 bindings -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
  # An editable install runs where it was built. If that processor takes the AVX2 kernel, the
  # baseline one is only a fallback, and is not worth optimising. Wheels optimise both.
  if(SKBUILD_STATE STREQUAL "editable")
    check_cxx_source_runs("int main() { return !(__builtin_cpu_supports(\"avx2\") &&
      __builtin_cpu_supports(\"fma\") && __builtin_cpu_supports(\"bmi2\")); }" RUNS_AVX2)
  endif()
endif()
if(RUNS_AVX2)
  add_module(_kernel bindings -O0)
else()
  add_module(_kernel bindings)
endif()
add_module(_integrals integrals)
add_module(_atomic atomic)
add_module(_fcidump fcidump)
