# The ROS 2 wheels export two include folders of the machine that built them, Python's and numpy's,
# and CMake refuses folders that do not exist. Drop them: the generators add the real ones.
# A regular ROS 2 installation has no such folder.

get_directory_property(_imported_targets IMPORTED_TARGETS)
foreach(_target IN LISTS _imported_targets)
  get_target_property(_folders ${_target} INTERFACE_INCLUDE_DIRECTORIES)
  if(_folders MATCHES "/opt/python/cp3")
    list(FILTER _folders EXCLUDE REGEX "^/opt/python/cp3")
    set_target_properties(${_target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${_folders}")
  endif()
endforeach()
