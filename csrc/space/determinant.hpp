// Determinants as bit strings: bit p says that spinor p is occupied, and the creation operators
// stand in ascending order. The hot loops work on 64-bit keys, so the width is a run-time number.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "distribute.hpp"

namespace icipt2 {

using Word = std::uint64_t;
using Key = std::uint64_t;
using Spinor = std::uint16_t;

inline constexpr int kMaxSpinors = 1024;
inline constexpr int kMaxWords = kMaxSpinors / 64;
inline constexpr Word kUnbarred = 0x5555555555555555;

using BitString = std::array<Word, kMaxWords>;
using SpinorList = std::array<Spinor, kMaxSpinors>;

// A view of determinants stored one after another.
struct Determinants {
  const Word* data;
  std::size_t size;
  int nword;
  const Word* operator[](std::size_t index) const { return data + index * nword; }
};

inline int test_bit(const Word* bits, unsigned p) { return (bits[p / 64] >> (p % 64)) & 1; }
inline void flip_bit(Word* bits, unsigned p) { bits[p / 64] ^= Word{1} << (p % 64); }
inline int count_bits(Word word) { return __builtin_popcountll(word); }

inline BitString copy_bits(const Word* bits, int nword) {
  BitString copy;
  std::copy_n(bits, nword, copy.begin());
  return copy;
}

template <class Visit>
void for_each_bit(Word word, int first, Visit&& visit) {
  for (; word; word &= word - 1) visit(first + __builtin_ctzll(word));
}

template <class Visit>
void for_each_occupied(const Word* bits, int nword, Visit&& visit) {
  for (int w = 0; w < nword; ++w) for_each_bit(bits[w], 64 * w, visit);
}

inline int list_occupied(const Word* bits, int nword, Spinor* occupied) {
  int count = 0;
  for_each_occupied(bits, nword, [&](int p) { occupied[count++] = static_cast<Spinor>(p); });
  return count;
}

inline int count_electrons(const Determinants& space) {
  int count = 0;
  for (int w = 0; space.size && w < space.nword; ++w) count += count_bits(space[0][w]);
  return count;
}

// Sets bit p of `parity` if an odd number of spinors below p is occupied.
inline void parity_below(const Word* bits, int nword, Word* parity) {
  Word carry = 0;
  for (int w = 0; w < nword; ++w) {
    Word prefix = bits[w];
    for (int shift = 1; shift < 64; shift *= 2) prefix ^= prefix << shift;
    parity[w] = (prefix << 1) ^ carry;
    carry ^= Word{0} - (prefix >> 63);
  }
}

// A fixed random number per spinor.
inline constexpr auto kSpinorKeys = [] {
  std::array<Key, kMaxSpinors> keys{};
  for (int p = 0; p < kMaxSpinors; ++p) keys[p] = scramble(p);
  return keys;
}();

// The XOR of the occupied spinors' keys, so that an excitation changes it in two or four steps.
inline Key key_of(const Word* bits, int nword) {
  Key key = 0;
  for_each_occupied(bits, nword, [&](int p) { key ^= kSpinorKeys[p]; });
  return key;
}

// The occupation, 0 to 2, of each Kramers pair of a word.
inline Word configuration(Word word) { return (word & kUnbarred) + ((word >> 1) & kUnbarred); }

// The unbarred bit of each singly occupied Kramers pair of a word.
inline Word open_shells(Word word) { return (word ^ (word >> 1)) & kUnbarred; }

inline Word swap_partners(Word word) {
  return ((word & kUnbarred) << 1) | ((word >> 1) & kUnbarred);
}

inline int count_open(const Word* bits, int nword) {
  int count = 0;
  for (int w = 0; w < nword; ++w) count += count_bits(open_shells(bits[w]));
  return count;
}

// The barred open shells. K|M> is |M with partners swapped> times -1 for each.
inline int count_barred(const Word* bits, int nword) {
  int count = 0;
  for (int w = 0; w < nword; ++w) count += count_bits(open_shells(bits[w]) & ~bits[w]);
  return count;
}

// Whether a determinant does not come after its Kramers partner.
inline bool is_leading(const Word* bits, int nword) {
  for (int w = nword; w--;) {
    if (open_shells(bits[w])) return bits[w] < swap_partners(bits[w]);
  }
  return true;
}

inline int compare_configurations(const Word* a, const Word* b, int nword) {
  for (int w = nword; w--;) {
    const Word left = configuration(a[w]), right = configuration(b[w]);
    if (left != right) return left < right ? -1 : 1;
  }
  return 0;
}

// The order of every space: by configuration, then by the pattern of its open shells.
inline bool precedes(const Word* a, const Word* b, int nword) {
  if (const int order = compare_configurations(a, b, nword)) return order < 0;
  for (int w = nword; w--;) {
    if (a[w] != b[w]) return a[w] < b[w];
  }
  return false;
}

}  // namespace icipt2
