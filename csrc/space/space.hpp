// Sorted sets of determinants: their union, and closure under time reversal and spin rotations.
#pragma once

#include <stdexcept>
#include <vector>

#include "distribute.hpp"
#include "scalar.hpp"
#include "space/determinant.hpp"

namespace icipt2 {

// Determinants are sorted by value, in arrays of at least their width.
template <int kWords>
Buffer<Word> unite_as(const Team& team, const std::vector<Determinants>& spaces, bool mirrored) {
  using Bits = std::array<Word, kWords>;
  const int nword = spaces[0].nword;
  const auto less = [](const Bits& a, const Bits& b) { return precedes(&a[0], &b[0], kWords); };
  const auto lower_configuration = [](const Bits& a, const Bits& b) {
    return compare_configurations(&a[0], &b[0], kWords) < 0;
  };
  const auto partner = [](Bits bits) {
    for (Word& word : bits) word = swap_partners(word);
    return bits;
  };

  std::vector<std::size_t> firsts{0};
  for (const auto& space : spaces) firsts.push_back(firsts.back() + space.size);
  const auto item = [&](std::size_t k) {
    const std::size_t s =
        std::upper_bound(firsts.begin() + 1, firsts.end(), k) - firsts.begin() - 1;
    const Word* const given = spaces[s][k - firsts[s]];
    Bits bits;
    for (int w = 0; w < kWords; ++w) bits[w] = w < nword ? given[w] : 0;
    return mirrored && !is_leading(&bits[0], kWords) ? partner(bits) : bits;
  };
  const auto buckets = split_by_order<Bits>(team, firsts.back(), item, lower_configuration);

  std::vector<Bits*> ends(buckets.size());
  std::vector<std::size_t> starts(buckets.size() + 1);
  parallel_for(team, buckets.size(), [&](std::size_t b, int) {
    Bits* const begin = buckets.begin(b);
    std::sort(begin, buckets.end(b), less);
    ends[b] = std::unique(begin, buckets.end(b));
    const auto open = [&](const Bits& bits) { return mirrored && partner(bits) != bits; };
    starts[b + 1] = ends[b] - begin + std::count_if(begin, ends[b], open);
  });
  for (std::size_t b = 0; b < buckets.size(); ++b) starts[b + 1] += starts[b];
  Buffer<Word> united(starts.back() * nword);
  parallel_for(team, buckets.size(), [&](std::size_t b, int) {
    Word* out = united.data() + starts[b] * nword;
    const auto put = [&](const Bits& bits) {
      for (int w = 0; w < kWords && w < nword; ++w) *out++ = bits[w];
    };
    for (const Bits *first = buckets.begin(b), *last = first; first < ends[b]; first = last) {
      while (last < ends[b] && !lower_configuration(*first, *last)) put(*last++);
      if (!mirrored || partner(*first) == *first) continue;
      for (const Bits* bits = last; bits > first;) put(partner(*--bits));
    }
  });
  return united;
}

// The distinct determinants of spaces of one width, in the order of `precedes`; if `mirrored`,
// with their Kramers partners.
inline Buffer<Word> unite(const Team& team, const std::vector<Determinants>& spaces,
                          bool mirrored) {
  const int nword = spaces[0].nword;
  const auto method = nword == 1    ? unite_as<1>
                      : nword == 2  ? unite_as<2>
                      : nword <= 4  ? unite_as<4>
                      : nword <= 6  ? unite_as<6>
                      : nword <= 8  ? unite_as<8>
                      : nword <= 10 ? unite_as<10>
                                    : unite_as<kMaxWords>;
  return method(team, spaces, mirrored);
}

// The first place in a sorted space whose configuration does not come before that of `bits`.
inline std::size_t configuration_start(const Determinants& space, const Word* bits) {
  std::size_t low = 0;
  for (std::size_t high = space.size; low < high;) {
    const std::size_t middle = (low + high) / 2;
    if (compare_configurations(space[middle], bits, space.nword) < 0) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

inline bool is_sorted(const Team& team, const Determinants& space) {
  std::size_t unsorted = 0;
  with_small(space.nword, [&](auto nword) {
    unsorted = count_where(team, space.size - !!space.size, [=](std::size_t k) {
      return !precedes(space.data + k * nword, space.data + (k + 1) * nword, nword);
    });
  });
  return !unsorted;
}

// Writes the place of each sought determinant in a space, or -1, where both are sorted.
inline void locate_sorted(const Team& team, const Determinants& space, const Determinants& sought,
                          std::int64_t* places) {
  parallel_ranges(team, sought.size, 2 * kChunk, [&](std::size_t begin, std::size_t end, int) {
    std::size_t place = configuration_start(space, sought[begin]);
    with_small(space.nword, [&](auto nword) {
      for (auto k = begin; k < end; ++k) {
        const Word* const bits = sought.data + k * nword;
        places[k] = -1;
        for (; place < space.size; ++place) {
          const Word* const met = space.data + place * nword;
          if (std::equal(bits, bits + nword, met)) {
            places[k] = place++;
            break;
          }
          if (precedes(bits, met, nword)) break;
        }
      }
    });
  });
}

// Calls visit(first, last) for the configurations of a sorted space that start in begin..end.
template <class Visit>
void for_each_configuration(const Determinants& space, std::size_t begin, std::size_t end,
                            Visit&& visit) {
  const auto next = [&](std::size_t k) {
    while (k && k < space.size && !compare_configurations(space[k - 1], space[k], space.nword)) ++k;
    return k;
  };
  for (std::size_t first = next(begin), last; first < end; first = last)
    visit(first, last = next(first + 1));
}

// Calls visit(k, partner) for the determinants of those configurations. Exchanging barred and
// unbarred reverses the order within one.
template <class Visit>
void for_each_partner(const Determinants& space, std::size_t begin, std::size_t end,
                      Visit&& visit) {
  for_each_configuration(space, begin, end, [&](std::size_t first, std::size_t last) {
    for (auto k = first; k < last; ++k) {
      const std::size_t partner = first + last - 1 - k;
      for (int w = 0; w < space.nword; ++w) {
        if (swap_partners(space[k][w]) != space[partner][w])
          throw std::invalid_argument("the space is not closed under time reversal");
      }
      visit(k, partner);
    }
  });
}

// Whether a sorted space holds the Kramers partners of its determinants.
inline bool is_closed(const Team& team, const Determinants& space) try {
  parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    for_each_partner(space, begin, end, [](std::size_t, std::size_t) {});
  });
  return true;
} catch (const std::invalid_argument&) {
  return false;
}

// Every determinant with the configuration and M_S of one in a sorted space of one M_S.
inline Buffer<Word> complete_configurations(const Team& team, const Determinants& space) {
  const int nword = space.nword;
  return collect<Word>(team, space.size, [&](auto begin, auto end, std::vector<Word>& piece) {
    std::vector<int> shells, barred;
    for_each_configuration(space, begin, end, [&](std::size_t k, std::size_t) {
      shells.clear(), barred.clear();
      BitString closed = copy_bits(space[k], nword);
      for (int w = nword; w--;) {
        const auto highest = shells.size();
        for_each_bit(open_shells(closed[w]), 64 * w, [&](int p) {
          shells.insert(shells.begin() + highest, p);
          barred.push_back(test_bit(space[k], p + 1));
        });
        closed[w] &= ~(3 * open_shells(closed[w]));
      }
      std::sort(barred.begin(), barred.end());
      do {
        BitString bits = closed;
        for (std::size_t s = 0; s < shells.size(); ++s)
          flip_bit(bits.data(), shells[s] + barred[s]);
        piece.insert(piece.end(), bits.begin(), bits.begin() + nword);
      } while (std::next_permutation(barred.begin(), barred.end()));
    });
  });
}

}  // namespace icipt2
