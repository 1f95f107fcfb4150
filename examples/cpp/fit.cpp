// Learns the returns r under which a portfolio
//     minimize 1/2 |x|^2 - r'x  subject to  sum(x) = 1,  x >= 0
// has given weights, by gradient descent. Each step re-solves from the last solution.
//
//     c++ fit.cpp $(pkg-config --cflags --libs dopt)
#include <cmath>
#include <cstdio>

#include "reduction.hpp"

int main() try {
  const double a[] = {1, 1, 1, -1, 0, 0, 0, -1, 0, 0, 0, -1}, p[] = {1, 0, 0, 0, 1, 0, 0, 0, 1};
  const dopt::Vector b = {1, 0, 0, 0}, target = {0.5, 0.3, 0.2};
  dopt::Vector c(3);  // -r
  const dopt_cone cones[] = {{DOPT_CONE_ZERO, 0, 1, nullptr}, {DOPT_CONE_NONNEGATIVE, 0, 3, nullptr}};
  dopt_matrix A = {}, P = {};
  A.values = a;
  P.values = p;
  dopt_problem problem;
  DOPT_INIT(problem);
  problem.m = 4;
  problem.n = 3;
  problem.A = &A;
  problem.b = b.data();
  problem.c = c.data();
  problem.P = &P;
  problem.cones = cones;
  problem.cone_count = 2;

  // Without returns the weights are equal. The multipliers are recovered from them.
  dopt::Reduction reduction(problem, dopt::Vector(3, 1.0 / 3));
  for (int step = 0; step < 30; step++) {
    dopt::Vector error = reduction.x();
    for (int i = 0; i < 3; i++) error[i] -= target[i];
    const dopt::Vector gradient = reduction.vjp(error).c;
    for (int i = 0; i < 3; i++) c[i] -= 0.5 * gradient[i];
    reduction.resolve(problem);
  }

  // Here x = r + 1/3, and a larger budget is shared equally.
  const dopt::Vector x = reduction.x(), share = reduction.jvp({1, 0, 0, 0}, {});
  double worst = 0;
  for (int i = 0; i < 3; i++) {
    std::printf("return %9.6f  weight %.6f  share of more budget %.6f\n", -c[i], x[i], share[i]);
    worst += std::abs(1.0 / 3 - c[i] - target[i]) + std::abs(share[i] - 1.0 / 3);
  }
  return worst < 1e-6 ? 0 : 1;
} catch (const std::exception &error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
