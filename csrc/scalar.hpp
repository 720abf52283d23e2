// The two scalar types, behind one set of names.
#pragma once

#include <complex>
#include <type_traits>

namespace icipt2 {

using Complex = std::complex<double>;

template <class T>
inline constexpr bool is_complex = std::is_same_v<T, Complex>;

inline double conjugate(double x) { return x; }
inline Complex conjugate(Complex x) { return {x.real(), -x.imag()}; }
inline double square(double x) { return x * x; }
inline double square(Complex x) { return x.real() * x.real() + x.imag() * x.imag(); }

}  // namespace icipt2
