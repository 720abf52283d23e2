// About how many terms pass a screening, from a fixed sample. It sizes PT2's parts and tables.
#pragma once

#include <cmath>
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
double estimate_terms(const Hamiltonian<T>& h, const Determinants& space, const double* weights,
                      const Screening& screening) {
  constexpr std::size_t kSamples = 256;
  const int nelec = count_electrons(space);
  if (nelec < 2) return 0;
  const Gaps<T> gaps(h, space[std::max_element(weights, weights + space.size) - weights],
                     space.nword, screening);
  const auto chance = [&](std::size_t k) { return screening.threshold ? weights[k] : 1; };
  double total = 0, passed = 0, terms = 0;
  for (std::size_t k = 0; k < space.size; ++k) total += chance(k);
  SpinorList occupied;
  for (std::size_t k = 0, sample = 0; k < space.size; ++k) {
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
