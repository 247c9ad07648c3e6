# `npx cmake-js compile` builds the addon; scripts/native-test builds the tests and the sanitizers.
cmake_minimum_required(VERSION 3.18)
project(torte CXX)

option(TORTE_WERROR "Treat warnings as errors" OFF)
option(TORTE_TESTS "Build the native tests (needs GoogleTest)" OFF)
set(TORTE_SANITIZE "" CACHE STRING "Sanitizers, as -fsanitize takes them")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_CXX_FLAGS_RELEASE "-O2")
# Most of the time to compile a file goes on standard headers, so files are compiled in groups.
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 16)

add_compile_options(-Wall -Wextra $<$<BOOL:${TORTE_WERROR}>:-Werror>)
if(TORTE_SANITIZE)
  add_compile_options(-fsanitize=${TORTE_SANITIZE} -fno-sanitize-recover=all -g1
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${TORTE_SANITIZE})
endif()

find_package(Threads REQUIRED)

file(GLOB engine_sources CONFIGURE_DEPENDS native/checksum/*.cc native/disk/*.cc native/engine/*.cc
     native/gpu/*.cc native/nvmeof/*.cc native/transports/*.cc native/transports/*/*.cc)
set(test_sources ${engine_sources})
list(FILTER engine_sources EXCLUDE REGEX "_test\\.cc$")
list(FILTER test_sources INCLUDE REGEX "_test\\.cc$")

# Each checksum kernel is compiled for its own instruction set, and optimized in every build.
file(GLOB kernel_sources native/checksum/*.cc)
list(FILTER kernel_sources EXCLUDE REGEX "_test\\.cc$")
set_source_files_properties(${kernel_sources} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
                                                         COMPILE_OPTIONS -O2)

add_library(torte_engine STATIC ${engine_sources})
target_include_directories(torte_engine PUBLIC native)
target_link_libraries(torte_engine PUBLIC Threads::Threads)

# libibverbs is loaded at run time, so only its header is needed, and only for the rdma transport.
find_path(TORTE_VERBS_INCLUDE infiniband/verbs.h)
if(TORTE_VERBS_INCLUDE)
  file(GLOB rdma_sources CONFIGURE_DEPENDS native/rdma/*.cc native/rdma/*/*.cc)
  list(FILTER rdma_sources EXCLUDE REGEX "(_test|without_verbs)\\.cc$")
else()
  set(rdma_sources native/rdma/without_verbs.cc)
endif()
target_sources(torte_engine PRIVATE ${rdma_sources})
target_link_libraries(torte_engine PUBLIC ${CMAKE_DL_LIBS})

# cmake-js says where the Node-API headers are.
if(CMAKE_JS_INC)
  file(GLOB binding_sources CONFIGURE_DEPENDS native/bindings/*.cc)
  add_library(torte MODULE ${binding_sources})
  set_target_properties(torte PROPERTIES PREFIX "" SUFFIX ".node")
  target_include_directories(torte SYSTEM PRIVATE ${CMAKE_JS_INC})
  target_compile_definitions(torte PRIVATE NAPI_VERSION=8 NAPI_CPP_EXCEPTIONS
                                           NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
  target_link_libraries(torte PRIVATE torte_engine)
  # Node unloads an addon when the worker that loaded it ends, but a name lookup may still be running.
  target_link_options(torte PRIVATE -Wl,-z,nodelete)
endif()

# The client's logic, which has no I/O. client/host gives it the real world, and the simulator another.
file(GLOB_RECURSE client_sources CONFIGURE_DEPENDS native/client/*.cc)
list(FILTER client_sources EXCLUDE REGEX "(_test\\.cc$|/client/(host|testing)/)")
add_library(torte_client_core STATIC EXCLUDE_FROM_ALL ${client_sources})
target_link_libraries(torte_client_core PUBLIC torte_engine)
# Messages have many fields, and most are left at their defaults.
target_compile_options(torte_client_core PUBLIC -Wno-missing-field-initializers)

file(GLOB c_abi_sources CONFIGURE_DEPENDS native/c_abi/*.cc native/client/host/*.cc)
list(FILTER c_abi_sources EXCLUDE REGEX "_test\\.cc$")
add_library(torte_c_abi OBJECT EXCLUDE_FROM_ALL ${c_abi_sources})
set_target_properties(torte_c_abi PROPERTIES CXX_VISIBILITY_PRESET default)
target_link_libraries(torte_c_abi PUBLIC torte_client_core)

# libtorte.so, for the Python package, which the npm package leaves out. It exports only the C ABI
# and carries its own C++ runtime, so it does not matter which one the process has loaded.
if(EXISTS ${PROJECT_SOURCE_DIR}/packages/python)
  set(exports ${PROJECT_SOURCE_DIR}/native/c_abi/exports.map)
  add_library(torte_library SHARED)
  set_target_properties(torte_library PROPERTIES OUTPUT_NAME torte LINK_DEPENDS ${exports})
  target_link_libraries(torte_library PRIVATE torte_c_abi)
  target_link_options(torte_library PRIVATE -static-libstdc++ -static-libgcc -Wl,-z,nodelete
                      -Wl,--gc-sections -Wl,--version-script=${exports})

  # The package's extension module. It needs no Python to build: see native/python/stable_abi.h.
  file(GLOB python_sources CONFIGURE_DEPENDS native/python/*.cc)
  add_library(torte_python MODULE ${python_sources})
  set_target_properties(torte_python PROPERTIES PREFIX "" OUTPUT_NAME _native SUFFIX .abi3.so
                        BUILD_WITH_INSTALL_RPATH ON INSTALL_RPATH "$ORIGIN")
  target_include_directories(torte_python PRIVATE native)
  target_compile_options(torte_python PRIVATE -fno-exceptions -Wno-missing-field-initializers)
  target_link_libraries(torte_python PRIVATE torte_library Threads::Threads)
  target_link_options(torte_python PRIVATE -static-libstdc++ -static-libgcc -Wl,--gc-sections
                      -Wl,--version-script=${PROJECT_SOURCE_DIR}/native/python/exports.map)
endif()

# scikit-build-core is making the wheel.
if(SKBUILD)
  install(TARGETS torte_library torte_python LIBRARY DESTINATION torte)
  install(FILES native/c_abi/torte.h native/c_abi/torte_client.h DESTINATION torte)
  install(FILES LICENSE DESTINATION ${SKBUILD_METADATA_DIR}/licenses)
endif()

# The yardstick that `torte bench` sets beside the tcp transport.
add_executable(raw_tcp bench/raw_tcp.cc)
target_link_libraries(raw_tcp PRIVATE Threads::Threads)

if(TORTE_TESTS)
  find_package(GTest REQUIRED)
  file(GLOB c_abi_tests CONFIGURE_DEPENDS native/c_abi/*_test.cc native/client/host/*_test.cc)
  add_executable(torte_tests ${test_sources} native/rdma/initiator/transport_test.cc ${c_abi_tests})
  target_link_libraries(torte_tests PRIVATE torte_c_abi GTest::gtest_main)
endif()
