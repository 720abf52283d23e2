// A few doubles handled as one, in as many vector registers as they need.
#pragma once

#include <algorithm>
#include <cstring>
#include <type_traits>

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
  Register registers[kRegisters];

  static Lanes load(const void* from) {
    Lanes lanes;
    for (int r = 0; r < kRegisters; ++r)
      std::memcpy(&lanes.registers[r], static_cast<const char*>(from) + r * sizeof(Register),
                  sizeof(Register));
    return lanes;
  }

  void add(double factor, const Lanes& other) {
    for (int r = 0; r < kRegisters; ++r) registers[r] += factor * other.registers[r];
  }

  Lanes times(double factor) const {
    Lanes result;
    for (int r = 0; r < kRegisters; ++r) result.registers[r] = factor * registers[r];
    return result;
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
