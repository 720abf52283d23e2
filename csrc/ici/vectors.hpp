// The long-vector steps of the iCI iteration. Vectors are the rows of a matrix; sums are taken
// over fixed stretches, so that they do not depend on the number of threads.
#pragma once

#include <cmath>
#include <cstdint>
#include <vector>

#include "buffer.hpp"
#include "parallel.hpp"
#include "scalar.hpp"

namespace icipt2 {

inline constexpr std::size_t kStretch = 512;  // all vectors' stretches fit the cache together

template <class T>
struct Vectors {
  T* data;
  std::size_t count, size;
  std::ptrdiff_t stride;
  T* operator[](std::size_t index) const {
    return data + static_cast<std::ptrdiff_t>(index) * stride;
  }
  Vectors rows(std::size_t first, std::size_t most) const {
    return {(*this)[first], std::min(most, count - first), size, stride};
  }
};

template <class T>
T dot(const T* a, const T* b, std::size_t size) {
  double real = 0, imaginary = 0;
#pragma omp simd reduction(+ : real, imaginary)
  for (std::size_t k = 0; k < size; ++k) {
    const T product = conjugate(a[k]) * b[k];
    real += std::real(product);
    imaginary += std::imag(product);
  }
  if constexpr (is_complex<T>) {
    return {real, imaginary};
  } else {
    return real;
  }
}

// Sums what add(begin, end, sums) adds to `count` numbers, over the stretches of `size` elements.
template <class T, class Add>
std::vector<T> sum_stretches(const Team& team, std::size_t size, std::size_t count, Add&& add) {
  const std::size_t chunk = kStretch * (1 + size / (256 * kStretch));
  std::vector<std::vector<T>> partial(chunk_count(size, chunk));
  parallel_ranges(team, size, chunk, [&](std::size_t begin, std::size_t end, int) {
    std::vector<T> sums(count);
    for (auto k = begin; k < end; k += kStretch) add(k, std::min(k + kStretch, end), sums.data());
    partial[begin / chunk] = std::move(sums);
  });
  std::vector<T> total(count);
  for (const auto& sums : partial) {
    for (std::size_t k = 0; k < count; ++k) total[k] += sums[k];
  }
  return total;
}

// <bra_i|ket_j>
template <class T>
std::vector<T> overlaps(const Team& team, Vectors<const T> bra, Vectors<const T> ket) {
  return sum_stretches<T>(team, bra.size, bra.count * ket.count,
                          [&](auto begin, auto end, T* sums) {
                            for (std::size_t i = 0; i < bra.count; ++i) {
                              for (std::size_t j = 0; j < ket.count; ++j)
                                *sums++ += dot(bra[i] + begin, ket[j] + begin, end - begin);
                            }
                          });
}

// out_i = sum_j weights[i, j] in_j, where `out` may be some of the rows of `in`.
template <class T>
void combine(const Team& team, const T* weights, Vectors<const T> in, Vectors<T> out) {
  parallel_ranges(team, in.size, 4 * kStretch, [&](std::size_t first, std::size_t last, int) {
    const Buffer<T> sums(out.count * kStretch);
    for (auto begin = first; begin < last; begin += kStretch) {
      const std::size_t length = std::min(kStretch, last - begin);
      for (std::size_t i = 0; i < out.count; ++i) {
        T* __restrict sum = &sums[i * kStretch];
        std::fill_n(sum, length, T{});
        for (std::size_t j = 0; j < in.count; ++j) {
          const T weight = weights[i * in.count + j], *row = in[j] + begin;
          if (weight == T{}) continue;
          for (std::size_t k = 0; k < length; ++k) sum[k] += weight * row[k];
        }
      }
      for (std::size_t i = 0; i < out.count; ++i)
        std::copy_n(&sums[i * kStretch], length, out[i] + begin);
    }
  });
}

// out[k] = in[places[k]], or zero where that is negative.
template <class T>
void take(const Team& team, Vectors<const T> in, const std::int64_t* places, Vectors<T> out) {
  parallel_ranges(team, out.size, 8 * kStretch, [&](std::size_t begin, std::size_t end, int) {
    for (std::size_t i = 0; i < in.count; ++i) {
      for (auto k = begin; k < end; ++k) out[i][k] = places[k] < 0 ? T{} : in[i][places[k]];
    }
  });
}

// out[places[k]] += in[k], unless that place is negative. No place occurs twice.
template <class T>
void add_at(const Team& team, Vectors<const T> in, const std::int64_t* places, Vectors<T> out) {
  parallel_ranges(team, in.size, 8 * kStretch, [&](std::size_t begin, std::size_t end, int) {
    for (std::size_t i = 0; i < in.count; ++i) {
      const T* __restrict const from = in[i];
      T* __restrict const to = out[i];
      for (auto k = begin; k < end; ++k) {
        if (places[k] >= 0) to[places[k]] += from[k];
      }
    }
  });
}

// The first-order corrections (H - E) x / (H_II - E). Returns the squared norms of (H - E) x.
template <class T>
std::vector<double> first_order(const Team& team, Vectors<const T> states,
                                Vectors<const T> products, const double* energies,
                                const double* diagonal, Vectors<T> out) {
  // Below this gap the diagonal says nothing, and a pole would only return the state itself.
  constexpr double kSmallestGap = 0.02;
  return sum_stretches<double>(team, out.size, out.count, [&](auto begin, auto end, double* norms) {
    for (std::size_t i = 0; i < out.count; ++i) {
      const T *const state = states[i], *const product = products[i];
      T* const correction = out[i];
      const double energy = energies[i];
      double norm = 0;
#pragma omp simd reduction(+ : norm)
      for (std::size_t k = begin; k < end; ++k) {
        const T residual = product[k] - energy * state[k];
        const double gap = std::abs(diagonal[k] - energy);
        norm += square(residual);
        correction[k] = residual / (gap > kSmallestGap ? gap : kSmallestGap);
      }
      norms[i] += norm;
    }
  });
}

// Time reversal, where K|partner[k]> = sign[k] |k>.
template <class T>
void time_reverse(const Team& team, Vectors<const T> in, const std::int64_t* partner,
                  const double* sign, Vectors<T> out) {
  parallel_ranges(team, in.size, 8 * kStretch, [&](std::size_t begin, std::size_t end, int) {
    for (std::size_t i = 0; i < in.count; ++i) {
      for (auto k = begin; k < end; ++k) out[i][k] = sign[k] * conjugate(in[i][partner[k]]);
    }
  });
}

}  // namespace icipt2
