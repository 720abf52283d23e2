// A view of the packed integrals <pq||rs>; integrals/packed.py defines the layout.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "scalar.hpp"

namespace icipt2 {

// |pq> = sign K^barred |row of block>; geminals with different summed labels do not couple.
struct Geminal {
  std::int32_t row;
  std::int32_t label;
  std::int32_t block;
  std::int8_t barred;
  std::int8_t sign;
};

template <class T>
struct PairMatrix {
  int nspinor = 0;
  T* data = nullptr;
  std::vector<Geminal> geminals;
  std::vector<std::int64_t> offsets, triangles;
  std::int32_t rows = 0;  // of the largest block

  const Geminal& geminal(int p, int q) const { return geminals[p * nspinor + q]; }

  // Where the element of two geminals with one summed label is stored.
  std::int64_t index(const Geminal& bra, const Geminal& ket) const {
    return offsets[bra.block] + place(bra, ket, triangles[bra.block]);
  }

  // The same within their block.
  static std::int64_t place(const Geminal& bra, const Geminal& ket, std::int64_t triangle) {
    const std::int64_t high = std::max(bra.row, ket.row), low = std::min(bra.row, ket.row);
    return (bra.barred ^ ket.barred) * triangle + (high * (high + 1) >> 1) + low;
  }

  // Turns the stored number into the element, or the element into the stored number.
  static T orient(const Geminal& bra, const Geminal& ket, T value) {
    const double sign = bra.sign * ket.sign;
    if constexpr (is_complex<T>) {
      const int flip = bra.barred ^ ((bra.barred == ket.barred) & (bra.row < ket.row));
      return {sign * value.real(), sign * (1 - 2 * flip) * value.imag()};
    } else {
      return sign * value;
    }
  }

  T operator()(const Geminal& bra, const Geminal& ket) const {
    return orient(bra, ket, data[index(bra, ket)]);
  }

  T operator()(int p, int q, int r, int s) const {
    const Geminal &bra = geminal(p, q), &ket = geminal(r, s);
    return p == q || r == s || bra.label != ket.label ? T{} : (*this)(bra, ket);
  }
};

}  // namespace icipt2
