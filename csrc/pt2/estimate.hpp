// About how many terms pass a screening, from a fixed sample. It sizes PT2's parts and tables.
#pragma once

#include <cmath>
#include <numeric>
#include <vector>

#include "hamiltonian/gaps.hpp"

namespace icipt2 {

// The terms of a determinant that take out the electrons i and j, from every few of them.
template <class T>
double sampled_doubles(const Hamiltonian<T>& h, const Gaps<T>& gaps, const Word* bits, int i, int j,
                       Grade needed, std::size_t offset) {
  constexpr std::size_t kColumns = 128;
  if (needed > h.bound(pair_index(std::min(i, j), std::max(i, j)))) return 0;
  const auto& partners = h.like(i, j);
  const std::uint8_t* means = h.means() ? h.means()->grades(h, i, j) : nullptr;
  const std::size_t step = partners.size() / kColumns + 1;
  double terms = 0;
  for (std::size_t column = offset % step; column < partners.size(); column += step) {
    const auto [a, b] = partners[column].pair;
    const double size = means ? smallest_square(means[h.means()->pair(a, b)])
                              : square(h.two()(partners[column].geminal, h.two().geminal(i, j)));
    const bool large = grade_of(size / gaps.divisor(gaps(i, j, a, b), i, j, a, b)) >= needed;
    terms += step * (large & !test_bit(bits, a) & !test_bit(bits, b));
  }
  return terms;
}

// Heavy determinants have far more terms, so they are drawn in proportion to their weights. Single
// excitations count only where none is screened.
template <class T>
double estimate_terms(const Team& team, const Hamiltonian<T>& h, const Determinants& space,
                      const double* weights, const Screening& screening) {
  constexpr std::size_t kSamples = 256;
  const int nelec = count_electrons(space);
  if (nelec < 2) return 0;
  const auto chance = [&](std::size_t k) { return screening.threshold ? weights[k] : 1; };
  // The chances are summed by chunk, so that only chunks with a sample are read twice.
  std::vector<double> ends(chunk_count(space.size, kChunk)), largest(ends.size());
  parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    double sum = 0, top = 0;
#pragma omp simd reduction(+ : sum) reduction(max : top)
    for (auto k = begin; k < end; ++k) sum += weights[k], top = weights[k] > top ? weights[k] : top;
    ends[begin / kChunk] = screening.threshold ? sum : end - begin, largest[begin / kChunk] = top;
  });
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  const auto top = std::max_element(largest.begin(), largest.end());
  const double* const first = weights + kChunk * (top - largest.begin());
  const Gaps<T> gaps(h, space[std::find(first, weights + space.size - 1, *top) - weights],
                     space.nword, screening);
  const double total = ends.back();
  double passed = 0, terms = 0;
  SpinorList occupied;
  for (std::size_t k = 0, sample = 0; k < space.size && sample < kSamples; ++k) {
    if (k % kChunk == 0 && (sample + 0.5) * total >= ends[k / kChunk] * kSamples) {
      passed = ends[k / kChunk], k += kChunk - 1;
      continue;
    }
    for (passed += chance(k); (sample + 0.5) * total < passed * kSamples; ++sample) {
      const Key random = kSpinorKeys[sample];
      list_occupied(space[k], space.nword, occupied.data());
      const int x = random % nelec, y = (x + 1 + (random >> 10) % (nelec - 1)) % nelec;
      const Grade needed = grade_needed(weights[k], screening.threshold);
      const double doubles =
          sampled_doubles(h, gaps, space[k], occupied[x], occupied[y], needed, sample);
      const double singles = h.means() ? h.like(occupied[x]).size() : 0;
      terms += nelec * (doubles * (nelec - 1) / 2 + singles) / chance(k);
    }
  }
  return terms * total / kSamples;
}

}  // namespace icipt2
