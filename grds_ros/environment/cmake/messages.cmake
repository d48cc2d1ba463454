# The CMakeLists.txt of a package that holds only messages. See messages.py.

cmake_minimum_required(VERSION 3.22)
project(${PACKAGE} LANGUAGES C CXX)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(_dependency IN LISTS DEPENDENCIES)
  find_package(${_dependency} REQUIRED)
endforeach()

file(GLOB _messages RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg)
rosidl_generate_interfaces(${PACKAGE} ${_messages} DEPENDENCIES ${DEPENDENCIES})
include(wheel_includes.cmake)

ament_package()
