// The position of a determinant in a space.
#pragma once

#include <atomic>

#include "distribute.hpp"
#include "space/determinant.hpp"

namespace icipt2 {

// A table of 64-bit entries, none zero, which threads fill together.
class SharedTable {
 public:
  SharedTable(const Team& team, std::size_t slots) {
    while (mask_ < slots) mask_ = 2 * mask_ + 1;
    slots_.reserve(mask_ + 1);
    parallel_ranges(team, mask_ + 1, 16 * kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) slots_[k].store(0, std::memory_order_relaxed);
    });
  }

  // Into the first empty slot from `place` on.
  void insert(Key place, Key entry) {
    for (Key empty = 0; !slots_[place & mask_].compare_exchange_strong(empty, entry); empty = 0)
      ++place;
  }

  Key operator[](Key place) const { return slots_[place & mask_].load(std::memory_order_relaxed); }
  void prefetch(Key place) const { __builtin_prefetch(&slots_[place & mask_]); }

  // Calls visit(k, key(k)) for a range, some steps after that key's slot has been asked for.
  template <class Get, class Visit>
  void for_each_key(std::size_t begin, std::size_t end, Get&& key, Visit&& visit) const {
    constexpr std::size_t kAhead = 32;
    Key keys[kAhead] = {};
    for (auto k = begin; k < end + kAhead; ++k) {
      Key& slot = keys[k % kAhead];
      if (k >= begin + kAhead) visit(k - kAhead, slot);
      if (k < end) prefetch(slot = key(k));
    }
  }

 private:
  Key mask_ = 1;
  Buffer<std::atomic<Key>> slots_;
};

// A hash table over a space, which must outlive it.
class SpaceIndex {
 public:
  SpaceIndex(const Team& team, const Determinants& space)
      : space_(space), table_(team, 3 * space.size / 2) {
    parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      table_.for_each_key(
          begin, end, [&](std::size_t k) { return hash(space[k]); },
          [&](std::size_t k, Key key) { table_.insert(key, (key & kTag) | (k + 1)); });
    });
  }

  // The position, or -1.
  std::int64_t find(const Word* bits) const { return find(bits, hash(bits)); }

  // Calls visit(k, position or -1) for a range of determinants; far faster than one by one.
  template <class Visit>
  void find(const Determinants& sought, std::size_t begin, std::size_t end, Visit&& visit) const {
    table_.for_each_key(
        begin, end, [&](std::size_t k) { return hash(sought[k]); },
        [&](std::size_t k, Key key) { visit(k, find(sought[k], key)); });
  }

 private:
  static constexpr Key kTag = ~Key{0} << 32;

  Key hash(const Word* bits) const {
    Key key = 0;
    for (int w = 0; w < space_.nword; ++w) key = scramble(key ^ bits[w]);
    return key;
  }

  std::int64_t find(const Word* bits, Key key) const {
    for (Key place = key;; ++place) {
      const Key entry = table_[place];
      if (!entry) return -1;
      if ((entry ^ key) & kTag) continue;
      const std::int64_t index = (entry & ~kTag) - 1;
      Word difference = 0;
      for (int w = 0; w < space_.nword; ++w) difference |= bits[w] ^ space_[index][w];
      if (!difference) return index;
    }
  }

  Determinants space_;
  SharedTable table_;
};

}  // namespace icipt2
