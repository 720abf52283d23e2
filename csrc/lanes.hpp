// A few doubles handled as one, in as many vector registers as they need.
#pragma once

#include <algorithm>
#include <cstdint>
#include <type_traits>

#include "scalar.hpp"

#ifdef __AVX__
#include <immintrin.h>
#endif

namespace icipt2 {

// A vector type wider than the processor's would be moved through memory, piece by piece.
#ifdef __AVX__
inline constexpr int kRegisterWidth = 4;
#else
inline constexpr int kRegisterWidth = 2;
#endif

typedef double TwoDoubles __attribute__((vector_size(16)));
typedef double FourDoubles __attribute__((vector_size(32)));

// Aligned to a cache line at most, which is what a Buffer gives.
template <int kWidth>
struct alignas(kWidth < 8 ? 8 * kWidth : 64) Lanes {
  static constexpr int kEach = std::min(kWidth, kRegisterWidth), kRegisters = kWidth / kEach;
  using Register = std::conditional_t<kEach == 1, double,
                                      std::conditional_t<kEach == 2, TwoDoubles, FourDoubles>>;
  struct [[gnu::packed, gnu::may_alias]] Loose {
    Register value;
  };
  Register registers[kRegisters];

  // From any address of a double. GCC's memcpy would go through the stack in halves.
  static Lanes load(const void* from) {
    Lanes lanes;
    for (int r = 0; r < kRegisters; ++r)
      lanes.registers[r] = static_cast<const Loose*>(from)[r].value;
    return lanes;
  }

  void store(void* to) const {
    for (int r = 0; r < kRegisters; ++r) static_cast<Loose*>(to)[r].value = registers[r];
  }

  void add(double factor, const Lanes& other) {
    for (int r = 0; r < kRegisters; ++r) registers[r] += factor * other.registers[r];
  }

  Lanes times(double factor) const {
    Lanes result;
    for (int r = 0; r < kRegisters; ++r) result.registers[r] = factor * registers[r];
    return result;
  }

  // A bit for each of the numbers of type T in the lanes whose squared modulus reaches `smallest`.
  template <class T>
  std::uint64_t reaching(double smallest) const {
    std::uint64_t bits = 0;
#ifdef __AVX__
    for (int r = 0; r < kRegisters; r += kReals<T>) {
      Register squares = registers[r] * registers[r];
      if constexpr (is_complex<T>) {
        const Register sums = _mm256_hadd_pd(squares, registers[r + 1] * registers[r + 1]);
        squares = Register{sums[0], sums[2], sums[1], sums[3]};
      }
      const Register large = _mm256_cmp_pd(squares, _mm256_set1_pd(smallest), _CMP_GE_OQ);
      bits |= std::uint64_t(_mm256_movemask_pd(large)) << 4 * r / kReals<T>;
    }
#else
    T values[kWidth / kReals<T>];
    store(values);
    for (int k = 0; k < kWidth / kReals<T>; ++k)
      bits |= std::uint64_t(square(values[k]) >= smallest) << k;
#endif
    return bits;
  }

  // Times i, if the lanes are the real and imaginary parts of complex numbers.
  Lanes times_i() const {
    Lanes result{};
    for (int r = 0; r < kRegisters; ++r) {
      const Register v = registers[r];
      if constexpr (kEach == 2) {
        result.registers[r] = Register{-v[1], v[0]};
      } else {
        result.registers[r] = Register{-v[1], v[0], -v[3], v[2]};
      }
    }
    return result;
  }
};

}  // namespace icipt2
