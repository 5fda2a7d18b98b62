# Installs triqs_nqs beside TRIQS, as a TRIQS application. Nothing is compiled.
#
#   cmake -S . -B build && ctest --test-dir build && cmake --install build
#
# The version, the dependencies and the command all come from pyproject.toml.

cmake_minimum_required(VERSION 3.20)
project(triqs_nqs LANGUAGES C CXX) # TRIQS's own configuration needs the compilers

option(Build_Tests "Register the tests with CTest" ON)

if(PROJECT_SOURCE_DIR STREQUAL PROJECT_BINARY_DIR)
  message(FATAL_ERROR "Build in a folder of its own: cmake -S . -B build")
endif()

# No version is asked for, because one source tree serves several releases of TRIQS.
find_package(TRIQS REQUIRED)
if(TRIQS_VERSION VERSION_LESS 3.2)
  message(FATAL_ERROR "triqs_nqs needs TRIQS 3.2 or newer, but ${TRIQS_ROOT} holds ${TRIQS_VERSION}.")
elseif(TRIQS_VERSION VERSION_GREATER_EQUAL 4.1)
  message(WARNING "triqs_nqs is written for TRIQS 3.2, 3.3 and 4.0, but this is ${TRIQS_VERSION}.")
endif()
if(NOT TRIQS_PYTHON_EXECUTABLE OR NOT TRIQS_PYTHON_LIB_DEST_ROOT)
  message(FATAL_ERROR "triqs_nqs needs a TRIQS with Python support; the one in ${TRIQS_ROOT} has none.")
endif()

if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
  set(CMAKE_INSTALL_PREFIX "${TRIQS_ROOT}" CACHE PATH "Where to install" FORCE)
endif()

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS pyproject.toml share/read_pyproject.py)
if(Build_Tests)
  set(with_tests --tests)
endif()
execute_process(
  COMMAND "${TRIQS_PYTHON_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/share/read_pyproject.py" ${with_tests}
  OUTPUT_VARIABLE project_facts
  ERROR_VARIABLE complaint
  RESULT_VARIABLE status
  OUTPUT_STRIP_TRAILING_WHITESPACE)
if(NOT status EQUAL 0)
  message(FATAL_ERROR "TRIQS's Python, ${TRIQS_PYTHON_EXECUTABLE}, is not ready for triqs_nqs.\n${complaint}")
endif()
list(POP_FRONT project_facts NQS_VERSION NQS_COMMAND_MODULE NQS_COMMAND_FUNCTION)
message(STATUS "triqs_nqs ${NQS_VERSION} will be installed in ${CMAKE_INSTALL_PREFIX}")

# `triqs-nqs --version` reads this. The name has no version, so that an upgrade overwrites it.
set(metadata "${PROJECT_BINARY_DIR}/python/triqs_nqs.dist-info")
file(WRITE "${metadata}/METADATA" "Metadata-Version: 2.1\nName: triqs_nqs\nVersion: ${NQS_VERSION}\n")
file(WRITE "${metadata}/INSTALLER" "cmake\n")
configure_file(share/triqs-nqs.in bin/triqs-nqs @ONLY)

install(DIRECTORY triqs_nqs "${metadata}" DESTINATION "${TRIQS_PYTHON_LIB_DEST_ROOT}" PATTERN __pycache__ EXCLUDE)
install(PROGRAMS "${PROJECT_BINARY_DIR}/bin/triqs-nqs" DESTINATION bin)

# Filled in at install time, since `cmake --install --prefix` may choose another prefix.
install(CODE "
  set(TRIQS_PYTHON_LIB_DEST_ROOT \"${TRIQS_PYTHON_LIB_DEST_ROOT}\")
  get_filename_component(NQS_PREFIX \"\${CMAKE_INSTALL_PREFIX}\" ABSOLUTE)
  configure_file(\"${PROJECT_SOURCE_DIR}/share/triqs_nqsvars.sh.in\" \"${PROJECT_BINARY_DIR}/triqs_nqsvars.sh\" @ONLY)")
install(FILES "${PROJECT_BINARY_DIR}/triqs_nqsvars.sh" DESTINATION share/triqs_nqs)

if(Build_Tests)
  enable_testing()
  set(python_path "${PROJECT_SOURCE_DIR}" "${PROJECT_BINARY_DIR}/python"
                  "${TRIQS_ROOT}/${TRIQS_PYTHON_LIB_DEST_ROOT}" $ENV{PYTHONPATH})
  list(JOIN python_path ":" python_path)
  # The tests import the source tree, and every cache goes to the build tree.
  set(environment "PYTHONPATH=${python_path}" "PYTHONPYCACHEPREFIX=${PROJECT_BINARY_DIR}/cache/python"
                  "NUMBA_CACHE_DIR=${PROJECT_BINARY_DIR}/cache/numba" "XDG_CACHE_HOME=${PROJECT_BINARY_DIR}/cache")
  file(GLOB_RECURSE test_files CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/python_tests/test_*.py")
  foreach(test_file IN LISTS test_files)
    get_filename_component(name "${test_file}" NAME_WE)
    add_test(NAME Py_${name} COMMAND "${TRIQS_PYTHON_EXECUTABLE}" -m pytest -p no:cacheprovider "${test_file}")
    # pytest ends with 5 if a file has only slow tests, or is skipped as a whole.
    set_tests_properties(Py_${name} PROPERTIES ENVIRONMENT "${environment}" SKIP_RETURN_CODE 5)
  endforeach()
endif()
