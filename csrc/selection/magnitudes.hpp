// The sizes of the roots' coefficients, by which determinants are selected and pruned.
#pragma once

#include <cmath>

#include "ici/vectors.hpp"
#include "space/space.hpp"

namespace icipt2 {

// By determinant and root r, the root of the sum of |C|^2 over the roots that are `together` with
// r, and if `mirrored` over the determinant's Kramers partner too. With `largest`, of all roots.
template <class T>
Buffer<double> magnitudes(const Team& team, const Determinants& space, Vectors<const T> vectors,
                          const bool* together, bool mirrored, bool largest) {
  const std::size_t nroot = vectors.count;
  std::vector<std::vector<std::size_t>> groups(nroot);
  for (std::size_t k = 0; k < nroot * nroot; ++k) {
    if (together[k]) groups[k / nroot].push_back(k % nroot);
  }
  Buffer<double> result(space.size * (largest ? 1 : nroot));
  const auto measure = [&](std::size_t k, std::size_t partner) {
    double most = 0;
    for (std::size_t r = 0; r < nroot; ++r) {
      double sum = 0;
      for (const auto s : groups[r])
        sum += square(vectors[s][k]) + (mirrored ? square(vectors[s][partner]) : 0);
      most = std::max(most, sum);
      if (!largest) result[k * nroot + r] = std::sqrt(sum);
    }
    if (largest) result[k] = std::sqrt(most);
  };
  parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    if (mirrored) return for_each_partner(space, begin, end, measure);
    for (auto k = begin; k < end; ++k) measure(k, k);
  });
  return result;
}

inline Buffer<Word> at_least(const Team& team, const Determinants& space, const double* weights,
                             double cmin) {
  return collect<Word>(team, space.size, [&](auto begin, auto end, std::vector<Word>& piece) {
    piece.reserve((end - begin) * space.nword);
    for (auto k = begin; k < end; ++k) {
      for (int w = 0; weights[k] >= cmin && w < space.nword; ++w) piece.push_back(space[k][w]);
    }
  });
}

}  // namespace icipt2
