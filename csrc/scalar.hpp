// The two scalar types, behind one set of names.
#pragma once

#include <complex>
#include <type_traits>

namespace icipt2 {

using Complex = std::complex<double>;

template <class T>
inline constexpr bool is_complex = std::is_same_v<T, Complex>;

template <class T>
inline constexpr int kReals = is_complex<T> ? 2 : 1;

inline constexpr double kSigns[2] = {1, -1};

// A number from its real and imaginary parts, `stride` apart, and back.
template <class T>
T join(const double* parts, std::size_t stride) {
  if constexpr (is_complex<T>) {
    return {parts[0], parts[stride]};
  } else {
    return parts[0];
  }
}

template <class T>
void split(T value, double* parts, std::size_t stride) {
  parts[0] = std::real(value);
  if constexpr (is_complex<T>) parts[stride] = value.imag();
}

// Calls body(count), with a constant if the count is small, so that loops over it are unrolled.
template <class Count, class Body>
void with_small(Count count, Body&& body) {
  if (count == 1) return body(std::integral_constant<Count, 1>());
  if (count == 2) return body(std::integral_constant<Count, 2>());
  if (count == 3) return body(std::integral_constant<Count, 3>());
  if (count == 4) return body(std::integral_constant<Count, 4>());
  body(count);
}

inline double conjugate(double x) { return x; }
inline Complex conjugate(Complex x) { return {x.real(), -x.imag()}; }
inline double square(double x) { return x * x; }
inline double square(Complex x) { return x.real() * x.real() + x.imag() * x.imag(); }

}  // namespace icipt2
