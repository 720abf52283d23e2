// Eight independent problems side by side, one in each lane of the vector registers.
#pragma once

// Compiles a function, with everything that it calls, both for AVX2 and for the baseline; the
// loader picks one. Such a function must not throw.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define ICIPT2_VECTORISED __attribute__((flatten, target_clones("arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define ICIPT2_VECTORISED __attribute__((flatten, target_clones("fma", "default")))
#else
#define ICIPT2_VECTORISED
#endif

namespace icipt2 {

inline constexpr int kLanes = 8;

struct alignas(64) Lanes {
  using Half = double __attribute__((vector_size(32)));
  Half low, high;

  double& operator[](int lane) { return reinterpret_cast<double*>(this)[lane]; }
  double operator[](int lane) const { return reinterpret_cast<const double*>(this)[lane]; }

  void operator+=(const Lanes& other) {
    low += other.low;
    high += other.high;
  }
};

inline Lanes operator+(const Lanes& a, const Lanes& b) { return {a.low + b.low, a.high + b.high}; }
inline Lanes operator*(const Lanes& a, const Lanes& b) { return {a.low * b.low, a.high * b.high}; }
inline Lanes operator*(double a, const Lanes& b) { return {a * b.low, a * b.high}; }

}  // namespace icipt2
