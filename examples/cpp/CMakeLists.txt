cmake_minimum_required(VERSION 3.18)
project(fit CXX)
set(CMAKE_CXX_STANDARD 11)

find_package(dopt 0.1 REQUIRED)

add_executable(fit fit.cpp)
target_link_libraries(fit PRIVATE dopt::dopt)

add_executable(fit_static fit.cpp)
target_link_libraries(fit_static PRIVATE dopt::static)
