# The CMakeLists.txt of a package that holds only messages. See message_build.py.

cmake_minimum_required(VERSION 3.22)
project(${PACKAGE} LANGUAGES C CXX)

set(BUILD_TESTING OFF)
set(CMAKE_C_FLAGS "${CMAKE_C_FLAGS} -O1")  # The C code converts every message to and from Python.
set(CMAKE_BUILD_WITH_INSTALL_RPATH ON)
set(CMAKE_INSTALL_RPATH "$ORIGIN;$ORIGIN/../../lib")

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(_dependency IN LISTS DEPENDENCIES)
  find_package(${_dependency} REQUIRED)
endforeach()

# Leave out the generators for C++: they take half of the time, and rclpy loads none of it.
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")

file(GLOB _messages RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg)
rosidl_generate_interfaces(${PACKAGE} ${_messages} DEPENDENCIES ${DEPENDENCIES} SKIP_INSTALL)
include(wheel_includes.cmake)

# What rclpy loads: the extension module, and the type support that the middleware asks for.
add_custom_target(for_python)
foreach(_suffix
  _s__rosidl_typesupport_c
  __rosidl_typesupport_c__pyext  # The same module, on Humble.
  __rosidl_typesupport_fastrtps_c  # For Fast DDS and Zenoh.
  __rosidl_typesupport_introspection_c  # For Cyclone DDS.
)
  if(TARGET ${PACKAGE}${_suffix})
    add_dependencies(for_python ${PACKAGE}${_suffix})
  endif()
endforeach()
