cmake_minimum_required(VERSION 3.18...4.0)
project(walshkde LANGUAGES CXX)

option(WALSHKDE_WERROR "Treat compiler warnings as errors" OFF)
option(WALSHKDE_CORE_TESTS "Build the core's own tests instead of the Python module" OFF)
set(WALSHKDE_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "walshkde needs GCC or Clang: its core is written with their vector types.")
endif()

find_package(Threads REQUIRED)

include_directories(cpp)
add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wno-psabi $<$<BOOL:${WALSHKDE_WERROR}>:-Werror>)

if(WALSHKDE_SANITIZE)
  add_compile_options(-O1 -g1 -fsanitize=${WALSHKDE_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${WALSHKDE_SANITIZE})
endif()

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS cpp/core/*.cpp)
list(FILTER core_sources EXCLUDE REGEX "/core/backend/micro_kernels/")
add_library(walshkde_core STATIC cpp/simd/cpu.cpp ${core_sources})
target_link_libraries(walshkde_core PUBLIC Threads::Threads)

# The same micro-kernels, compiled once per instruction set. No other file gets these flags.
function(add_backend name)
  add_library(backend_${name} OBJECT cpp/core/backend/micro_kernels/backend.cpp)
  target_compile_definitions(
    backend_${name} PRIVATE WALSHKDE_SIMD_HEADER="simd/${name}.hpp" WALSHKDE_BACKEND=${name}_backend)
  target_compile_options(backend_${name} PRIVATE ${ARGN})
  target_sources(walshkde_core PRIVATE $<TARGET_OBJECTS:backend_${name}>)
endfunction()

add_backend(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  target_compile_definitions(walshkde_core PRIVATE WALSHKDE_X86)
  add_backend(avx2 -mavx2 -mfma -mpopcnt -ffp-contract=fast)
  add_backend(avx512 -mavx512f -mavx512bw -mavx512dq -mavx512vl -mfma -mpopcnt -ffp-contract=fast)
endif()

if(WALSHKDE_CORE_TESTS)
  add_executable(check_core tests/core/check_core.cpp)
  target_link_libraries(check_core PRIVATE walshkde_core)
  return()
endif()

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
file(GLOB_RECURSE binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
pybind11_add_module(_core NO_EXTRAS ${binding_sources})
# Glue code: higher optimisation would only double the build time.
target_compile_options(_core PRIVATE -O1)
# Each file would compile most of pybind11 again. An editable build keeps them apart, to rebuild fast.
if(NOT SKBUILD_STATE STREQUAL "editable")
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endif()
target_link_libraries(_core PRIVATE walshkde_core)
install(TARGETS _core DESTINATION walshkde)
