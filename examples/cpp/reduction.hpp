// A small owner for a dopt_handle, to copy into a program and extend.
#ifndef REDUCTION_HPP
#define REDUCTION_HPP

#include <dopt.h>

#include <iostream>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace dopt {

using Vector = std::vector<double>;

struct Error : std::runtime_error {
  explicit Error(dopt_status status) : std::runtime_error(dopt_message()), status(status) {}
  dopt_status status;
};

inline void check(dopt_status status) {
  if (status < 0) throw Error(status);
  if (status == DOPT_WARNING) std::cerr << "dOPT warning: " << dopt_message() << '\n';
}

// It can be moved but not copied. An empty vector stands for NULL.
class Reduction {
 public:
  struct Gradient {
    Vector b, c;
  };

  Reduction(const dopt_problem &problem, const Vector &x, const Vector &y = {},
            const dopt_options *options = nullptr)
      : m_(problem.m), n_(problem.n) {
    check(dopt_reduce(&problem, sized(x, n_, "x"), sized(y, m_, "y"), nullptr, options, &handle_));
  }
  Reduction(Reduction &&other) noexcept { swap(other); }
  Reduction &operator=(Reduction other) noexcept {
    swap(other);
    return *this;
  }
  ~Reduction() { dopt_free(handle_); }

  // Moves to the solution of a nearby problem. If that throws, nothing has changed.
  void resolve(const dopt_problem &problem) {
    dopt_handle next;
    check(dopt_resolve(handle_, &problem, nullptr, &next));
    dopt_free(handle_);
    handle_ = next;
  }

  Vector x() const {
    Vector x(n_);
    check(dopt_get_solution(handle_, x.data(), nullptr, nullptr, nullptr));
    return x;
  }

  Vector jvp(const Vector &db, const Vector &dc) const {
    Vector dx(n_);
    check(dopt_jvp(handle_, 1, nullptr, sized(db, m_, "db"), sized(dc, n_, "dc"), nullptr,
                   dx.data(), nullptr, nullptr, nullptr, nullptr));
    return dx;
  }

  Gradient vjp(const Vector &dx) const {
    Gradient g{Vector(m_), Vector(n_)};
    check(dopt_vjp(handle_, 1, sized(dx, n_, "dx"), nullptr, nullptr, nullptr, g.b.data(),
                   g.c.data(), nullptr, nullptr, nullptr));
    return g;
  }

 private:
  static const double *sized(const Vector &v, size_t size, const std::string &name) {
    if (v.empty()) return nullptr;
    if (v.size() == size) return v.data();
    throw std::length_error(name + " must have " + std::to_string(size) + " entries");
  }

  void swap(Reduction &other) noexcept {
    std::swap(handle_, other.handle_);
    std::swap(m_, other.m_);
    std::swap(n_, other.n_);
  }

  dopt_handle handle_ = 0;
  size_t m_ = 0, n_ = 0;
};

}  // namespace dopt

#endif
