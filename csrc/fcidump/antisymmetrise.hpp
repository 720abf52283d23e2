// From a list of (ij|kl), in any order and with any repeats, to a sorted list of <pq||rs>.
#pragma once

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "fcidump/lines.hpp"
#include "parallel.hpp"

namespace icipt2::fcidump {

// The fields of a SparseOperator (integrals/given/sparse.py).
struct Antisymmetrised {
  std::vector<std::int64_t> keys;
  std::vector<Complex> values;
  // Two places in the list that must agree and do not; twice the same if it must be real.
  std::optional<std::pair<std::size_t, std::size_t>> conflict;
};

// One name for (ij|kl) = (kl|ij) = (ji|lk)* = (lk|ji)*: a term of <bra||ket>, with bra >= ket.
struct Term {
  std::int32_t bra, ket;
  bool exchange, conjugated;

  Term(const Indices& indices, int nspinor) {
    const auto [i, j, k, l] = indices;
    bra = std::max(i, k) * nspinor + std::min(i, k);
    ket = std::max(j, l) * nspinor + std::min(j, l);
    exchange = (i - k) * (j - l) < 0;
    conjugated = bra < ket;
    if (conjugated) std::swap(bra, ket);
  }
};

// Indices count from 0. Repeats may differ by `mismatch`, times their size if above 1.
inline Antisymmetrised antisymmetrise(const Team& team, int nspinor, const Indices* indices,
                                      const Complex* values, std::uint32_t count, double mismatch) {
  const std::int32_t rows = nspinor * nspinor;
  std::vector<std::size_t> ends(rows + 1);
  for (std::uint32_t place = 0; place < count; ++place) {
    ++ends[Term(indices[place], nspinor).bra + 1];
  }
  std::partial_sum(ends.begin(), ends.end(), ends.begin());

  // Bits, from the top: ket, exchange, the place in the list (32), conjugated.
  std::vector<std::uint64_t> terms(count);
  for (std::uint32_t place = 0; place < count; ++place) {
    if (place % 65536 == 0) poll(team);
    const Term term(indices[place], nspinor);
    const std::uint64_t name = 2 * term.ket + term.exchange;
    terms[ends[term.bra]++] = (name << 32 | place) << 1 | term.conjugated;
  }
  const auto place_of = [](std::uint64_t term) { return static_cast<std::uint32_t>(term >> 1); };
  const auto value_of = [&](std::uint64_t term) {
    return term & 1 ? conjugate(values[place_of(term)]) : values[place_of(term)];
  };
  const auto differ = [&](Complex a, Complex b) {
    return square(a - b) > square(mismatch) * std::max(1.0, square(a));
  };

  Antisymmetrised result;
  auto term = terms.begin();
  for (std::int32_t bra = 0; bra < rows; ++bra) {
    const auto end = terms.begin() + ends[bra];
    if (term != end) poll(team);
    std::sort(term, end);
    while (term != end) {
      const std::uint64_t first = *term;
      const auto ket = static_cast<std::int32_t>(first >> 34);
      Complex sum = 0;
      double repeats = 0;
      for (; term != end && *term >> 33 == first >> 33; ++term, ++repeats) {
        const Complex value = value_of(*term);
        const bool not_real = bra == ket && differ(value, conjugate(value));
        if (not_real || differ(value_of(first), value)) {
          result.conflict = {place_of(not_real ? *term : first), place_of(*term)};
          return result;
        }
        sum += bra == ket ? Complex(value.real()) : value;
      }
      if (bra / nspinor == bra % nspinor || ket / nspinor == ket % nspinor) continue;
      const std::int64_t key = std::int64_t{bra} * rows + ket;
      if (result.keys.empty() || result.keys.back() != key) {
        result.keys.push_back(key);
        result.values.push_back(0);
      }
      result.values.back() += sum / (first >> 33 & 1 ? -repeats : repeats);
    }
  }
  return result;
}

}  // namespace icipt2::fcidump
