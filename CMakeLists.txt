cmake_minimum_required(VERSION 3.22)
project(grds_ros LANGUAGES C CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_C_FLAGS "${CMAKE_C_FLAGS} -O1")  # The C code converts every message to and from Python.
endif()

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB _messages CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${_messages} DEPENDENCIES builtin_interfaces std_msgs)
include(grds_ros/bootstrap/cmake/wheel_includes.cmake)

# rosidl has already installed a Python package of this name, so ament_python_install_package would
# collide with it. Our files join it, all but the two that it has generated versions of.
file(GLOB_RECURSE _sources CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" grds_ros/*)
list(FILTER _sources EXCLUDE REGEX "__pycache__|^grds_ros/(__init__|msg)\\.py$")
foreach(_source IN LISTS _sources)
  get_filename_component(_folder "${_source}" DIRECTORY)
  install(FILES "${_source}" DESTINATION "${PYTHON_INSTALL_DIR}/${_folder}")
endforeach()

install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

function(install_program _name _module)
  set(_program "${PROJECT_BINARY_DIR}/programs/${_name}")
  configure_file(scripts/program.in "${_program}" @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${_program}" DESTINATION lib/${PROJECT_NAME})
endfunction()

install_program(grds grds_ros.cli.main)
install(PROGRAMS "${PROJECT_BINARY_DIR}/programs/grds" DESTINATION bin)

# A module in ros/nodes/ that defines create() is a node, and gets a program of its name.
file(GLOB _modules CONFIGURE_DEPENDS grds_ros/ros/nodes/*.py)
foreach(_file IN LISTS _modules)
  file(STRINGS "${_file}" _create REGEX "^def create\\(")
  if(_create)
    get_filename_component(_name "${_file}" NAME_WE)
    install_program(${_name} grds_ros.ros.nodes.${_name})
  endif()
endforeach()

if(BUILD_TESTING)
  # A quick check of the installed package. `make test` runs every test.
  find_package(ament_cmake_pytest REQUIRED)
  foreach(_test test_installed test_session)
    ament_add_pytest_test(${_test} test/ros/${_test}.py
      WORKING_DIRECTORY "${PROJECT_BINARY_DIR}/programs" TIMEOUT 600)
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
