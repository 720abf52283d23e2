// The position of a determinant in a space.
#pragma once

#include <atomic>

#include "distribute.hpp"
#include "space/determinant.hpp"

namespace icipt2 {

// A hash table over a space, which must outlive it.
class SpaceIndex {
 public:
  SpaceIndex(const Team& team, const Determinants& space) : space_(space) {
    while (mask_ < 3 * space.size / 2) mask_ = 2 * mask_ + 1;
    slots_.reserve(mask_ + 1);
    parallel_ranges(team, mask_ + 1, 16 * kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) slots_[k].store(0, std::memory_order_relaxed);
    });
    parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for_each_hash(space, begin, end, [&](std::size_t k, Key key) {
        for (Key place = key;; ++place) {
          Key empty = 0;
          if (slots_[place & mask_].compare_exchange_strong(empty, (key & kTag) | (k + 1))) break;
        }
      });
    });
  }

  // The position, or -1.
  std::int64_t find(const Word* bits) const { return find(bits, hash(bits)); }

  // Calls visit(k, position or -1) for a range of determinants; far faster than one by one.
  template <class Visit>
  void find(const Determinants& sought, std::size_t begin, std::size_t end, Visit&& visit) const {
    for_each_hash(sought, begin, end,
                  [&](std::size_t k, Key key) { visit(k, find(sought[k], key)); });
  }

 private:
  static constexpr Key kTag = ~Key{0} << 32;

  Key hash(const Word* bits) const {
    Key key = 0;
    for (int w = 0; w < space_.nword; ++w) key = scramble(key ^ bits[w]);
    return key;
  }

  template <class Visit>
  void for_each_hash(const Determinants& list, std::size_t begin, std::size_t end,
                     Visit&& visit) const {
    constexpr std::size_t kAhead = 32;
    Key keys[kAhead];
    for (; begin < end; begin += kAhead) {
      const std::size_t count = std::min(kAhead, end - begin);
      for (std::size_t k = 0; k < count; ++k)
        __builtin_prefetch(&slots_[(keys[k] = hash(list[begin + k])) & mask_]);
      for (std::size_t k = 0; k < count; ++k) visit(begin + k, keys[k]);
    }
  }

  std::int64_t find(const Word* bits, Key key) const {
    for (Key place = key;; ++place) {
      const Key entry = slots_[place & mask_].load(std::memory_order_relaxed);
      if (!entry) return -1;
      if ((entry ^ key) & kTag) continue;
      const std::int64_t index = (entry & ~kTag) - 1;
      Word difference = 0;
      for (int w = 0; w < space_.nword; ++w) difference |= bits[w] ^ space_[index][w];
      if (!difference) return index;
    }
  }

  Determinants space_;
  Key mask_ = 1;
  Buffer<std::atomic<Key>> slots_;
};

}  // namespace icipt2
