// Sets of determinants: their order, look-up, and closure under spin rotations.
#pragma once

#include <atomic>
#include <vector>

#include "parallel.hpp"
#include "space/determinant.hpp"

namespace icipt2 {

inline constexpr std::size_t kChunk = 2048;  // determinants per task, where each costs little

// Sorts runs of the array on all threads, then merges them pairwise.
template <class Item, class Less>
void parallel_sort(const Team& team, std::vector<Item>& items, Less less) {
  std::size_t run = std::clamp<std::size_t>(chunk_count(items.size(), team.threads), 2048, 1 << 20);
  parallel_ranges(team, items.size(), run, [&](std::size_t begin, std::size_t end, int) {
    std::sort(items.begin() + begin, items.begin() + end, less);
  });
  for (; run < items.size(); run *= 2) {
    parallel_ranges(team, items.size(), 2 * run, [&](std::size_t begin, std::size_t end, int) {
      const auto first = items.begin();
      std::inplace_merge(first + begin, first + std::min(begin + run, end), first + end, less);
    });
  }
}

// The Kramers pairs of the seven highest electrons: a number that orders most configurations.
inline Key leading_pairs(const Word* bits, int nword) {
  Key key = 0;
  for_each_occupied(bits, nword, [&](int p) { key = (key >> 9) | (Key(p / 2) << 55); });
  return key >> 1;
}

// The distinct determinants, in the order of `precedes`.
inline std::vector<Word> sort_unique(const Team& team, const Determinants& space) {
  struct Item {
    Key key;
    const Word* bits;
  };
  const int nword = space.nword;
  std::vector<Item> items(space.size);
  parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    for (auto k = begin; k < end; ++k) items[k] = {leading_pairs(space[k], nword), space[k]};
  });
  const auto less = [nword](const Item& a, const Item& b) {
    return a.key != b.key ? a.key < b.key : precedes(a.bits, b.bits, nword);
  };
  parallel_sort(team, items, less);
  const auto equal = [&](const Item& a, const Item& b) { return !less(a, b); };
  items.erase(std::unique(items.begin(), items.end(), equal), items.end());
  std::vector<Word> sorted(items.size() * nword);
  parallel_ranges(team, items.size(), kChunk, [&](std::size_t begin, std::size_t end, int) {
    for (auto k = begin; k < end; ++k) std::copy_n(items[k].bits, nword, &sorted[k * nword]);
  });
  return sorted;
}

inline std::vector<Word> concatenate(const std::vector<std::vector<Word>>& pieces) {
  std::vector<Word> whole;
  for (const auto& piece : pieces) whole.insert(whole.end(), piece.begin(), piece.end());
  return whole;
}

// Finds the position of a determinant in a space, which must outlive it.
class SpaceIndex {
 public:
  SpaceIndex(const Team& team, const Determinants& space)
      : space_(space), slots_(slots_for(space)) {
    parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) {
        const Key key = key_of(space[k], space.nword);
        for (Key place = key;; ++place) {
          Key empty = 0;
          if (slot(place).compare_exchange_strong(empty, (key & kTag) | (k + 1))) break;
        }
      }
    });
  }

  // The position, or -1.
  std::int64_t find(const Word* bits) const {
    const Key key = key_of(bits, space_.nword);
    for (Key place = key;; ++place) {
      const Key entry = slot(place).load(std::memory_order_relaxed);
      if (!entry) return -1;
      if ((entry ^ key) & kTag) continue;
      const std::int64_t index = (entry & ~kTag) - 1;
      if (std::equal(bits, bits + space_.nword, space_[index])) return index;
    }
  }

 private:
  static constexpr Key kTag = ~Key{0} << 32;

  static std::size_t slots_for(const Determinants& space) {
    std::size_t count = 2;
    while (count < 2 * space.size) count *= 2;
    return count;
  }
  std::atomic<Key>& slot(Key place) const { return slots_[place & (slots_.size() - 1)]; }

  Determinants space_;
  mutable std::vector<std::atomic<Key>> slots_;
};

// Every determinant with the configuration and M_S of one in a sorted space of one M_S.
inline std::vector<Word> complete_configurations(const Team& team, const Determinants& space) {
  const int nword = space.nword;
  const auto same = [](Word a, Word b) { return configuration(a) == configuration(b); };
  std::vector<std::vector<Word>> pieces(chunk_count(space.size, kChunk));
  parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
    auto& piece = pieces[begin / kChunk];
    for (auto k = begin; k < end; ++k) {
      if (k && std::equal(space[k], space[k] + nword, space[k - 1], same)) continue;
      std::vector<int> shells, barred;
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
    }
  });
  return concatenate(pieces);
}

}  // namespace icipt2
