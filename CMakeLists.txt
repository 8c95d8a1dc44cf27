# Builds the same addon as binding.gyp. Run it through cmake-js: `npm run build:cmake`.
cmake_minimum_required(VERSION 3.15)
set(CMAKE_OSX_DEPLOYMENT_TARGET 11.0 CACHE STRING "The oldest macOS that loads the addon")
project(fs_mutex LANGUAGES CXX)

if(NOT CMAKE_JS_VERSION)
  message(FATAL_ERROR "Build with `npx cmake-js rebuild`, which supplies the Node-API headers.")
endif()

add_library(fs_mutex SHARED
  native/binding.cc native/borrowed.cc native/command.cc native/jobs.cc native/lock.cc native/records.cc
  ${CMAKE_JS_SRC})

if(WIN32)
  target_sources(fs_mutex PRIVATE native/windows.cc native/windows_access.cc native/windows_threads.cc)
elseif(APPLE)
  target_sources(fs_mutex PRIVATE native/posix.cc native/posix_threads.cc native/posix_access.cc
    native/darwin.cc native/darwin_access.cc)
elseif(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  target_sources(fs_mutex PRIVATE native/posix.cc native/posix_threads.cc native/posix_access.cc
    native/linux.cc native/linux_access.cc native/linux_smb.cc)
else()
  message(FATAL_ERROR "fs-mutex supports Linux, macOS and Windows, not ${CMAKE_SYSTEM_NAME}.")
endif()

set_target_properties(fs_mutex PROPERTIES
  PREFIX ""
  SUFFIX ".node"
  CXX_STANDARD 17
  CXX_STANDARD_REQUIRED ON
  CXX_VISIBILITY_PRESET hidden)
target_compile_definitions(fs_mutex PRIVATE
  NAPI_VERSION=8 NAPI_DISABLE_CPP_EXCEPTIONS NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
target_include_directories(fs_mutex SYSTEM PRIVATE ${CMAKE_JS_INC})

find_package(Threads REQUIRED)
target_link_libraries(fs_mutex PRIVATE Threads::Threads ${CMAKE_DL_LIBS} ${CMAKE_JS_LIB})

if(MSVC)
  # Without Node's full headers there is no node.lib, only a list of what it exports.
  if(CMAKE_JS_NODELIB_DEF)
    execute_process(COMMAND ${CMAKE_AR} /def:${CMAKE_JS_NODELIB_DEF}
      /out:${CMAKE_JS_NODELIB_TARGET} ${CMAKE_STATIC_LINKER_FLAGS})
  endif()
else()
  target_compile_options(fs_mutex PRIVATE -fno-exceptions -Wall -Wextra)
endif()

# As in binding.gyp, warnings fail only the project's own checks.
if(NOT "$ENV{FS_MUTEX_WERROR}" STREQUAL "")
  target_compile_options(fs_mutex PRIVATE $<IF:$<BOOL:${MSVC}>,/WX,-Werror>)
endif()
