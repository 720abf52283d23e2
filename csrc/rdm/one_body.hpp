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
  std::vector<std::vector<int>> targets(nspinor);
  for (int p = 0; p < nspinor; ++p) {
    for (int q = 0; q < nspinor; ++q) {
      if (matrix[p * nspinor + q] != T{}) targets[q].push_back(p);
    }
  }
  const auto for_each_move = [&](const Word* start, auto&& visit) {
    BitString bits = copy_bits(start, nword);
    for_each_occupied(start, nword, [&](int from) {
      flip_bit(bits.data(), from);
      for (const int to : targets[from]) {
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
      for_each_move(space[k], [&](const Word* bits, int, int) {
        for (int w = 0; w < nword; ++w) piece.push_back(bits[w]);
      });
    }
  });
  Expansion<T> result{unite(team, {{moved.data(), moved.size() / nword, nword}}, false), {}};
  const Determinants image{result.determinants.data(), result.determinants.size() / nword, nword};

  const Determinants reached{moved.data(), moved.size() / nword, nword};
  const Buffer<std::uint32_t> places(reached.size);
  const SpaceIndex index(team, image);
  parallel_ranges(team, reached.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    index.find(reached, begin, end, [&](std::size_t k, std::int64_t place) { places[k] = place; });
  });
  moved = {};
  result.coefficients = Buffer<T>(image.size * count);
  std::fill_n(result.coefficients.data(), image.size * count, T{});
  // The same moves again, in the same order.
  const std::uint32_t* place = places.data();
  for (std::size_t k = 0; k < space.size; ++k) {
    if (k % kChunk == 0) poll(team);
    BitString parity;
    parity_below(space[k], nword, parity.data());
    for_each_move(space[k], [&](const Word*, int q, int p) {
      const int odd = test_bit(parity.data(), p) ^ test_bit(parity.data(), q) ^ (q < p);
      const T factor = matrix[p * nspinor + q] * kSigns[odd];
      T* const sums = &result.coefficients[*place++ * count];
      for (std::size_t v = 0; v < count; ++v) sums[v] += factor * coefficients[k * count + v];
    });
  }
  return result;
}

}  // namespace icipt2
