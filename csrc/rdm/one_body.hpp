// A one-electron operator applied to wave functions, with no truncation of the result.
#pragma once

#include <vector>

#include "scalar.hpp"
#include "space/index.hpp"
#include "space/space.hpp"

namespace icipt2 {

template <class T>
struct Expansion {
  Buffer<Word> determinants;
  Buffer<T> coefficients;  // one row per determinant
};

// sum_pq matrix[p, q] p+ q on `count` vectors; a row of `coefficients` is one determinant.
template <class T>
Expansion<T> apply_one_body(const Team& team, const Determinants& space, const T* coefficients,
                            std::size_t count, const T* matrix, int nspinor) {
  const int nword = space.nword;
  std::vector<std::vector<int>> targets(nspinor), origins(nspinor);
  for (int p = 0; p < nspinor; ++p) {
    for (int q = 0; q < nspinor; ++q) {
      if (matrix[p * nspinor + q] != T{}) targets[q].push_back(p), origins[p].push_back(q);
    }
  }
  const auto for_each_move = [&](const Word* start, const auto& moves, auto&& visit) {
    BitString bits = copy_bits(start, nword);
    for_each_occupied(start, nword, [&](int from) {
      flip_bit(bits.data(), from);
      for (const int to : moves[from]) {
        if (test_bit(bits.data(), to)) continue;
        flip_bit(bits.data(), to);
        visit(bits.data(), from, to);
        flip_bit(bits.data(), to);
      }
      flip_bit(bits.data(), from);
    });
  };

  auto moved = collect<Word>(team, space.size, [&](auto begin, auto end, auto& piece) {
    for (auto k = begin; k < end; ++k) {
      for_each_move(space[k], targets, [&](const Word* bits, int, int) {
        for (int w = 0; w < nword; ++w) piece.push_back(bits[w]);
      });
    }
  });
  Expansion<T> result{unite(team, {{moved.data(), moved.size() / nword, nword}}, false), {}};
  moved = {};
  const Determinants image{result.determinants.data(), result.determinants.size() / nword, nword};

  const SpaceIndex index(team, space);
  result.coefficients = Buffer<T>(image.size * count);
  parallel_ranges(team, image.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    std::fill_n(result.coefficients.data() + begin * count, (end - begin) * count, T{});
    for (auto k = begin; k < end; ++k) {
      BitString parity;
      parity_below(image[k], nword, parity.data());
      for_each_move(image[k], origins, [&](const Word* bits, int p, int q) {
        const std::int64_t source = index.find(bits);
        if (source < 0) return;
        const int odd = test_bit(parity.data(), p) ^ test_bit(parity.data(), q) ^ (p < q);
        const T factor = matrix[p * nspinor + q] * double(1 - 2 * odd);
        for (std::size_t v = 0; v < count; ++v) {
          result.coefficients[k * count + v] += factor * coefficients[source * count + v];
        }
      });
    }
  });
  return result;
}

}  // namespace icipt2
