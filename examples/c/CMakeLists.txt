cmake_minimum_required(VERSION 3.18)
project(maxcut C)

find_package(dopt 0.1 REQUIRED)
find_library(CSDP sdp REQUIRED)

add_executable(maxcut maxcut.c)
target_link_libraries(maxcut PRIVATE dopt::dopt ${CSDP} m)

add_executable(maxcut_static maxcut.c)
target_link_libraries(maxcut_static PRIVATE dopt::static ${CSDP} m)
